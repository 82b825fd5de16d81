"""What each subcommand does."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rstsf_gpu._estimators.classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier, load_model
from rstsf_gpu._estimators.parameters import check_parameters
from rstsf_gpu._explain.plots import require_matplotlib
from rstsf_gpu._explain.report import Subject, render
from rstsf_gpu._explain.scores import as_known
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
    classifier.fit(data.X, data.y)
    inputs.remember(classifier, data, flags)
    classifier.save(arguments.output)
    n_classes = len(classifier.classes_)
    summary = f"{len(data.X):,} series of {n_classes} classes on {classifier.backend_}"
    model_is_on_stdout = open_descriptor(arguments.output) == 1
    print(f"Fitted {summary}.", file=sys.stderr if model_is_on_stdout else sys.stdout)


def predict(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.model, arguments.file, flags.get("labels"))
    classifier = _load(arguments.model, arguments)
    data = inputs.read_for_model(arguments.file, flags, classifier)
    write_csv(_prediction_rows(classifier, data, arguments), arguments.output)


def _prediction_rows(
    classifier: RSTSFClassifier, data: inputs.Data, arguments: Namespace
) -> Iterator[list[Any]]:
    probabilities = classifier.predict_proba(data.X)
    columns = {}
    if arguments.ids or (data.starts is not None and len(set(data.ids)) > 1):
        columns["id"] = data.ids
    if data.starts is not None:
        columns["start"] = data.starts.tolist()
        columns["end"] = (data.starts + data.X.shape[-1]).tolist()
    columns["label"] = classifier.classes_[probabilities.argmax(axis=1)].tolist()
    n_shown = len(classifier.classes_) if arguments.probabilities else 0
    yield [*columns, *(f"p({label})" for label in classifier.classes_[:n_shown])]
    for *cells, row in zip(*columns.values(), probabilities, strict=True):
        yield [*cells, *row[:n_shown].tolist()]


def evaluate(arguments: Namespace) -> None:
    flags = inputs.given_flags(arguments)
    test_flags = flags | ({"labels": arguments.test_labels} if arguments.test_labels else {})
    if is_model_file(arguments.train):
        if arguments.test is None:
            raise ValueError(f"{arguments.train} is a model, so give the data to score it on too.")
        classifier = _load(arguments.train, arguments)
        test = inputs.read_for_model(arguments.test, test_flags, classifier, labelled=True)
        outcome = evaluation.hold_out(classifier, None, test)
    elif arguments.test is None:
        classifier = _classifier(arguments)
        data = inputs.read_for_fit(arguments.train, flags)
        outcome = evaluation.cross_validate(classifier, data, arguments.folds)
    else:
        classifier = _classifier(arguments)
        train = inputs.read_for_fit(arguments.train, flags)
        test = inputs.read_beside(train, arguments.test, test_flags, classifier)
        outcome = evaluation.hold_out(classifier, train, test)
    evaluation.print_summary(outcome)
    evaluation.print_details(outcome)


def explain(arguments: Namespace) -> None:
    require_matplotlib()
    flags = inputs.given_flags(arguments)
    _check_output(arguments.output, arguments.model, arguments.file, flags.get("labels"))
    classifier = _load(arguments.model, arguments)
    data = inputs.read_for_model(arguments.file, flags, classifier)
    rate = arguments.sampling_rate
    explanation = classifier.explain(sampling_rate=data.sampling_rate if rate is None else rate)
    subject = Subject(
        title=f"{Path(arguments.model).name} on {Path(arguments.file).name}",
        model=f"{type(classifier).__name__}, {len(classifier.classes_)} classes",
        X=data.X,
        names=data.names(),
        predicted=as_known(classifier.predict(data.X), classifier.classes_),
        truth=None if data.y is None else as_known(data.y, classifier.classes_),
    )
    page = render(explanation, subject)
    with replacing(arguments.output) as file:
        file.write(page.encode(errors="replace"))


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
    rows = np.arange(len(data.X))
    train = data.take(rows[::2])
    test = data.take(rows[1::2])
    print("Fitting on half of them; the first run compiles the kernels.", file=sys.stderr)
    evaluation.print_summary(evaluation.hold_out(classifier, train, test))
    explanation = classifier.explain(sampling_rate=data.sampling_rate)
    print(f"reason: {explanation.describe(1)[0]}")


def _demo_on_short_series(arguments: Namespace) -> None:
    X, y = examples.short_series()
    classifier = _classifier(arguments)
    print("Warming up; the first run compiles the kernels.", file=sys.stderr)
    classifier.fit(X[:80], y[:80]).predict(X[:80])
    train, test = (inputs.Data(X[half], y[half], []) for half in (slice(300), slice(300, None)))
    evaluation.print_summary(evaluation.hold_out(classifier, train, test))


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
