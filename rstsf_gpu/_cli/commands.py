"""What each subcommand does."""

import csv
import io
import os
import platform
import re
import sys
import time
import warnings
from argparse import Namespace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from rstsf_gpu import __version__
from rstsf_gpu._backends.cuda.probe import CudaBroken, CudaMissing, open_device
from rstsf_gpu._data.files.columns import WrongLabelColumn
from rstsf_gpu._data.files.datasets import Dataset, read_dataset
from rstsf_gpu._data.files.text import whole_number
from rstsf_gpu._estimators.classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier, load_model
from rstsf_gpu._explain.plots import require_matplotlib
from rstsf_gpu._explain.report import render
from rstsf_gpu._machine import count_threads, format_bytes, parse_memory
from rstsf_gpu._saving.output import replacing


def fit(arguments: Namespace) -> None:
    _check_output(arguments.output, arguments.train)
    X, y = _read_labelled(arguments.train, arguments)
    classifier = _classifier(arguments).fit(X, y)
    classifier.save(arguments.output)
    print(
        f"Fitted {len(X):,} series of {len(classifier.classes_)} classes on {classifier.backend_}."
    )


def predict(arguments: Namespace) -> None:
    _check_output(arguments.output, arguments.model, arguments.file)
    classifier, X, _ = _model_and_series(arguments)
    probabilities = classifier.predict_proba(X)
    cells = [_spreadsheet_safe(label) for label in classifier.classes_.tolist()]
    shown = probabilities.shape[1] * arguments.probabilities
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["label", *(f"p({label})" for label in classifier.classes_[:shown])])
    writer.writerows([cells[row.argmax()], *row[:shown].tolist()] for row in probabilities)
    if arguments.output is None:
        sys.stdout.write(text.getvalue())
        return
    with replacing(arguments.output) as file:
        # Without the mark, spreadsheets read UTF-8 as their local code page.
        file.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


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
    """Fails only if there is a GPU that does not work."""
    print(f"rstsf-gpu {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(
        ", ".join(
            f"{name} {version(name)}"
            for name in ("numpy", "numba", "scikit-learn", "array-api-compat")
        )
    )
    print("reference: available")
    memory = format_bytes(parse_memory(None))
    print(f"cpu: available, {count_threads(-1)} threads, max_memory {memory}")
    try:
        open_device(None)
    except CudaMissing as error:
        print(f"cuda: not available, so no self-test. {error}")
        return 0
    except CudaBroken:
        pass
    cupy, status = sys.modules["cupy"], 0
    runtime = cupy.cuda.runtime
    versions = f"runtime {runtime.runtimeGetVersion()}, driver {runtime.driverGetVersion()}"
    print(f"cupy {cupy.__version__}, CUDA {versions}")
    for device in range(runtime.getDeviceCount()):
        card = runtime.getDeviceProperties(device)
        try:
            outcome = f"Self-test passed; {format_bytes(open_device(device).free_memory())} free."
        except CudaBroken as error:
            outcome = str(error)
            status = 1
        print(
            f"cuda:{device}: {card['name'].decode()}, sm_{card['major']}{card['minor']}. {outcome}"
        )
    return status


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
    if os.path.exists(output) and any(os.path.samefile(output, path) for path in inputs):
        raise ValueError(f"{output} is also an input, and would be overwritten.")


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


def _spreadsheet_safe(label: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    risky = isinstance(label, str) and re.match(r"[\t\r]|\s*[=+\-@]", label)
    return f"'{label}" if risky and not re.fullmatch(r"-\d+(\.\d+)?", label) else label
