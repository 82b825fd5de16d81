"""Windows are starts in their recordings, and behave as the array that they stand for."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import MultiScaleRSTSFClassifier, Recordings, RSTSFRegressor, RSTSFTransformer
from rstsf_gpu._data.window_array import WindowArray
from tests.helpers import CLASSIFIERS, small

pytestmark = pytest.mark.filterwarnings("ignore:.*windows are left out")


def recordings(lengths=(400, 310, 520), n_channels=3, gaps=True):
    rng = np.random.default_rng(0)
    labels = [np.arange(n) // 70 % 2 for n in lengths]
    X = [rng.normal(size=(n_channels, len(own))) * (1 + own) for own in labels]
    if gaps:
        X[0][:, 100:103] = X[1][0, 50:90] = np.nan
    names = list("xyz")[:n_channels]
    return Recordings(X, labels, groups=range(len(X)), channel_names=names, sampling_rate=10)


@pytest.fixture
def no_copies(monkeypatch):
    """Fails if more than a block is ever cut."""
    cut = WindowArray._values

    def checked(self, filled):
        assert len(self) <= 256
        return cut(self, filled)

    monkeypatch.setattr(WindowArray, "_values", checked)


@pytest.mark.parametrize("seed", range(10))
def test_any_rows_and_channels_equal_slices_of_the_recordings(seed):
    rng = np.random.default_rng(seed)
    data = recordings(gaps=False)
    length, step = rng.integers(1, 60, 2).tolist()
    windows = data.windows(length, step)
    windows = windows[rng.integers(len(windows), size=25)][::-2]
    places = zip(windows.ids, windows.starts, strict=True)
    expected = np.array([data.X[i][:, start : start + length] for i, start in places])
    packed = windows._X.packed()
    assert_array_equal(packed, expected)
    covered = {
        (i, s + k) for i, s in zip(windows.ids, windows.starts, strict=True) for k in range(length)
    }
    assert packed.recordings[0].shape[1] == len(covered)
    assert_array_equal(windows._take_channels([2, 0])._take_channels([1]).X, expected[:, 0])
    assert_array_equal(windows.X, expected)


def test_X_is_an_array_that_keeps_what_is_done_to_it():
    data = recordings(gaps=False)
    windows = data.windows(20)
    windows.X[0] = 7
    assert (windows[:1].X == 7).all()
    assert not (data.X[0] == 7).any()
    windows.X = windows.X[:, :2]
    assert windows.shape[1] == 2
    alone = data[:1].windows(20, 1)
    assert np.shares_memory(alone[::3].X, data.X[0])
    assert alone[[0, 1]].X.flags.writeable


@pytest.mark.parametrize("kind", [*CLASSIFIERS, RSTSFRegressor, RSTSFTransformer])
def test_each_estimator_gives_what_it_gives_for_the_array(kind, no_copies):
    windows = recordings().windows(30, 2)
    copied = windows._with(X=np.array(list(windows._X)))
    is_model = kind is not RSTSFTransformer
    found = []
    for data in windows, copied:
        fitted = small(kind).fit(data) if is_model else kind(2, random_state=0).fit(data)
        found.append(fitted.predict(data) if is_model else fitted.transform(data))
        if is_model:
            found[-1] = np.c_[found[-1], fitted.explain().contributions(data).values]
    assert_array_equal(*found)
    assert isinstance(windows._X, WindowArray)
    assert_array_equal(windows.folds(3)[1][1], copied.folds(3)[1][1])


def test_other_backends_cut_the_same_windows(other_backend):
    windows = recordings().windows(24, 5)
    fitted = small(n_intervals=1).fit(windows)
    for rows in (
        np.arange(10, 20),
        np.r_[150:160, 5, 151, 2],
        np.array([0, 100]),
    ):  # the first has gaps
        expected = fitted.set_params(backend="cpu").predict_proba(windows[rows])
        found = fitted.set_params(backend=other_backend).predict_proba(windows[rows])
        assert_allclose(found, expected, atol=1e-6)


def test_steps_that_windows_share_go_to_a_device_once(cupy, monkeypatch):
    from rstsf_gpu._running.devices import get_backend

    device, sent = get_backend("cuda"), []
    windows = recordings(gaps=False).windows(64, 4)

    def upload(array):
        sent.append(array.nbytes)
        return device.to_device(array)

    assert_array_equal(device.to_host(windows._X.cut_on(device, upload)), windows.X)
    assert sum(sent) < 1.25 * 8 * 3 * 1230


def test_windows_take_no_room_through_folds_and_pickles():
    data = Recordings(np.random.default_rng(0).normal(size=(4, 2, 50_000)), [0, 1, 0, 1])
    tracemalloc.start()
    windows = data.windows(5000, 100)  # as an array, 144 MB
    train, _ = windows.folds(2)[0]
    size = len(pickle.dumps(windows[train]))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size < 1.1 * data.X.nbytes
    assert peak < 5 * data.X.nbytes


def test_the_limit_on_a_series_is_for_estimators():
    day = Recordings(np.broadcast_to(np.float32(1), (1, 86_400 * 256)), ["a"], sampling_rate=256)
    assert day.windows("30s", "1s").shape == (86_371, 7680)
    with pytest.raises(ValueError, match="time steps; the limit is"):
        small(MultiScaleRSTSFClassifier).fit(day)


def test_a_long_recording_is_guarded_without_a_copy():
    X = np.random.default_rng(0).standard_normal((1, 3, 2_000_000), np.float32)
    tracemalloc.start()
    Recordings(X, ["calm"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
    X[0, 2] = np.arange(X.shape[-1]) % 300_000
    with pytest.warns(UserWarning, match="channel 2 only rises"):
        Recordings(X, ["calm"])
