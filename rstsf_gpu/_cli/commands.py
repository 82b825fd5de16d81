"""What each subcommand does."""

import os
import re
import sys
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from rstsf_gpu._data.files.columns import WrongLabelColumn
from rstsf_gpu._data.files.reader import Dataset, read_dataset
from rstsf_gpu._data.files.text import whole_number
from rstsf_gpu._estimators.classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier, load_model
from rstsf_gpu._explain.plots import require_matplotlib
from rstsf_gpu._explain.report import render
from rstsf_gpu._saving.output import check_writable, open_descriptor, replacing

from . import doctor as checkup
from .csv_output import write_csv


def fit(arguments: Namespace) -> None:
    _check_output(arguments.output, arguments.train)
    X, y = _read_labelled(arguments.train, arguments)
    classifier = _classifier(arguments).fit(X, y)
    classifier.save(arguments.output)
    summary = f"{len(X):,} series of {len(classifier.classes_)} classes on {classifier.backend_}"
    model_is_on_stdout = open_descriptor(arguments.output) == 1
    print(f"Fitted {summary}.", file=sys.stderr if model_is_on_stdout else sys.stdout)


def predict(arguments: Namespace) -> None:
    _check_output(arguments.output, arguments.model, arguments.file)
    classifier, X, _ = _model_and_series(arguments)
    probabilities = classifier.predict_proba(X)
    labels = classifier.classes_.tolist()
    n_shown = len(labels) if arguments.probabilities else 0
    header = ["label", *(f"p({label})" for label in classifier.classes_[:n_shown])]
    rows = ([labels[row.argmax()], *row[:n_shown].tolist()] for row in probabilities)
    write_csv([header, *rows], arguments.output)


def evaluate(arguments: Namespace) -> None:
    train, test = (_read_labelled(path, arguments) for path in (arguments.train, arguments.test))
    _score(_classifier(arguments), *train, *test)


def explain(arguments: Namespace) -> None:
    require_matplotlib()
    _check_output(arguments.output, arguments.model, arguments.file)
    classifier, X, y = _model_and_series(arguments)
    explanation = classifier.explain(sampling_rate=arguments.sampling_rate)
    predicted = classifier.predict(X)
    summary = (
        f"{type(classifier).__name__}, {len(classifier.classes_)} classes, {len(X):,} series. "
    )
    summary += (
        "Classes are as predicted." if y is None else f"Accuracy {_accuracy(predicted, y):.1%}."
    )
    title = f"{Path(arguments.model).name} on {Path(arguments.file).name}"
    page = render(explanation, X, predicted if y is None else y, title, summary)
    with replacing(arguments.output) as file:
        file.write(page.encode(errors="replace"))


def demo(arguments: Namespace) -> None:
    """Noisy series with a bump, a dip, a burst of oscillation or nothing, at a random time."""
    generator = np.random.default_rng(0)
    steps = np.arange(256)
    y = np.array(["bump", "dip", "burst", "plain"] * 150)
    envelope = np.exp(-(((steps - generator.uniform(80, 176, (len(y), 1))) / 14) ** 2))
    shapes = {"bump": 1.5, "dip": -1.5, "burst": 2.5 * np.sin(steps), "plain": 0.0}
    X = generator.normal(size=envelope.shape) + [
        e * shapes[c] for e, c in zip(envelope, y, strict=True)
    ]
    classifier = _classifier(arguments)
    print("Warming up; the first run compiles the kernels.", file=sys.stderr)
    classifier.fit(X[:80], y[:80]).predict(X[:80])
    _score(classifier, X[:300], y[:300], X[300:], y[300:])


def doctor(arguments: Namespace) -> int:
    return checkup.doctor()


def _running(arguments: Namespace) -> dict[str, Any]:
    settings = {name: getattr(arguments, name) for name in ("backend", "n_jobs", "max_memory")}
    return settings | {"verbose": int(sys.stderr.isatty())}


