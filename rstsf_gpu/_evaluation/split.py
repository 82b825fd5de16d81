"""Whether a test is a fair one, in words."""

import warnings
from hashlib import blake2b
from typing import Any

import numpy as np

from rstsf_gpu._data.spelling import plain_text
from rstsf_gpu._data.words import some

TEST_SET = "a test set"
NEW_GROUPS = f"{TEST_SET}, with new groups"


def hash_groups(groups: Any) -> np.ndarray:
    """Each distinct one as a uint64, sorted."""
    return np.unique(np.array([_hash(one) for one in set(np.ravel(groups).tolist())], np.uint64))


def _hash(group: Any) -> int:
    """7, 7.0 and "7" are the same."""
    text = plain_text(str(group)).encode(errors="surrogatepass")
    return int.from_bytes(blake2b(text, digest_size=8).digest())


def describe_test(seen: np.ndarray | None, known: np.ndarray, groups: np.ndarray | None) -> str:
    """`seen` marks the series that a model was fitted on, and `known` has its groups' hashes."""
    if seen is None:
        return "unknown; the model is too old to recognise its training data"
    if seen.all():
        return (
            "none; this is the model's own training data, so the score says nothing of new series"
        )
    if seen.any():
        words = f"{TEST_SET}, but {seen.sum():,} of its series are in the training data too"
    else:
        words = TEST_SET
    if groups is None or not len(known):
        return words
    hashes = set(known.tolist())
    if shared := sorted(str(one) for one in set(groups.tolist()) if _hash(one) in hashes):
        return f"{words}, which shares the groups {some(shared, 3)}"
    return f"{words}, with new groups"


def warn_if_unfair(split: str) -> None:
    if split not in (TEST_SET, NEW_GROUPS) and not split.startswith("unknown"):
        warnings.warn(f"The scores may be too good for new people. Split: {split}.", stacklevel=4)
