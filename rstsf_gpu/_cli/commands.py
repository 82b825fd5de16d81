"""What each subcommand does."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rstsf_gpu._data.files.matching import read_like
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._estimators.classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._estimators.loading import load_model
from rstsf_gpu._estimators.parameters import check_parameters
from rstsf_gpu._estimators.regressor import RSTSFRegressor
from rstsf_gpu._explain.plots import require_matplotlib
from rstsf_gpu._saving.container import is_model_file
from rstsf_gpu._saving.output import check_writable, open_descriptor

from . import doctor as checkup
from . import evaluation, examples, gpu_check, inputs
from .csv_output import write_csv
from .evaluation import Model

CLASSIFIER_FLAGS = ("probabilities", "class_prior")
REGRESSOR_FLAGS = ("interval", "regression")


def fit(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.train, flags.get("labels"))
    model = _new_model(arguments)
    data = inputs.read_for_fit(arguments.train, flags)
    model.fit(data).save(arguments.output)
    link = "with" if data.regression else "of"
    summary = f"{len(data):,} series {link} {model._describe_target()} on {model.backend_}"
    model_is_on_stdout = open_descriptor(arguments.output) == 1
    print(f"Fitted {summary}.", file=sys.stderr if model_is_on_stdout else sys.stdout)


def predict(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.model, arguments.file, flags.get("labels"))
    model = _load(arguments.model, arguments)
    data = inputs.announced(arguments.file, model._read(arguments.file, flags, keep_labels=False))
    write_csv(_prediction_rows(model, data, arguments), arguments.output)


def _prediction_rows(model: Model, data: Recordings, arguments: Namespace) -> Iterator[list[Any]]:
    columns = {}
    if arguments.ids or (data.starts is not None and len(set(data.ids)) > 1):
        columns["id"] = data.ids.tolist()
    if data.starts is not None:
        columns["start"] = data.starts.tolist()
        columns["end"] = (data.starts + data.shape[-1]).tolist()
    if arguments.times:
        columns["start_time"], columns["end_time"] = map(_as_cells, (data.times, data.end_times))
    if isinstance(model, RSTSFRegressor):
        columns |= _number_columns(model, data, arguments.interval)
    else:
        columns |= _class_columns(model, data, arguments.probabilities)
    yield list(columns)
    yield from map(list, zip(*columns.values(), strict=True))


def _number_columns(
    model: RSTSFRegressor, data: Recordings, coverage: float | None
) -> dict[str, list[Any]]:
    columns = {"prediction": model.predict(data).tolist()}
    if coverage is not None:
        columns["low"], columns["high"] = model.predict_interval(data, coverage).T.tolist()
    return columns


def _class_columns(
    model: RSTSFClassifier, data: Recordings, with_probabilities: bool
) -> dict[str, list[Any]]:
    probabilities = model.predict_proba(data)
    columns = {"label": model.classes_[probabilities.argmax(axis=1)].tolist()}
    if with_probabilities:
        names = [f"p({label})" for label in model.classes_]
        columns.update(zip(names, probabilities.T.tolist(), strict=True))
    return columns


def _as_cells(times: np.ndarray | None) -> list[Any]:
    if times is None:
        raise ValueError("--times needs --window, and a column of times or a sampling rate.")
    if times.dtype.kind == "M":
        return np.datetime_as_string(times).tolist()
    # Without the rounding noise of a sum such as 0.98 + 0.02.
    return [int(time) if time.is_integer() else float(f"{time:.15g}") for time in times.tolist()]


def evaluate(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    test_flags = flags | ({"labels": arguments.test_labels} if arguments.test_labels else {})
    if is_model_file(arguments.train):
        if arguments.test is None:
            raise ValueError(f"{arguments.train} is a model, so give the data to score it on too.")
        model = _load(arguments.train, arguments)
        test = inputs.announced(
            arguments.test, model.read(arguments.test, **test_flags), labelled=True
        )
        outcome = evaluation.hold_out(model, None, test)
    elif arguments.test is None:
        model = _new_model(arguments)
        data = inputs.read_for_fit(arguments.train, flags)
        outcome = evaluation.cross_validate(model, data, arguments.folds)
    else:
        model = _new_model(arguments)
        train = inputs.read_for_fit(arguments.train, flags)
        lengths = set(train._lengths.tolist())
        one_length = arguments.unequal_length == "auto" and len(lengths) == 1
        test = read_like(
            arguments.test, train, {*lengths, train.shape[-1]} if one_length else None, test_flags
        )
        outcome = evaluation.hold_out(
            model, train, inputs.announced(arguments.test, test, labelled=True)
        )
    evaluation.print_summary(outcome)
    evaluation.print_details(outcome)


def explain(arguments: Namespace) -> None:
    require_matplotlib()
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.model, arguments.file, flags.get("labels"))
    model = _load(arguments.model, arguments)
    rate = flags.get("sampling_rate")
    if "resample" not in flags:  # then it only sets the units of the report
        flags.pop("sampling_rate", None)
    data = inputs.announced(arguments.file, model.read(arguments.file, **flags))
    own_rate = rate is None or "resample" in flags
    title = f"{Path(arguments.model).name} on {Path(arguments.file).name}"
    model._write_report(
        arguments.output, data, None, title, data.sampling_rate if own_rate else rate
    )


def demo(arguments: Namespace) -> None:
    if arguments.write is None:
        _demo_on_short_series(arguments)
    else:
        _demo_on_recordings(arguments.write, arguments)


def _demo_on_recordings(folder: str, arguments: Namespace) -> None:
    if examples.has_recordings(Path(folder)):
        print(f"The recordings are already in {folder}.")
    else:
        count = examples.write_recordings(Path(folder))
        print(f"Wrote {count} recordings to {folder}.")
    arguments.seed = arguments.seed or 0  # so that it gives the same reason each time
    arguments.multiscale = True  # a knock or a squeal may come at any time
    model = _new_model(arguments)
    data = inputs.read_for_fit(folder, {})
    print("Fitting on half of them; the first run compiles the kernels.", file=sys.stderr)
    evaluation.print_summary(evaluation.hold_out(model, data[::2], data[1::2]))
    print(f"reason: {model.explain().describe(1)[0]}")


def _demo_on_short_series(arguments: Namespace) -> None:
    X, y = examples.short_series()
    model = _new_model(arguments)
    print("Warming up; the first run compiles the kernels.", file=sys.stderr)
    model.fit(X[:80], y[:80]).predict(X[:80])
    data = Recordings(X, y)
    evaluation.print_summary(evaluation.hold_out(model, data[:300], data[300:]))


def doctor(arguments: Namespace) -> int:
    return checkup.doctor()


def check_gpu(arguments: Namespace) -> int:
    return gpu_check.check_gpu(arguments.device)


def _running(arguments: Namespace) -> dict[str, Any]:
    settings = {name: getattr(arguments, name) for name in ("backend", "n_jobs", "max_memory")}
    if arguments.class_prior:
        settings["class_prior"] = None if arguments.class_prior == "observed" else "uniform"
    return settings | {"verbose": int(sys.stderr.isatty())}


def _new_model(arguments: Namespace) -> Model:
    regression = "regression" in arguments
    _refuse_other_flags(arguments, regression, "--regression predicts a number")
    kind: Callable[..., Model]
    if regression:
        kind = partial(RSTSFRegressor, multiscale=arguments.multiscale is not False)
    else:
        kind = MultiScaleRSTSFClassifier if arguments.multiscale else RSTSFClassifier
    model = kind(
        arguments.n_estimators,
        arguments.n_intervals,
        unequal_length=arguments.unequal_length,
        random_state=arguments.seed,
        **_running(arguments),
    )
    check_parameters(vars(model))
    return model


def _load(path: str, arguments: Namespace) -> Model:
    model = load_model(path)
    regression = isinstance(model, RSTSFRegressor)
    reason = f"{path} predicts {'a number' if regression else 'classes'}"
    _refuse_other_flags(arguments, regression, reason)
    model.set_params(**_running(arguments))
    check_parameters(vars(model))
    return model


def _refuse_other_flags(arguments: Namespace, regression: bool, reason: str) -> None:
    """Those that only the other kind of model has a use for."""
    for name in CLASSIFIER_FLAGS if regression else REGRESSOR_FLAGS:
        if getattr(arguments, name, None):
            other = "classes" if regression else "numeric targets"
            raise ValueError(f"--{name.replace('_', '-')} is for {other}, but {reason}.")


def _check_output(output: str | None, *sources: str | None) -> None:
    """Before the work, so that none of it is lost."""
    if output is None:
        return
    if os.path.isdir(output) or not Path(output).parent.is_dir():
        raise ValueError(f"cannot write {output}: it is a folder, or its folder does not exist.")
    if os.path.isfile(output) and any(os.path.samefile(output, one) for one in sources if one):
        raise ValueError(f"{output} is also an input, and would be overwritten.")
    check_writable(output)
