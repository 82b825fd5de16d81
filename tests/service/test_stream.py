"""A stream gives what the whole recording would get, however it is cut."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import Recordings, RSTSFClassifier, RSTSFRegressor, read_recordings
from tests.helpers import CLASSIFIERS, bursts, detector, shifted, small

pytestmark = pytest.mark.filterwarnings("ignore:.*(unlike the training|left out|evenly spaced)")


def windows(**options):
    return bursts(3, 1500, channel_names=["a", "b"], **options).windows(40, 10)


@cache
def fitted(kind=RSTSFClassifier):
    data = windows()
    return small(kind).fit(data, 1.0 * (data.y == "burst") if kind is RSTSFRegressor else None)


def with_gaps(values, rng):
    values = values.copy()
    for length in 1, 3, 25, 45, 60, 100, 200:
        start = rng.integers(values.shape[1] - length - 1)
        values[[0, 1, slice(None)][rng.integers(3)], start : start + length] = np.nan
    return values


def run(stream, values, rng, times=None, n_cuts=200):
    """The rows, and a detector's episodes. Some chunks are empty."""
    rows, episodes = [], []
    for steps in np.split(
        np.arange(values.shape[1]), np.sort(rng.integers(values.shape[1], size=n_cuts))
    ):
        rows.append(stream.push(values[:, steps], None if times is None else times[steps]))
        episodes += [stream.episodes] if len(getattr(stream, "episodes", ())) else []
    rows.append(stream.close())
    episodes += [stream.episodes] if hasattr(stream, "episodes") else []
    return joined(rows), joined(episodes)


def joined(parts):
    return np.concatenate(parts).view(np.recarray) if len(parts) else None


@pytest.mark.parametrize("kind", [*CLASSIFIERS, RSTSFRegressor])
@pytest.mark.parametrize("n_cuts", [0, 7, 3000])
def test_rows_equal_those_of_the_whole_recording(kind, n_cuts):
    rng, model = np.random.default_rng(n_cuts), fitted(kind)
    values = with_gaps(bursts(1, 1500, seed=1).X[0], rng)
    whole = Recordings([values], sampling_rate=20).windows(40, 10)
    rows, _ = run(model.stream(), values, rng, n_cuts=n_cuts)
    assert_allclose(rows.start, np.arange(147) / 2)
    answers = rows["prediction" if kind is RSTSFRegressor else "p(burst)"]
    assert all("has no values" in fault for fault in rows.fault[np.isnan(answers)])
    rows = rows[~np.isnan(answers)]
    assert_array_equal([rows.start, rows.end], [whole.times, whole.end_times])
    assert_array_equal(rows.novelty, model.novelty(whole))
    assert_array_equal(
        rows["prediction" if kind is RSTSFRegressor else "label"], model.predict(whole)
    )
    if kind is not RSTSFRegressor:
        assert_array_equal(rows["p(calm)"], model.predict_proba(whole)[:, 1])


@pytest.mark.parametrize("seed", range(12))
def test_a_detectors_episodes_equal_those_of_the_whole_file(seed, tmp_path):
    rng = np.random.default_rng(seed)
    length, step = rng.integers(20, 44), [1, 7, 10, 50][seed % 4]
    model = detector(window=length, step=step, live=True, background=None if seed % 2 else "calm")
    model.fit(bursts(3, 1500, channel_names=["a", "b"]))
    model._rule = model._rule._replace(lean=0.5, smoothing=2.0)
    rate = 20 if seed < 6 else [30, 12.5, 80][seed % 3]
    values = with_gaps(bursts(1, 2000, seed=1).resample(rate).X[0], rng)
    times = 1000 + np.arange(values.shape[1]) / rate
    for start in rng.integers(len(times), size=6):
        times[start:] += 60
    pd.DataFrame({"time (s)": times, "a": values[0], "b": values[1]}).to_csv(
        tmp_path / "day.csv", index=False
    )
    whole = read_recordings(tmp_path / "day.csv", resample=20)

    rows, episodes = run(model.stream(sampling_rate=rate), values, rng, times)
    rows = rows[~np.isnan(rows["p(burst)"])]
    assert_allclose(rows.start_time, model.windows(whole).times)
    assert_allclose(rows["p(burst)"], model.predict_proba(whole)[:, 0])
    expected = model.detect(whole)
    opened, closed = episodes[::2], episodes[1::2]
    assert (set(opened.event), set(closed.event)) == ({"open"}, {"close"})
    assert_array_equal(opened.start, closed.start)
    assert_array_equal(closed.label, expected.label)
    for name in "start", "end", "start_time", "end_time", "probability":
        assert_allclose(closed[name], expected[name], atol=1e-5)


