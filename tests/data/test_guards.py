"""What would make a score too good is left out or questioned, in whatever form it comes."""

import numpy as np
import pandas as pd
import pytest

from rstsf_gpu import Recordings, make_windows, read_dataset, read_recordings
from tests.helpers import small

pytestmark = pytest.mark.filterwarnings("error")
y = np.arange(12) % 3
STEPS = np.arange(80)
LEAKS = {
    "only rises": lambda i: 1.7e12 + 9000 * i + 20 * STEPS,
    "only rises, as": lambda i: (STEPS + i) % 64,
    "gives the label away": lambda i: np.full(80, y[i] + 10),
    "gives the label away: it": lambda i: np.full(80, i % 6),  # two codes for each class
}


def frames(extra):
    noise = np.random.default_rng(0).normal(size=(12, 80, 2))
    return [pd.DataFrame(one, columns=["x", "z"]).assign(w=extra(i)) for i, one in enumerate(noise)]


def write(folder, extra):
    for i, frame in enumerate(frames(extra)):
        (folder / str(y[i])).mkdir(exist_ok=True)
        frame.to_csv(folder / str(y[i]) / f"{i}.csv", index_label="time")


@pytest.mark.parametrize("finding", LEAKS)
def test_a_leaking_column_is_left_out_unless_it_is_asked_for(tmp_path, finding):
    write(tmp_path, LEAKS[finding])
    with pytest.warns(UserWarning, match=f"'w' {finding}.*left out; set channels"):
        assert read_recordings(tmp_path).channel_names == ("x", "z")
    assert read_dataset(tmp_path, channels=["w", "x", "z"])[0].shape == (12, 3, 80)


@pytest.mark.parametrize("finding", LEAKS)
def test_arrays_and_frames_are_questioned(tmp_path, finding):
    given = frames(LEAKS[finding])
    X = np.array(given).swapaxes(1, 2)
    np.savez(tmp_path / "set.npz", X=X, y=y)
    for use in (
        lambda: read_recordings(tmp_path / "set.npz"),
        lambda: Recordings(X, y),
        lambda: small().fit(given, y),
    ):
        with pytest.warns(UserWarning, match=f"channel (2|'w') {finding}"):
            use()


@pytest.mark.parametrize(
    "extra",
    [
        lambda i: np.zeros(80),
        lambda i: np.full(80, i),
        lambda i: np.full(80, i // 6),
        lambda i: 9 + i < STEPS,
    ],
)
def test_a_dead_or_steady_channel_is_no_leak(extra):
    Recordings(np.array(frames(extra), float).swapaxes(1, 2), y)


def test_a_sum_that_rises_unevenly_is_kept(tmp_path):
    write(tmp_path, lambda i: np.random.default_rng(i).exponential(size=80).cumsum())
    with pytest.warns(UserWarning, match="'w' only rises.*to confirm it"):
        assert read_recordings(tmp_path).shape == (12, 3, 80)


def test_a_frame_that_still_has_its_labels():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=["x", "z"])
    frame["label"] = np.arange(400) // 50 % 2
    with pytest.warns(UserWarning, match="'label' gives the label away"):
        make_windows(frame, frame.label, length=25)
    with pytest.warns(UserWarning, match="time step 2 .* gives the label away"):
        small().fit(frame, frame.label)


def test_rows_that_are_one_recording():
    noise, labels = np.random.default_rng(0).normal(size=(600, 5)), np.arange(600) // 100 % 2
    with pytest.warns(UserWarning, match="time steps of one recording"):
        small().fit(pd.DataFrame(noise.cumsum(axis=0)), labels)
    small().fit(pd.DataFrame(noise.cumsum(axis=1) + 50 * labels[:, None]), labels)


def test_labels_that_differ_only_in_case(tmp_path):
    np.savez(tmp_path / "set.npz", X=np.eye(3), y=["dog", "cat", "DOG"])
    with pytest.warns(UserWarning, match="spelt alike"):
        read_recordings(tmp_path / "set.npz", layout="wide")
    with pytest.warns(UserWarning, match="'dog', 'DOG' are spelt alike"):
        Recordings(np.eye(3), ["dog", "cat", "DOG"])


@pytest.mark.parametrize("n_classes", [2, 3, 4])
def test_a_leak_is_found_among_many_series_whose_classes_take_turns(n_classes):
    labels = np.arange(256 * n_classes) % n_classes
    X = np.random.default_rng(0).normal(size=(len(labels), 2, 20))
    X[:, 1] = labels[:, None]
    with pytest.warns(UserWarning, match="channel 1 gives the label away"):
        Recordings(X, labels)


@pytest.mark.parametrize("name", ["subject", "speaker", "trial_id"])
def test_a_frame_that_still_says_whose_each_row_is(name):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 9))).add_prefix("t")
    frame[name] = np.arange(12) // 2
    with pytest.warns(UserWarning, match=f"read as time steps, '{name}' among them"):
        Recordings(frame, y)
    with pytest.warns(UserWarning, match=f"'{name}' among them"):
        fitted = small().fit(frame, y)
    fitted.predict(frame)


@pytest.mark.parametrize(
    ("finding", "values"),
    [("rises", np.arange(400) // 7), ("rises", np.arange(400) // 20), ("falls", -np.arange(400))],
)
def test_a_slow_counter_or_a_battery_is_questioned_and_kept(tmp_path, finding, values):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=["x", "z"])
    frame.assign(w=values).to_csv(tmp_path / "day.csv", index=False)
    with pytest.warns(UserWarning, match=f"'w' only {finding}.*to confirm it"):
        data = read_recordings(tmp_path / "day.csv", label_column=None)
    assert data.channel_names == ("x", "z", "w")
