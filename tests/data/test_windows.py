"""`make_windows` against a plain loop."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import make_windows


@pytest.mark.parametrize("seed", range(20))
def test_windows_are_views_with_their_commonest_label(seed):
    rng = np.random.default_rng(seed)
    recording = rng.normal(size=[(50,), (1, 50), (3, 50)][seed % 3])
    labels = rng.choice(list("abc"), 25).repeat(2)
    length, step = rng.integers(1, 51 if seed < 5 else 9), rng.integers(1, 12)
    X, y, starts = make_windows(recording, labels, length=length, step=step)
    assert starts.tolist() == [start for start in range(0, 50, step) if start + length <= 50]
    assert_array_equal(X, [recording[..., start : start + length] for start in starts], strict=True)
    # On a tie, `most_common` keeps the order of first appearance.
    assert y.tolist() == [Counter(labels[s : s + length]).most_common(1)[0][0] for s in starts]
    assert np.shares_memory(X, recording)
    assert not X.flags.writeable


def test_defaults_and_frames():
    frame = pd.DataFrame({"time": range(5), "a": range(5), "b": range(5, 10)})
    X, y, starts = make_windows(frame, length=2)
    assert (X.tolist(), y, starts.tolist()) == ([[[0, 1], [5, 6]], [[2, 3], [7, 8]]], None, [0, 2])
    assert make_windows(frame, "walk", length=2)[1].tolist() == ["walk", "walk"]


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (np.zeros(5), {"length": 6}, "5 steps, too few"),
        (np.zeros(5), {"length": 2.0}, "length must be an integer"),
        (np.zeros(5), {"length": 2, "step": 0}, "step must be"),
        (np.zeros((50, 3)), {"length": 2}, r"recording\.T"),
        (np.zeros((2, 3, 50)), {"length": 2}, "shape"),
        (np.zeros(5), {"length": 2, "labels": [1, 2]}, "each of the 5"),
        (np.zeros(3), {"length": 2, "labels": [1, np.nan, 1]}, "Time step 1 has no usable label"),
    ],
)
def test_mistakes_are_named(recording, options, message):
    with pytest.raises(ValueError, match=message):
        make_windows(recording, **options)
