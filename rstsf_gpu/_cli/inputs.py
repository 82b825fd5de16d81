"""Reads a command's data by its flags, and says what was read."""

import sys
from argparse import Namespace
from typing import Any

from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.targets import has_fractions
from rstsf_gpu._estimators.detector import RSTSFDetector
from rstsf_gpu._files.label_checks import TO_REGRESSION
from rstsf_gpu._files.matching import AFTERWARDS, Recipe, read_by_recipe
from rstsf_gpu._files.options import Options


def given_flags(arguments: Namespace) -> Recipe:
    names = (*Options._fields, *AFTERWARDS)
    flags = {name: value for name, value in vars(arguments).items() if name in names}
    return flags | {"whole": True} if getattr(arguments, "detector", False) else flags


def read_for_fit(path: str, flags: Recipe) -> Recordings:
    return announced(path, read_by_recipe(path, flags), labelled=True, whole="whole" in flags)


def read_for_model(model: Any, path: str, flags: Recipe, labels: str = "if any") -> Recordings:
    """`labels` may also be "needed" or "ignored"."""
    data = model._read(path, flags, keep_labels=labels != "ignored")
    return announced(path, data, labels == "needed", whole=isinstance(model, RSTSFDetector))


def announced(
    path: str, data: Recordings, labelled: bool = False, whole: bool = False
) -> Recordings:
    """On stderr, since stdout may be the predictions."""
    if not whole and data.y is None and data._all_labels is not None:
        raise ValueError(
            f"{path} is a continuous recording, with labels that change over time in "
            f"{data._label_source}. Set --window to cut it into series."
        )
    if labelled and data._all_labels is None:
        labels = "targets" if data.regression else "labels"
        raise ValueError(
            f"{path} has no {labels}. Set label_column if a column holds them, --labels if another "
            "file does, or --pattern if the files' names do."
        )
    if labelled and not data.regression and has_fractions(data.y):
        raise ValueError(
            f"{path}: {data._label_source} holds a continuous target, not classes. {TO_REGRESSION}"
        )
    line = f"Read {path}: {data._summary()}"
    print("".join(letter if letter.isprintable() else " " for letter in line), file=sys.stderr)
    return data
