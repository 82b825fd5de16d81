"""Renames, merges and drops labels."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from rstsf_gpu._data.spelling import plain_text
from rstsf_gpu._data.words import some

from .stretches import Stretches, find_known

if TYPE_CHECKING:
    from .recordings import Recordings

UNLABELLED = ""  # as a key
TO_FILL = 'If unlabelled time is normal time, name it with relabel({None: "normal"}).'


def check_mapping(mapping: Any) -> dict[str, Any]:
    """By the old labels as text, with plain Python values, which a model file can hold."""
    if not isinstance(mapping, Mapping):
        raise ValueError(f"relabel takes a dict from old labels to new ones; got {mapping!r}.")
    checked = {}
    for old, given in mapping.items():
        new = given.item() if isinstance(given, np.generic) else given
        is_number = isinstance(new, int) or (isinstance(new, float) and new.is_integer())
        if not (new is None or is_number or (isinstance(new, str) and new)):
            raise ValueError(f"A new label must be text, a whole number or None; got {given!r}.")
        checked[_key(old)] = new
    return checked


def _key(label: Any) -> str:
    return UNLABELLED if label is None else plain_text(str(label))


def question_keys(mapping: dict[str, Any], labels: np.ndarray) -> None:
    """A key that matches nothing may be a slip, if some label has no key."""
    present = {_key(label): label for label in dict.fromkeys(labels.tolist())}
    unused = [key for key in mapping if key not in (*present, UNLABELLED)]
    if unused and present.keys() - mapping.keys():
        message = f"relabel found no {some(unused)} among the labels, {some(present.values())}."
        if len(unused) == len(mapping):
            raise ValueError(message)
        warnings.warn(message, UserWarning, stacklevel=3)


def relabelled(data: Recordings, mapping: dict[str, Any]) -> Recordings:
    recipe = {**data._recipe, "relabel": _compose(data._recipe.get("relabel", {}), mapping)}
    found = data._with(_recipe=recipe)
    if data._stretches and mapping.get(UNLABELLED) is not None:
        data = data._with(_stretches=list(map(Stretches.completed, data._stretches, data._lengths)))
    if (olds := data._all_labels) is None:
        return found
    labels, kept = _apply(mapping, olds)
    if data._stretches:
        ends = np.cumsum([len(own.labels) for own in data._stretches])[:-1]
        keeps = np.split(kept, ends)
        news = np.split(labels, np.cumsum([own.sum() for own in keeps])[:-1])
        parts = zip(data._stretches, keeps, news, strict=True)
        stretches = [Stretches(own.starts[k], own.ends[k], new) for own, k, new in parts]
        return found._with(_stretches=stretches)
    if data.y is not None:
        return (found if kept.all() else found[kept])._with(y=labels)
    if not kept.all():
        raise ValueError(
            "These labels are of windows. Cut it with windows() before any is dropped."
        )
    return found._with(_window_labels=labels)


def _apply(mapping: dict[str, Any], labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels that are kept, under their new names; and which those are."""
    olds = np.ma.masked_array(labels, ~find_known(labels)).tolist()
    news = {old: mapping.get(_key(old), old) for old in dict.fromkeys(olds)}
    if any(isinstance(new, str) for new in [*mapping.values(), *news.values()]):
        news = {old: None if new is None else str(new) for old, new in news.items()}
    kept = np.array([news[old] is not None for old in olds], bool)
    return np.array([news[old] for old in compress(olds, kept)]), kept


def _compose(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """One mapping that does what these do in turn."""
    return second | {old: second.get(_key(new), new) for old, new in first.items()}