def _classifier(arguments: Namespace) -> RSTSFClassifier:
    kind = MultiScaleRSTSFClassifier if arguments.multiscale else RSTSFClassifier
    return kind(
        arguments.n_estimators,
        arguments.n_intervals,
        unequal_length=arguments.unequal_length,
        random_state=arguments.seed,
        **_running(arguments),
    )


def _read(path: str, arguments: Namespace, **changes: Any) -> Dataset:
    options = {
        name: getattr(arguments, name) for name in ("label_column", "header", "decimal", "encoding")
    }
    options["id_columns"] = "auto" if arguments.id_columns is None else arguments.id_columns
    try:
        return read_dataset(path, **options | changes)
    except ValueError as error:  # name the flags, not the Python arguments
        message = str(error).removeprefix(path).replace("header=True", "--header")
        message = re.sub(r"\b(label|id)_(columns?)\b", r"--\1-\2", message)
        message = re.sub(r"([sS]et) (header|decimal|encoding)\b", r"\1 --\2", message)
        message = re.sub(r"to \[(\d*)\]", lambda found: f"to {found[1] or 'none'}", message)
        raise type(error)(path * str(error).startswith(path) + message) from None


def _read_labelled(path: str, arguments: Namespace) -> tuple[np.ndarray, np.ndarray]:
    X, y = _read(path, arguments)
    if y is None:
        raise ValueError(f"{path} has no labels. If one column holds them, set --label-column.")
    return X, y


def _model_and_series(
    arguments: Namespace,
) -> tuple[RSTSFClassifier, np.ndarray, np.ndarray | None]:
    """A table whose first column is a time step, not a label, shows by the width it must have."""
    classifier = load_model(arguments.model).set_params(**_running(arguments))
    width, guessing = classifier.n_features_in_, arguments.label_column == "auto"
    try:
        X, y = _read(arguments.file, arguments)
    except WrongLabelColumn:
        X, y = _read(arguments.file, arguments, label_column=None)
        if X.shape[-1] != width:
            raise
    if guessing and y is not None and not set(_spelt(y)) <= set(_spelt(classifier.classes_)):
        whole, _ = _read(arguments.file, arguments, label_column=None)
        if whole.shape[-1] == width != X.shape[-1]:
            return classifier, whole, None
        if whole.shape != X.shape and not classifier._one_length():
            warnings.warn(
                "the first column is taken as labels, though the model does not know them all. "
                "If it is a time step, set --label-column none.",
                stacklevel=1,
            )
    return classifier, X, y


def _check_output(output: str | None, *inputs: str) -> None:
    """Before the work, so that none of it is lost."""
    if output is None:
        return
    if os.path.isdir(output) or not Path(output).parent.is_dir():
        raise ValueError(f"cannot write {output}: it is a folder, or its folder does not exist.")
    if os.path.isfile(output) and any(os.path.samefile(output, path) for path in inputs):
        raise ValueError(f"{output} is also an input, and would be overwritten.")
    check_writable(output)


def _spelt(labels: np.ndarray) -> list[str]:
    """So that 1, 1.0 and "1" from different files are one label."""
    texts = map(str, labels.tolist())
    return [text if (number := whole_number(text)) is None else str(number) for text in texts]


def _accuracy(predicted: np.ndarray, y: np.ndarray) -> float:
    return float(np.mean(np.array(_spelt(predicted)) == np.array(_spelt(y))))


def _score(
    classifier: RSTSFClassifier,
    X: np.ndarray,
    y: np.ndarray,
    X_test: np.ndarray,
    y_test: np.ndarray,
) -> None:
    start = time.perf_counter()
    classifier.fit(X, y)
    fitted = time.perf_counter()
    predicted = classifier.predict(X_test)
    end = time.perf_counter()
    print(f"accuracy: {_accuracy(predicted, y_test):.4f} on {len(y_test):,} series")
    print(f"backend: {classifier.backend_}")
    print(f"time: {fitted - start:.2f} s to fit {len(y):,} series, {end - fitted:.2f} s to predict")