def test_an_episode_is_told_at_once_and_ends_when_the_sensor_dies():
    data = bursts(3, 1500)
    stream = detector(live=True).fit(data).stream()
    tone = np.random.default_rng(0).normal(size=(2, 100)) + [[2], [0]] * np.sin(
        1.3 * np.arange(100)
    )
    stream.push(tone)
    assert stream.episodes.event.tolist() == ["open"]
    assert np.isnan(stream.episodes.end[0])
    last = stream.push(np.full((2, 200), np.nan))[-1]
    assert (last.label, last.novelty) == (None, 1)
    assert stream.episodes.event[-1] == "close"
    stream.close()
    assert not len(stream.episodes)
    with pytest.raises(ValueError, match="closed"):
        stream.push(tone)


def test_faults_are_data():
    values = bursts(1, 400, seed=1).X[0].copy()
    values[1, 100:200], values[0, 300:] = 0, 100 * values[0, 300:]
    faults = fitted().stream().push(values).fault
    assert faults[[0, 12, 33]].tolist() == [
        "",
        "channel 'b' is dead: it never changes",
        "channel 'a' has an unfamiliar range",
    ]
    fast = fitted().stream().push(values[:, :40], np.arange(40) / 100)
    assert "do not keep to the sampling rate" in fast.fault[0]


