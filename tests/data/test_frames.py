"""Frames and labelled arrays give the same model as the plain array."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from sklearn.model_selection import LeaveOneOut, cross_val_score

from rstsf_gpu import load_model
from tests.helpers import polars_frame, shifted, small

values, y = shifted(20, 24, size=3)
X = np.stack([values[::-1] * 2, values, -values], axis=1)
NAMES = ["z", "x", "y"]
DATES = pd.date_range("2024", periods=24, freq="s")


def stacked():
    index = pd.MultiIndex.from_product([range(20, 0, -1), range(24)])
    return pd.DataFrame(np.hstack(X).T, index, NAMES)


FORMS = {
    "multi-index": stacked,
    "multi-index, time first": lambda: stacked().rename_axis(["id", "time"]).swaplevel(),
    "multi-index, backwards": lambda: stacked().sort_index(ascending=False),
    "nested": lambda: pd.DataFrame([[pd.Series(channel) for channel in one] for one in X]),
    "frames": lambda: [pd.DataFrame(one.T, columns=NAMES) for one in X],
    "dated frames": lambda: [pd.DataFrame(one.T, DATES) for one in X],
    "frames with a clock": lambda: [pd.DataFrame(x.T, columns=NAMES).assign(t=DATES) for x in X],
    "aeon's frames": lambda: [pd.DataFrame(one) for one in X],
    "aeon's named frames": lambda: [pd.DataFrame(one, NAMES) for one in X],
    "polars frames": lambda: [polars_frame(one.T, NAMES) for one in X],
    "polars lists": lambda: polars_frame(dict(zip(NAMES, X.swapaxes(0, 1).tolist(), strict=True))),
    "xarray": lambda: xr.DataArray(X, dims=["trial", "sensor", "time"]).transpose("time", ...).T,
    "xarray, channels first": lambda: xr.DataArray(X.swapaxes(0, 1), dims=["channel", "n", "time"]),
    "xarray, time between": lambda: xr.DataArray(X.swapaxes(1, 2), dims=["a", "time", "b"]),
    "xarray, unnamed": lambda: xr.DataArray(X),
    "xarray set": lambda: xr.Dataset({c: (["time", "n"], X[:, i].T) for i, c in enumerate(NAMES)}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_model(form):
    fitted, expected = small().fit(FORMS[form](), y), small().fit(X, y)
    assert_array_equal(fitted.feature_importances_, expected.feature_importances_)
    assert_array_equal(fitted.predict_proba(FORMS[form]()), expected.predict_proba(X))


def test_a_multi_index_may_still_name_the_rows_of_a_wide_frame():
    frame = pd.DataFrame(values, pd.MultiIndex.from_product([range(4), range(5)]))
    assert_array_equal(
        small().fit(frame, y).predict_proba(frame), small().fit(values, y).predict_proba(values)
    )


def test_channels_are_matched_by_name(tmp_path):
    small().fit(stacked(), y).save(tmp_path / "model")
    fitted = load_model(tmp_path / "model")
    assert_array_equal(fitted.predict_proba(stacked()[["x", "y", "z"]]), fitted.predict_proba(X))
    assert any(f"channel {name}" in fitted.explain().describe(1)[0] for name in NAMES)
    with pytest.raises(ValueError, match=r"channels are \['a', 'b', 'c'\]"):
        fitted.predict(stacked().set_axis(list("abc"), axis=1))


def test_torch_tensors():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(X, dtype=torch.bfloat16, requires_grad=True)
    expected = small().fit(tensor.detach().float().numpy(), y).feature_importances_
    for given in tensor, list(tensor):
        assert_array_equal(small().fit(given, torch.tensor(y)).feature_importances_, expected)


@pytest.mark.parametrize("shape", [(128, 6), (50, 20), (12, 3), (100, 64)])
def test_time_before_channels_gets_a_warning(shape):
    walks = np.random.default_rng(0).normal(size=(6, *shape)).cumsum(axis=1)
    with pytest.warns(UserWarning, match="transpose"):
        small(n_intervals=1).fit(walks, y[:6])


@pytest.mark.filterwarnings("error")
def test_many_smooth_channels_get_none():
    small(n_intervals=1).fit(
        np.random.default_rng(0).normal(size=(6, 40, 30)).cumsum(axis=2), y[:6]
    )


@pytest.mark.filterwarnings("ignore:.*stretched")
def test_a_list_with_one_short_series_can_be_cross_validated():
    scores = cross_val_score(small(), [values[0, :20], *values[1:]], y, cv=LeaveOneOut())
    assert scores.mean() > 0.9
