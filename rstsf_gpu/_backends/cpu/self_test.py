"""Tests the kernels that this machine's compiler made, since no one can try every CPU and LLVM.

A pass is kept beside the compiled kernels, so it is repeated only when they are built anew.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import xlogy

from rstsf_gpu._backends.checks import WrongAnswer, check_families, check_operations, require_close

from . import CpuBackend, paths, trees
from .cache import read_entry, write_entry
from .simd import aligned_empty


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
def _verify(check: Callable[[], object]) -> None:
    if read_entry("passed", check.__name__):
        return
    try:
        check()
    except WrongAnswer as error:
        raise WrongAnswer(
            f"The CPU kernels failed their self-test: {error}. numba has compiled them wrongly for "
            "this processor. Set the environment variable NUMBA_CPU_NAME=generic or install "
            "another version of numba. Please report it, with the output of `rstsf-gpu doctor`."
        ) from None
    write_entry("passed", b"passed", check.__name__)


def _check_operations() -> None:
    check_operations(CpuBackend())


def _check_families() -> None:
    check_families(CpuBackend())


def _check_trees() -> tuple[trees.Nodes, np.ndarray, np.ndarray]:
    """Among noise, one feature parts class 0 from the others. A tree must begin with it."""
    codes = np.repeat(np.arange(3), [20, 9, 11])
    features = np.random.default_rng(0).normal(size=(32, len(codes))).astype(np.float32)
    features[21] = codes > 0
    columns = np.arange(32, dtype=np.int32).reshape(2, 16)
    matrix = aligned_empty((2, len(codes), 16), np.float32)
    trees.fill_matrix(features, columns, matrix, 0)
    require_close("fill_matrix", matrix, features[columns].transpose(0, 2, 1))

    weights = np.ones(len(codes), np.float32)
    nodes = trees.grow(matrix, codes, weights, 32, np.arange(4, dtype=np.uint64), len(codes))
    require_close("a tree's first split", nodes.column[nodes.roots], 21)
    for node in range(len(nodes.column)):
        _check_node(nodes, node, features, codes)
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
