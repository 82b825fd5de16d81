"""What each subcommand does."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rstsf_gpu._data.files.matching import read_like
from rstsf_gpu._data.files.text import as_known
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._estimators.classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._estimators.loading import load_model
from rstsf_gpu._estimators.parameters import check_parameters
from rstsf_gpu._explain.plots import require_matplotlib
from rstsf_gpu._explain.report import Subject, render
from rstsf_gpu._saving.container import is_model_file
from rstsf_gpu._saving.output import check_writable, open_descriptor, replacing

from . import doctor as checkup
from . import evaluation, examples, gpu_check, inputs
from .csv_output import write_csv


def fit(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.train, flags.get("labels"))
    classifier = _classifier(arguments)
    data = inputs.read_for_fit(arguments.train, flags)
    classifier.fit(data).save(arguments.output)
    n_classes = len(classifier.classes_)
    summary = f"{len(data):,} series of {n_classes} classes on {classifier.backend_}"
    model_is_on_stdout = open_descriptor(arguments.output) == 1
    print(f"Fitted {summary}.", file=sys.stderr if model_is_on_stdout else sys.stdout)


def predict(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.model, arguments.file, flags.get("labels"))
    classifier = _load(arguments.model, arguments)
    data = inputs.announced(
        arguments.file, classifier._read(arguments.file, flags, keep_labels=False)
    )
    write_csv(_prediction_rows(classifier, data, arguments), arguments.output)


def _prediction_rows(
    classifier: RSTSFClassifier, data: Recordings, arguments: Namespace
) -> Iterator[list[Any]]:
    columns = {}
    if arguments.ids or (data.starts is not None and len(set(data.ids)) > 1):
        columns["id"] = data.ids.tolist()
    if data.starts is not None:
        columns["start"] = data.starts.tolist()
        columns["end"] = (data.starts + data.shape[-1]).tolist()
    if arguments.times:
        columns["start_time"], columns["end_time"] = map(_as_cells, (data.times, data.end_times))
    probabilities = classifier.predict_proba(data)
    columns["label"] = classifier.classes_[probabilities.argmax(axis=1)].tolist()
    n_shown = len(classifier.classes_) if arguments.probabilities else 0
    yield [*columns, *(f"p({label})" for label in classifier.classes_[:n_shown])]
    for *cells, row in zip(*columns.values(), probabilities, strict=True):
        yield [*cells, *row[:n_shown].tolist()]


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
        classifier = _load(arguments.train, arguments)
        test = inputs.announced(
            arguments.test, classifier.read(arguments.test, **test_flags), labelled=True
        )
        outcome = evaluation.hold_out(classifier, None, test)
    elif arguments.test is None:
        classifier = _classifier(arguments)
        data = inputs.read_for_fit(arguments.train, flags)
        outcome = evaluation.cross_validate(classifier, data, arguments.folds)
    else:
        classifier = _classifier(arguments)
        train = inputs.read_for_fit(arguments.train, flags)
        lengths = set(train._lengths.tolist())
        one_length = arguments.unequal_length == "auto" and len(lengths) == 1
        test = read_like(
            arguments.test, train, {*lengths, train.shape[-1]} if one_length else None, test_flags
        )
        outcome = evaluation.hold_out(
            classifier, train, inputs.announced(arguments.test, test, labelled=True)
        )
    evaluation.print_summary(outcome)
    evaluation.print_details(outcome)


def explain(arguments: Namespace) -> None:
    require_matplotlib()
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.model, arguments.file, flags.get("labels"))
    classifier = _load(arguments.model, arguments)
    rate = flags.get("sampling_rate")
    if "resample" not in flags:  # then it only sets the units of the report
        flags.pop("sampling_rate", None)
    data = inputs.announced(arguments.file, classifier.read(arguments.file, **flags))
    own_rate = rate is None or "resample" in flags
    explanation = classifier.explain(sampling_rate=data.sampling_rate if own_rate else rate)
    title = f"{Path(arguments.model).name} on {Path(arguments.file).name}"
    subject = Subject(
        title=title + _caveat(classifier, data),
        model=f"{type(classifier).__name__}, {len(classifier.classes_)} classes",
        X=data.X,
        names=_names(data),
        predicted=as_known(classifier.predict(data), classifier.classes_),
        truth=None if data.y is None else as_known(data.y, classifier.classes_),
    )
    page = render(explanation, subject)
    with replacing(arguments.output) as file:
        file.write(page.encode(errors="replace"))


def _caveat(classifier: RSTSFClassifier, data: Recordings) -> str:
    seen = classifier._has_seen(data)
    if seen is None or not seen.any():
        return ""
    return ", its own training data" if seen.all() else ", in part its own training data"


def _names(data: Recordings) -> list[str]:
    if data.starts is None:
        return [f"Series {name}" for name in data.ids]
    return [f"{name} from step {at}" for name, at in zip(data.ids, data.starts, strict=True)]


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
    classifier = _classifier(arguments)
    data = inputs.read_for_fit(folder, {})
    print("Fitting on half of them; the first run compiles the kernels.", file=sys.stderr)
    evaluation.print_summary(evaluation.hold_out(classifier, data[::2], data[1::2]))
    print(f"reason: {classifier.explain().describe(1)[0]}")


def _demo_on_short_series(arguments: Namespace) -> None:
    X, y = examples.short_series()
    classifier = _classifier(arguments)
    print("Warming up; the first run compiles the kernels.", file=sys.stderr)
    classifier.fit(X[:80], y[:80]).predict(X[:80])
    data = Recordings(X, y)
    evaluation.print_summary(evaluation.hold_out(classifier, data[:300], data[300:]))


def doctor(arguments: Namespace) -> int:
    return checkup.doctor()


def check_gpu(arguments: Namespace) -> int:
    return gpu_check.check_gpu(arguments.device)


def _running(arguments: Namespace) -> dict[str, Any]:
    settings = {name: getattr(arguments, name) for name in ("backend", "n_jobs", "max_memory")}
    if arguments.class_prior:
        settings["class_prior"] = None if arguments.class_prior == "observed" else "uniform"
    return settings | {"verbose": int(sys.stderr.isatty())}


def _classifier(arguments: Namespace) -> RSTSFClassifier:
    kind = MultiScaleRSTSFClassifier if arguments.multiscale else RSTSFClassifier
    classifier = kind(
        arguments.n_estimators,
        arguments.n_intervals,
        unequal_length=arguments.unequal_length,
        random_state=arguments.seed,
        **_running(arguments),
    )
    check_parameters(vars(classifier))
    return classifier


def _load(path: str, arguments: Namespace) -> RSTSFClassifier:
    classifier = load_model(path).set_params(**_running(arguments))
    check_parameters(vars(classifier))
    return classifier


def _check_output(output: str | None, *sources: str | None) -> None:
    """Before the work, so that none of it is lost."""
    if output is None:
        return
    if os.path.isdir(output) or not Path(output).parent.is_dir():
        raise ValueError(f"cannot write {output}: it is a folder, or its folder does not exist.")
    if os.path.isfile(output) and any(os.path.samefile(output, one) for one in sources if one):
        raise ValueError(f"{output} is also an input, and would be overwritten.")
    check_writable(output)
