"""Tests the kernels that this machine's compiler made, since no one can try every CPU and LLVM.

A pass is kept beside the compiled kernels, so it is repeated only when they are built anew.
"""

import gc
from collections.abc import Callable
from threading import Lock
from typing import Any, TypeAlias

import numpy as np
from scipy.special import xlogy

from rstsf_gpu._backends import checks
from rstsf_gpu._backends.base import MIDDLE
from rstsf_gpu._backends.checks import WrongAnswer, require_close

from . import CpuBackend, paths, trees
from .aggregate import KERNELS
from .cache import read_entry, write_entry
from .index import PLANES, UNRANKED, WAVELET, Index, count_lanes
from .matrix import empty_quantised, quantise
from .simd import aligned_empty

Subject: TypeAlias = tuple[Any, ...]  # the arguments of `verify`
_passes: set[Subject] = set()
_lock = Lock()


def _after_test(subject: str, operation: str) -> Callable[..., Any]:
    def tested(self: CpuBackend, *arguments: Any, **named: Any) -> Any:
        verify(subject)
        return getattr(CpuBackend, operation)(self, *arguments, **named)

    return tested


class TestedBackend(CpuBackend):
    """Kernels are slow to compile, so each set of them is tested only at its first use."""

    rescale = _after_test("series", "rescale")  # the first step of all series
    fisher_scores = _after_test("series", "fisher_scores")  # all that a Dask client runs
    burg = _after_test("burg", "burg")
    sum_signals = _after_test("signals", "sum_signals")
    linear_scores = _after_test("signals", "linear_scores")
    band_power = _after_test("bands", "band_power")
    mix_channels = _after_test("channels", "mix_channels")
    part_means = _after_test("channels", "part_means")

    def aggregate(self, index: Index, queries: np.ndarray, out: Any = None) -> np.ndarray:
        sorts = index.ranking == UNRANKED and queries[:, 0].max(initial=0) >= MIDDLE
        verify(*_index_subject(len(index.ordered), PLANES if sorts else index.ranking))
        return super().aggregate(index, queries, out)

    def aggregate_on_paths(self, values: np.ndarray, *others: Any, **named: Any) -> None:
        if len(values) == 1:
            verify("one series")
        super().aggregate_on_paths(values, *others, **named)


def _index_subject(n_series: int, ranking: int) -> Subject:
    length = {UNRANKED: checks.BRIEF, PLANES: checks.SHORT, WAVELET: checks.LONG}[ranking]
    return "index", max(count_lanes(n_series) - 1, 1), length  # so that a lane is spare


def subjects_of_fit(
    block_rows: int, ranking: int, families: bool, channels: bool, forest: bool
) -> list[Subject]:
    """What such a fit will need, from the slowest to compile."""
    wanted = {
        ("bands",): families,
        ("trees",): forest,
        _index_subject(block_rows, ranking): True,
        ("series",): True,
        ("burg",): True,
        ("signals",): families,
        ("channels",): channels,
    }
    return [subject for subject, is_needed in wanted.items() if is_needed]


def all_subjects() -> list[Subject]:
    indexes = [
        _index_subject(n, ranking) for ranking in (WAVELET, PLANES, UNRANKED) for n in KERNELS
    ]
    others = [(name,) for name in [*checks.EXERCISES, *_OWN_CHECKS] if name != "index"]
    return indexes + others


def has_passed(*subject: Any) -> bool:
    if subject not in _passes and read_entry("passed", repr(subject)):
        _passes.add(subject)
    return subject in _passes


def verify(*subject: Any) -> None:
    """Test one of `checks.EXERCISES` with its sizes, or one of `_OWN_CHECKS`."""
    if not has_passed(*subject):
        with _lock:
            if subject not in _passes:
                _run(subject)