def test_stamps_that_come_in_bursts_are_no_pauses():
    rows = fitted().stream().push(bursts(1, 400, seed=1).X[0], np.arange(400) // 8 * 0.4)
    assert set(rows.fault) == {""}


@pytest.mark.parametrize("indexed", [False, True])
def test_a_frame_is_matched_by_name_and_brings_its_clock(indexed):
    values = bursts(1, 200, seed=1).X[0]
    dates = pd.date_range("2024-03-01", periods=200, freq="50ms")
    frame = pd.DataFrame({"time": dates, "b": values[1], "note": "x", "a": values[0]})
    frame = frame.set_index("time") if indexed else frame
    stream = fitted().stream()
    rows = np.concatenate([stream.push(frame.iloc[i : i + 30]) for i in range(0, 230, 30)])
    assert_array_equal(rows["p(burst)"], fitted().stream().push(values)["p(burst)"])
    assert_array_equal(rows["start_time"], dates[:161:10])


@pytest.mark.parametrize(
    ("chunk", "times", "message"),
    [
        (np.zeros((50, 2)), None, "Transpose"),
        (np.zeros(50), None, r"shape \(2, n_steps\)"),
        (np.full((2, 50), np.inf), None, "infinity"),
        (np.full((2, 50), "x"), None, "real numbers"),
        (pd.DataFrame({"a": [0.0], "c": [0.0]}), None, "leaves 'b' missing"),
        (np.zeros((2, 50)), None, "one kind, or none"),
        (np.zeros((2, 50)), np.arange(49), "one for each"),
        (np.zeros((2, 50)), np.arange(50) / 20, "backwards"),
        (np.zeros((2, 50)), np.full(50, np.nan), "missing"),
    ],
)
def test_a_bad_chunk_leaves_the_stream_as_it_was(chunk, times, message):
    values, clock = bursts(1, 200, seed=1).X[0], np.arange(200) / 20
    stream = fitted().stream()
    first = stream.push(values[:, :55], clock[:55])
    with pytest.raises(ValueError, match=message):
        stream.push(chunk, times)
    rows = np.concatenate([first, stream.push(values[:, 55:], clock[55:])])
    assert rows.tolist() == fitted().stream().push(values, clock).tolist()


def test_a_failed_prediction_leaves_it_too(monkeypatch):
    values, stream = bursts(1, 200, seed=1).X[0], fitted().stream()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(stream, "_assess", lambda _: 1 / 0)
        stream.push(values)
    assert stream.push(values).tolist() == fitted().stream().push(values).tolist()


def test_a_buffer_may_be_filled_again():
    values, buffer, stream = bursts(1, 200, seed=1).X[0], np.empty((2, 4)), fitted().stream()
    rows = []
    for buffer[...] in np.split(values, 50, axis=1):
        rows += stream.push(buffer).tolist()
    assert rows == fitted().stream().push(values).tolist()


@pytest.mark.parametrize("rate", [20, 50])
def test_memory_is_flat(rate):
    stream, rng = fitted().stream(400, sampling_rate=rate), np.random.default_rng(0)
    sizes = []
    tracemalloc.start()
    for i in range(3000):
        stream.push(rng.normal(size=(2, 25)), (25 * i + np.arange(25)) / rate + i // 10 * 9)
        sizes.append(tracemalloc.get_traced_memory()[0] - 40 * i)  # less this list
    tracemalloc.stop()
    assert max(sizes[2000:]) - max(sizes[500:1000]) < 50_000  # the signal is 800,000 bytes


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_streams_share_a_model_across_threads(kind):
    model = small(kind).fit(windows())

    def labels(seed):
        return run(model.stream(), bursts(1, 600, seed=seed).X[0], np.random.default_rng(0))[
            0
        ].tolist()

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(labels, range(12))) == list(map(labels, range(12)))


def test_what_cannot_stream_says_why():
    with pytest.raises(ValueError, match="live=True"):
        detector().fit(bursts(3, 1500)).stream()
    with pytest.raises(ValueError, match="resamples to 10 Hz"):
        small().fit(bursts(2, 1500).resample(10).windows(20)).stream()
    X, y = shifted()
    model = small().fit(X, y)
    with pytest.raises(ValueError, match="Give a step"):
        model.stream()
    assert_array_equal(model.stream(48).push(X.ravel()).label, model.predict(X))


@pytest.mark.parametrize("live", [True, False])
def test_a_dead_sensor_does_not_move_a_detectors_level(live):
    model = detector(live=live).fit(bursts(3, 1500))
    model._rule = model._rule._replace(lean=1.0, smoothing=0.0)
    values = bursts(1, 1000, seed=1).X[0]
    found = []
    for filler in 0, np.nan:
        late = np.hstack([np.full((2, 3000), filler), values])
        found.append(model.predict_proba(Recordings([late]))[-90:, 0])
        if live:
            assert_allclose(model.stream().push(late)["p(burst)"][-90:], found[-1])
    assert_allclose(*found, atol=0.03)  # three windows straddle the edge


@pytest.mark.parametrize("n_rows", [1, 2, 9])
def test_a_frames_rows_are_always_time(n_rows):
    model = small().fit(bursts(2, 1500, channel_names=["x1", "x2"]).windows(40, 10))
    values, stream = bursts(1, 90, seed=1).X[0], model.stream()
    frame = pd.DataFrame({"x1": values[0], "x2": values[1]})
    frame["recorded"] = pd.date_range("2024-03-01", periods=90, freq="50ms", tz="Europe/Paris")
    rows = np.concatenate([stream.push(frame[i : i + n_rows]) for i in range(0, 90, n_rows)])
    assert_array_equal(rows["p(burst)"], model.stream().push(values)["p(burst)"])
    assert rows["start_time"][0] == np.datetime64("2024-02-29T23:00")


def test_clocks_as_devices_give_them():
    values, steps = bursts(1, 200, seed=1).X[0], np.arange(200)
    jitter = np.random.default_rng(0).normal(0, 0.02, 200)
    for times in 1.7e12 + 50 * steps, steps / 20 + jitter:
        stream = fitted().stream()
        rows = np.concatenate([stream.push([], []), stream.push(values, times)])
        assert rows["fault"].tolist() == [""] * 17
    with pytest.raises(ValueError, match="50 s apart, which is not 20 Hz"):
        fitted().stream().push(values, 50 * steps)
