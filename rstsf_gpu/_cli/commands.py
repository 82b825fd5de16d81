"""What each subcommand does."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.words import counted
from rstsf_gpu._estimators import evaluating
from rstsf_gpu._estimators.classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._estimators.detector import RSTSFDetector
from rstsf_gpu._estimators.evaluating import Model
from rstsf_gpu._estimators.loading import load_model
from rstsf_gpu._estimators.parameters import check_parameters
from rstsf_gpu._estimators.regressor import RSTSFRegressor
from rstsf_gpu._evaluation.text import summary
from rstsf_gpu._explain.plots import require_matplotlib
from rstsf_gpu._files.matching import read_like
from rstsf_gpu._saving.container import is_model_file
from rstsf_gpu._saving.output import check_writable, open_descriptor

from . import doctor as checkup
from . import examples, gpu_check, inputs, live, rows
from .csv_output import write_csv

CLASSIFIER_FLAGS = ("probabilities", "class_prior")
REGRESSOR_FLAGS = ("interval", "regression")
DETECTOR_FLAGS = ("background", "false_alarms_per_hour", "live")


def fit(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.train, flags.get("labels"))
    model = _new_model(arguments)
    data = inputs.read_for_fit(arguments.train, flags)
    model.fit(data).save(arguments.output)
    link = "with" if data.regression else "of"
    inner = evaluating.inner(model)
    what = (
        f"{len(data):,} series"
        if inner is model
        else f"a detector on {counted(len(data), 'recording')}"
    )
    words = f"{what} {link} {inner._describe_target()} on {inner.backend_}"
    model_is_on_stdout = open_descriptor(arguments.output) == 1
    print(f"Fitted {words}.", file=sys.stderr if model_is_on_stdout else sys.stdout)


def predict(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.model, arguments.file, flags.get("labels"))
    model = _load(arguments.model, arguments)
    if arguments.by_group and (
        arguments.interval or arguments.times or isinstance(model, RSTSFDetector)
    ):
        raise ValueError("--by-group goes with neither --interval, --times nor a detector.")
    if arguments.by_group and (arguments.novelty or arguments.unknown_above):
        raise ValueError("Novelty is of single series, so it does not go with --by-group.")
    data = inputs.read_for_model(model, arguments.file, flags, labels="ignored")
    write_csv(rows.prediction_rows(model, data, arguments), arguments.output)


def stream(arguments: Namespace) -> None:
    model = _load(arguments.model, arguments)
    if not isinstance(model, RSTSFDetector):
        if arguments.episodes:
            raise ValueError(f"{arguments.model} is no detector, so it has no --episodes.")
        opened = model.stream(arguments.step, sampling_rate=arguments.sampling_rate)
    elif arguments.step:
        raise ValueError("A detector cuts its own windows, so it takes no --step.")
    else:
        opened = model.stream(sampling_rate=arguments.sampling_rate)
    if arguments.episodes and (arguments.unknown_above or arguments.probabilities):
        raise ValueError("--episodes goes with neither --unknown-above nor --probabilities.")
    inner = evaluating.inner(model).set_params(verbose=0)
    if arguments.unknown_above:
        inner._require_novelty()
    steps = live.read_steps(
        sys.stdin.buffer, inner._extractor.preparation.n_channels, inner.channel_names_
    )
    live.write_as_they_come(opened, steps, arguments)


def detect(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    sources = arguments.model, arguments.file, flags.get("labels")
    _check_output(arguments.output, *sources)
    model = _load(arguments.model, arguments)
    if not isinstance(model, RSTSFDetector):
        raise ValueError(
            f"{arguments.model} is no detector. Fit one with --detector, or use predict."
        )
    data = inputs.read_for_model(model, arguments.file, flags, labels="ignored")
    tracks = rows.place_tracks(arguments.track, data) if arguments.track else {}
    for path in tracks.values():
        _check_output(path, *sources)
        if arguments.output and os.path.abspath(path) == os.path.abspath(arguments.output):
            raise ValueError(f"{path} cannot be both the CSV and the track.")
    episodes = model.detect(data)
    rows.write_tracks(episodes, tracks)
    write_csv(rows.episode_rows(episodes), arguments.output)


def evaluate(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    test_flags = flags | ({"labels": arguments.test_labels} if arguments.test_labels else {})
    _check_output(
        arguments.report,
        arguments.train,
        arguments.test,
        flags.get("labels"),
        arguments.test_labels,
    )
    if arguments.report:
        require_matplotlib()
    options = {name: getattr(arguments, name) for name in ("tolerance", "merge", "longest")}
    if is_model_file(arguments.train):
        if arguments.test is None:
            raise ValueError(f"{arguments.train} is a model, so give the data to score it on too.")
        _refuse_detector_flags(arguments, "is set in the fit, and this is a fitted model")
        model = _load(arguments.train, arguments)
        test_flags.pop("whole", None)
        data = inputs.read_for_model(model, arguments.test, test_flags, labels="needed")
    else:
        model = _new_model(arguments)
        data = inputs.read_for_fit(arguments.train, flags)
        if arguments.test is None:
            options["folds"] = arguments.folds
        else:
            lengths = set(data._lengths.tolist())
            one_length = arguments.unequal_length == "auto" and len(lengths) == 1
            widths = {*lengths, data.shape[-1]} if one_length else None
            test = read_like(arguments.test, data, widths, test_flags)
            options["test"] = inputs.announced(arguments.test, test, True, whole=arguments.detector)
    found = evaluating.evaluate(model, data, **options)
    print(found)
    if arguments.report:
        found.save_report(arguments.report)


def explain(arguments: Namespace) -> None:
    require_matplotlib()
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.model, arguments.file, flags.get("labels"))
    model = _load(arguments.model, arguments)
    rate = flags.get("sampling_rate")
    if "resample" not in flags:  # then it only sets the units of the report
        flags.pop("sampling_rate", None)
    data = inputs.read_for_model(model, arguments.file, flags)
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
    model = _new_estimator(arguments)
    data = inputs.read_for_fit(folder, {})
    print("Fitting on half of them; the first run compiles the kernels.", file=sys.stderr)
    print(*summary(evaluating.hold_out(model, data[::2], data[1::2])), sep="\n")
    print(f"reason: {model.explain().describe(1)[0]}")


def _demo_on_short_series(arguments: Namespace) -> None:
    X, y = examples.short_series()
    model = _new_estimator(arguments)
    print("Warming up; the first run compiles the kernels.", file=sys.stderr)
    model.fit(X[:80], y[:80]).predict(X[:80])
    data = Recordings(X, y)
    print(*summary(evaluating.hold_out(model, data[:300], data[300:])), sep="\n")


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
    if not arguments.detector:
        _refuse_detector_flags(arguments, "needs --detector")
        return _new_estimator(arguments)
    arguments.multiscale = arguments.multiscale is not False
    estimator = _new_estimator(arguments)
    if "window" not in arguments or isinstance(estimator, RSTSFRegressor):
        raise ValueError("--detector needs --window, and labels that are classes.")
    step = getattr(arguments, "step", None)
    options = {name: getattr(arguments, name) for name in DETECTOR_FLAGS}
    detector = RSTSFDetector(
        arguments.window, step, estimator=estimator, random_state=arguments.seed, **options
    )
    detector._check_parameters()
    return detector


def _refuse_detector_flags(arguments: Namespace, reason: str) -> None:
    for name in DETECTOR_FLAGS:
        if (value := getattr(arguments, name)) is not None and value is not False:
            raise ValueError(f"--{name.replace('_', '-')} {reason}.")


def _new_estimator(arguments: Namespace) -> RSTSFClassifier | RSTSFRegressor:
    regression = "regression" in arguments
    _refuse_other_flags(arguments, regression, "--regression predicts a number")
    kind: Callable[..., RSTSFClassifier | RSTSFRegressor]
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
    if arguments.class_prior and isinstance(model, RSTSFDetector):
        raise ValueError(f"--class-prior would undo the thresholds of {path}, which is a detector.")
    inner = evaluating.inner(model)
    if getattr(arguments, "unknown_above", None) and rows.UNKNOWN in inner._classes.tolist():
        raise ValueError(
            f"{path} has a class {rows.UNKNOWN!r}. Use its novelty, not --unknown-above."
        )
    check_parameters(vars(inner.set_params(**_running(arguments))))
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