def _run(subject: Subject) -> None:
    name, *sizes = subject
    collects = gc.isenabled()
    gc.disable()  # it would take a tenth of the compiler's time
    try:
        if name in _OWN_CHECKS:
            _OWN_CHECKS[name]()
        else:
            checks.check(CpuBackend(), name, *sizes)
    except WrongAnswer as error:
        raise WrongAnswer(
            f"The CPU kernels failed their self-test: {error}. numba has compiled them wrongly for "
            "this processor. Set the environment variable NUMBA_CPU_NAME=generic or install "
            "another version of numba. Please report it, with the output of `rstsf-gpu doctor`."
        ) from None
    finally:
        if collects:
            gc.enable()
    _passes.add(subject)
    write_entry("passed", b"passed", repr(subject))


def _check_trees() -> tuple[trees.Nodes, np.ndarray, np.ndarray]:
    """Among noise, one feature parts class 0 from the others. A tree must begin with it."""
    codes = np.repeat(np.arange(3), [20, 9, 11])
    features = np.random.default_rng(0).normal(size=(64, len(codes))).astype(np.float32)
    features[21] = codes > 0
    features[5, 0] = 1e9  # so that quantising it needs ranks
    columns = np.arange(64, dtype=np.int32).reshape(2, 32)
    matrix = aligned_empty((2, len(codes), 32), np.float32)
    CpuBackend().fill_matrix(features, columns, matrix, 0)
    require_close("fill_matrix", matrix, features[columns].transpose(0, 2, 1))

    weights = np.ones(len(codes), np.float32)
    quantised = empty_quantised(matrix)
    quantise(matrix, quantised)
    require_close(
        "add_ranks", np.diff(quantised[0, np.argsort(features[5]), 5].astype(int)) > 0, True
    )
    nodes = trees.grow(
        matrix, quantised, codes, weights, 64, np.arange(4, dtype=np.uint64), len(codes)
    )
    require_close("a tree's first split", nodes.column[nodes.roots], 21)
    for node in range(len(nodes.column)):
        _check_node(nodes, node, features, codes)
    targets = np.where(codes > 0, 1.0, -1.0) + np.linspace(0, 0.01, len(codes))
    seeds = np.arange(4, dtype=np.uint64)
    by_variance = trees.grow(matrix, quantised, codes, weights, 64, seeds, len(codes), targets)
    require_close("a first split by variance", by_variance.column[by_variance.roots], 21)
    removed = len(codes) * (np.diff(targets.reshape(2, -1).mean(axis=1)) / 2) ** 2
    require_close("the variance removed", by_variance.gain[by_variance.roots], removed)
    return nodes, features, codes


def _check_node(nodes: trees.Nodes, node: int, features: np.ndarray, codes: np.ndarray) -> None:
    members = nodes.order[nodes.start[node] : nodes.end[node]]
    child = nodes.child[node]
    if nodes.column[node] < 0:
        require_close("a leaf's class", codes[members], child)
        return
    goes_right = features[nodes.column[node], members] > nodes.threshold[node]
    is_right = np.arange(nodes.start[node], nodes.end[node]) >= nodes.end[child]
    require_close("a split", goes_right, is_right)
    whole, left, right = (_entropy(codes[members[side]]) for side in (..., ~is_right, is_right))
    require_close(
        "a split's cost", (whole - nodes.gain[node]) / len(members), (left + right) / len(members)
    )


def _entropy(codes: np.ndarray) -> float:
    counts = np.bincount(codes)
    return -xlogy(counts, counts / counts.sum()).sum()


def _check_paths() -> None:
    """A training series' contributions lead from its class's share to certainty."""
    nodes, features, codes = _check_trees()
    feature = nodes.column.astype(np.int32)
    child = nodes.child.astype(np.int32)
    threshold = nodes.threshold.astype(np.float32)
    weight = nodes.weight.astype(np.float32)
    expected = paths.node_values(feature, child, weight, np.empty((0, 3)), np.eye(3)[1])
    shares = paths.path_contributions(features, nodes.roots, feature, threshold, child, expected)
    require_close("a path", np.mean(codes == 1) + shares.sum(axis=1), codes == 1)


# Trees grow, and are explained, on the CPU whatever the backend.
_OWN_CHECKS = {"trees": _check_trees, "paths": _check_paths}
