"""Tests the kernels that this machine's compiler made, since no one can try every CPU and LLVM.

A pass is kept beside the compiled kernels, so it is repeated only when they are built anew.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.special import xlogy

from rstsf_gpu._backends import checks
from rstsf_gpu._backends.checks import WrongAnswer, check_families, check_operations, require_close

from . import CpuBackend, paths, trees
from .aggregate import KERNELS
from .cache import read_entry, write_entry
from .index import Index, count_lanes
from .matrix import empty_grades, grade
from .simd import aligned_empty


class TestedBackend(CpuBackend):
    """Kernels are slow to compile. This tests those that few fits need at their first use."""

    def aggregate(self, index: Index, queries: np.ndarray, out: Any = None) -> np.ndarray:
        _verify(_check_aggregate, count_lanes(len(index.ordered)), index.words.size > 0)
        return super().aggregate(index, queries, out)

    def aggregate_on_paths(self, values: np.ndarray, *others: Any, **named: Any) -> None:
        if len(values) == 1:
            _verify(_check_one_series)
        super().aggregate_on_paths(values, *others, **named)

    def mix_channels(self, *arguments: Any, **named: Any) -> np.ndarray:
        _verify(_check_channels)
        return super().mix_channels(*arguments, **named)

    def part_means(self, *arguments: Any, **named: Any) -> np.ndarray:
        _verify(_check_channels)
        return super().part_means(*arguments, **named)


def verify_all() -> None:
    """All that a fit or a prediction can need."""
    verify_operations()
    for n_lanes in KERNELS:
        for has_wavelet in (False, True):
            _verify(_check_aggregate, n_lanes, has_wavelet)
    _verify(_check_one_series)
    _verify(_check_channels)
    verify_trees()
    verify_families()


def verify_operations() -> None:
    _verify(_check_operations)


def verify_families() -> None:
    """Apart from the others, so that only the multi-scale classifier waits for them to compile."""
    _verify(_check_families)


def verify_trees() -> None:
    """Trees grow on the CPU whatever the backend, so they have a test of their own."""
    _verify(_check_trees)


def verify_paths() -> None:
    _verify(_check_paths)


@cache  # a failure is not kept, so it is raised on every call
def _verify(check: Callable[..., object], *arguments: object) -> None:
    name = f"{check.__name__}{arguments}"
    if read_entry("passed", name):
        return
    try:
        check(*arguments)
    except WrongAnswer as error:
        raise WrongAnswer(
            f"The CPU kernels failed their self-test: {error}. numba has compiled them wrongly for "
            "this processor. Set the environment variable NUMBA_CPU_NAME=generic or install "
            "another version of numba. Please report it, with the output of `rstsf-gpu doctor`."
        ) from None
    write_entry("passed", b"passed", name)


def _check_operations() -> None:
    check_operations(CpuBackend())


def _check_aggregate(n_lanes: int, has_wavelet: bool) -> None:
    n_series = max(n_lanes - 1, 1)
    checks.check_aggregate(CpuBackend(), n_series, checks.LONG if has_wavelet else checks.SHORT)


def _check_one_series() -> None:
    checks.check_paths(CpuBackend())


def _check_families() -> None:
    check_families(CpuBackend())


def _check_channels() -> None:
    checks.check_channels(CpuBackend())


def _check_trees() -> tuple[trees.Nodes, np.ndarray, np.ndarray]:
    """Among noise, one feature parts class 0 from the others. A tree must begin with it."""
    codes = np.repeat(np.arange(3), [20, 9, 11])
    features = np.random.default_rng(0).normal(size=(64, len(codes))).astype(np.float32)
    features[21] = codes > 0
    columns = np.arange(64, dtype=np.int32).reshape(2, 32)
    matrix = aligned_empty((2, len(codes), 32), np.float32)
    CpuBackend().fill_matrix(features, columns, matrix, 0)
    require_close("fill_matrix", matrix, features[columns].transpose(0, 2, 1))

    weights = np.ones(len(codes), np.float32)
    grades = empty_grades(matrix)
    grade(matrix, grades)
    nodes = trees.grow(
        matrix, grades, codes, weights, 64, np.arange(4, dtype=np.uint64), len(codes)
    )
    require_close("a tree's first split", nodes.column[nodes.roots], 21)
    for node in range(len(nodes.column)):
        _check_node(nodes, node, features, codes)
    targets = np.where(codes > 0, 1.0, -1.0) + np.linspace(0, 0.01, len(codes))
    seeds = np.arange(4, dtype=np.uint64)
    by_variance = trees.grow(matrix, grades, codes, weights, 64, seeds, len(codes), targets)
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
