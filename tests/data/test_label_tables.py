"""Labels that are kept in a table of their own: for series, for windows, or for stretches."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from rstsf_gpu import read_dataset, read_recordings

pytestmark = pytest.mark.filterwarnings("error")
SIGNAL = np.random.default_rng(0).normal(size=80).astype(np.float32)  # 8 seconds at 10 Hz
# What each table of stretches below says: 0 to 2.5 s is "nod", and 4.5 to 8 s is "shake".
PER_STEP = ["nod"] * 25 + [None] * 20 + ["shake"] * 35


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "table").write_text(text, "utf-8")
        return tmp_path / "table"

    return table


@pytest.fixture
def sound(tmp_path):
    wavfile.write(tmp_path / "nod.wav", 10, SIGNAL)
    return tmp_path / "nod.wav"


@pytest.fixture
def timed(tmp_path):
    def timed(name, times):
        pd.DataFrame({name: times, "x": SIGNAL}).to_csv(tmp_path / "timed.csv", index=False)
        return tmp_path / "timed.csv"

    return timed


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "takes").mkdir()
    for name in "abc":
        wavfile.write(tmp_path / "takes" / f"{name}.wav", 10, SIGNAL)
    return tmp_path / "takes"


def per_step(path, labels, **options):
    return read_dataset(path, labels=labels, **options)[1].tolist()


STRETCHES = {
    "start and end": "start,end,label\n0,2.5,nod\n4.5,8,shake",
    "in any order": "kind,stop,begin\nshake,8,4.5\nnod,2.5,0",
    "duration": "onset\tduration\ttrial_type\n0\t2.5\tnod\n3\t1\tn/a\n4.5\t3.5\tshake",
    "no header": "0.0\t2.5\tnod\n4.5\t8.0\tshake",
    "no header, a title": "Night 1,,\n0,2.5,nod\n4.5,8,shake",
    "no header, spaces": "0 2.5 nod\n4.5 8 shake",
    "no header, clock times": "0:00,0:02.5,nod\n0:04.5,0:08,shake",
    "decimal commas": "start;end;label\n0,000;2,500;nod\n4,500;8,000;shake",
    "a unit": "Start (ms),End (ms),label\n0,2500,nod\n4500,8000,shake",
    "a unit on the end only": "start,end_ms,label\n0,2500,nod\n4500,8000,shake",
    "two units": "onset_s,duration_ms,label\n0,2500,nod\n4.5,3500,shake",
    "steps": "start_sample,end_sample,label\n0,25,nod\n45,80,shake",
    "steps, named first": "sample_start,sample_end,label\n0,25,nod\n45,80,shake",
    "names that begin alike": "start,total,end,label\n0,1,2.5,nod\n4.5,7,8,shake",
    "among other files": "file,start,end,label\nnod,0,2.5,nod\nb,0,8,nod\nnod,4.5,8,shake",
}


@pytest.mark.parametrize("form", STRETCHES)
def test_every_table_of_stretches_reads_the_same(sound, table, form):
    assert per_step(sound, table(STRETCHES[form])) == PER_STEP


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#REF!\t2.5\tnod\n3\t4\tnod\n4.5\t8\tshake", "line 1: .*'#REF!'"),
        ("start,end,label\n0,2.5,nod\n4.5,,shake", "line 3: the times must"),
        ("0,2.5,nod\n4.5,3.5,shake", "line 2: .*ends before it starts.*duration"),
        ("start,end,label\n100,2500,nod\n4500,8000,shake", "2 of 2 .* outside"),
        ("start,length (samples),label\n0,25,nod\n4.5,35,shake", "only one of .* counts"),
        ("file,start,end,label\na,0,2.5,nod\nb,4.5,8,shake", "'file' does not name .*nod.wav"),
        ("start\tend\tlabel\n1,000\t2,500\tnod", "Set decimal"),
        ("start,end\n0,2.5\n4.5,8", "no column for the labels"),
        ("start,end,label\n", "no rows below its header"),
    ],
)
def test_stretches_that_cannot_be_placed(sound, table, text, message):
    with pytest.raises(ValueError, match=f"table: .*{message}"):
        read_recordings(sound, labels=table(text))


def test_steps_are_not_counted_at_another_rate(sound, table):
    with pytest.raises(ValueError, match="which resample changes"):
        read_recordings(sound, labels=table(STRETCHES["steps"]), resample=20)


def test_overlapping_stretches_are_told(sound, table):
    with pytest.warns(UserWarning, match="line 3: 1 of the stretches start within"):
        labels = per_step(sound, table("start,end,label\n0,8,nod\n2,3,shake"))
    assert labels == ["nod"] * 20 + ["shake"] * 10 + ["nod"] * 50


def test_stretches_go_by_the_recordings_clock(timed, table):
    steps = np.arange(80)
    labels = table("start,end,label\n0,3.5,nod\n5.5,9,shake")  # the first began before the clock
    assert per_step(timed("time_s", 1 + steps / 10), labels) == PER_STEP
    assert per_step(timed("time", 1 + steps / 10), labels) == PER_STEP
    assert per_step(timed("time", 1 + steps / 10), labels, sampling_rate=10) == PER_STEP


def test_stretches_count_from_the_start_if_none_is_on_the_clock(timed, table):
    moments = pd.date_range("2024-03-01 23:59:58", periods=80, freq="100ms")
    assert per_step(timed("time", moments), table(STRETCHES["start and end"])) == PER_STEP
    labels = table("start,end,label\n23:59:58,0:00:00.5,nod\n0:00:02.5,0:00:06,shake")
    assert per_step(timed("time", moments.strftime("%H:%M:%S.%f")), labels) == PER_STEP


def test_stretches_of_several_recordings_with_their_subjects(folder, table):
    text = "file,subject,start,end,label\na,ann,0,4,nod\na,ann,4,8,shake\nc,bob,4,8,nod"
    with pytest.warns(UserWarning, match="3 unlabelled"):
        windows = read_recordings(folder, labels=table(text)).windows("4s")
    assert windows.y.tolist() == ["nod", "shake", "nod"]
    assert windows.groups.tolist() == ["ann", "ann", "bob"]
    with pytest.warns(UserWarning, match="line 3: column 'subject' changes within 'a.wav'"):
        data = read_recordings(folder, labels=table(text.replace("ann,4", "eve,4")))
    assert data.groups is None


def test_one_row_for_each_file_is_a_stretch_only_if_it_is_a_part(folder, table):
    cut_out = table("file,start,end,label\na,0,8,nod\nb,2,10,shake\nc,50,58,nod")
    assert read_recordings(folder, labels=cut_out).y.tolist() == ["nod", "shake", "nod"]
    parts = table("file,start,end,label\na,0,4,nod\nb,4,8,shake\nc,4,8,nod")
    with pytest.warns(UserWarning, match="3 unlabelled"):
        assert read_recordings(folder, labels=parts).windows("4s").times.tolist() == [0, 4, 4]


def test_a_table_of_labels_with_subjects(folder, table):
    labels = table("file,speaker,digit\nc.wav,bob,7\nb.wav,ann,1\na.wav,ann,7")
    data = read_recordings(folder, labels=labels)
    assert data.y.tolist() == [7, 1, 7]
    assert data.groups.tolist() == ["ann", "ann", "bob"]


@pytest.mark.parametrize("above", ["", "label\n", "activity\n", "Night 1\nlabel\n"])
def test_a_label_for_each_window(sound, table, above):
    windows = read_recordings(sound, labels=table(f"{above}y\nn\nn\ny")).windows("2s")
    assert windows.y.tolist() == ["y", "n", "n", "y"]


def test_a_label_for_each_step_beside_its_time(sound, table):
    steps = pd.DataFrame({"label": np.repeat(["nod", "shake"], 40), "time": range(80)})
    assert_array_equal(per_step(sound, table(steps.to_csv(index=False))), steps.label)


def test_the_labels_of_other_files_are_not_those_of_windows(sound, table):
    with pytest.raises(ValueError, match="none of its columns holds the names"):
        read_recordings(sound, labels=table("file,label\na.wav,nod\nb.wav,shake"))


def test_stretches_as_rows_or_as_a_frame(sound):
    rows = [(0, 2.5, "nod"), (3, 4, None), (4.5, 8, "shake")]
    assert per_step(sound, rows) == PER_STEP
    assert per_step(sound, pd.DataFrame(rows, columns=["start", "end", "label"])) == PER_STEP
    with pytest.raises(ValueError, match="rows of different lengths"):
        per_step(sound, [*rows, (8, "nod")])


def test_none_in_a_mapping_is_no_class(folder):
    with pytest.raises(ValueError, match="the label is missing"):
        read_recordings(folder, labels={"a": "nod", "b": None, "c": "shake"})


@pytest.mark.parametrize(
    ("header", "first", "factor"),
    [("start,end", 1.7e12, 1000), ("start (ms),end (ms)", 1.7e12, 1000), ("start,end", 0, 1)],
)
def test_a_clock_whose_unit_only_the_rate_shows(tmp_path, table, header, first, factor):
    steps = np.arange(80)
    stamps = 1.7e12 + 100 * steps + 10_000 * (steps >= 30)  # with a pause of 10 s
    pd.DataFrame({"timestamp": stamps, "x": SIGNAL}).to_csv(tmp_path / "day.csv", index=False)
    a, b, c, d = first + factor * np.array([0, 2.5, 14.5, 18])
    labels = table(f"{header},label\n{a},{b},nod\n{c},{d},shake\n")
    with pytest.warns(UserWarning, match="not evenly spaced"):
        _, y = read_dataset(tmp_path / "day.csv", labels=labels, sampling_rate=10)
    assert y.tolist() == PER_STEP
