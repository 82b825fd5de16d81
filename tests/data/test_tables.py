"""Tables that know their subjects, sensors, times and stretches."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import read_recordings

pytestmark = pytest.mark.filterwarnings("error")
X = np.round(np.random.default_rng(0).normal(size=(4, 2, 12)), 3)
y = np.array(["walk", "run"] * 2)
SIGNAL = np.hstack(X)  # (2, 48)


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "data").write_text(text, "utf-8")
        return read_recordings(tmp_path / "data", **options)

    return read


def bare(table):
    return table.to_csv(index=False, header=False)


def recording(**columns):
    return pd.DataFrame({"x": SIGNAL[0], "z": SIGNAL[1], **columns})


def long(**columns):
    return recording(id=np.arange(48) // 12, time=np.arange(48) % 12, label=y.repeat(12)).assign(
        **columns
    )


def by_sensor():
    table = long().rename(columns={"x": "flow", "z": "heat"})
    return table.melt(["id", "time", "label"], var_name="sensor")


SENSORS = {
    "one after the other": by_sensor(),
    "taking turns": by_sensor().sort_values(["id", "time"], kind="stable"),
    "on their own clocks": by_sensor().assign(time=lambda t: 10 * t.time + (t.sensor == "heat")),
}


@pytest.mark.parametrize("form", SENSORS)
def test_a_sensor_column_gives_the_channels(read, form):
    data = read(SENSORS[form])
    assert_array_equal(data.X, X)
    assert_array_equal(data.y, y)
    assert data.channel_names == ("flow", "heat")
    assert data.ids.tolist() == ["0", "1", "2", "3"]


def test_a_sensor_column_of_any_name(read):
    table = by_sensor().rename(columns={"sensor": "probe"})
    with pytest.raises(ValueError, match="channel_column"):
        read(table)
    assert_array_equal(read(table, channel_column="probe", channels=["heat"]).X, X[:, 1])


def test_a_subject_column_gives_the_groups(read):
    people = ["ann", "ann", "bob", "bob"]
    wide = pd.DataFrame(X[:, 0]).add_prefix("t").assign(label=y, subject=people)
    for table, values in (wide, X[:, 0]), (long(subject=np.repeat(people, 12)), X):
        data = read(table)
        assert_array_equal(data.X, values)
        assert data.groups.tolist() == people
        assert read(table, group_column=None).groups is None
        renamed = table.rename(columns={"subject": "rig"})
        assert read(renamed, group_column="rig").groups.tolist() == people


@pytest.mark.parametrize(
    ("name", "tick", "rate"),
    [
        ("Time (s)", 0.02, 50),
        ("time_ms", 20, 50),
        ("t [µs]", 500, 2000),
        ("time", 20, None),
        ("Time\uff08ms\uff09", 20, 50),
    ],
)
def test_a_time_with_a_unit_gives_the_rate(read, name, tick, rate):
    data = read(recording(**{name: tick * np.arange(100, 148)}))
    assert_array_equal(data.X[0], SIGNAL)
    assert data.sampling_rate == rate
    assert_allclose(data.windows(24).times, [100 * tick, 124 * tick])


def test_a_partly_labelled_recording(read):
    data = read(recording(label=np.repeat(["walk", "", "run", ""], 12)))
    with pytest.warns(UserWarning, match="2 unlabelled"):
        windows = data.windows(12)
    assert_array_equal(windows.X, X[::2])
    assert windows.y.tolist() == ["walk", "run"]


def test_a_channel_called_y(read):
    data = read(pd.DataFrame({"time": range(48), "y": SIGNAL[0], "pressure": SIGNAL[1]}))
    assert_array_equal(data.X[0], SIGNAL)
    assert data.channel_names == ("y", "pressure")
    data = read(pd.DataFrame({"time": range(48), "y": y.repeat(12), "pressure": SIGNAL[1]}))
    assert_array_equal(data.windows(12).y, y)


@pytest.mark.parametrize(
    ("above", "name"),
    [
        ("Model,Z100\nPoint Format,Y\nSample Interval,1e-4\nLabel,\nTIME,CH1", "CH1"),
        ("Label,probe\nPoint Format,Y\nTIME,CH1", "CH1"),
        ("Point Format,Y\nRecord Length,48\nZeit,Spannung", "Spannung"),
        ("Time,CH1\nms,mV", "CH1"),
    ],
)
def test_the_header_among_settings_and_units(read, above, name):
    data = read(f"{above}\n{bare(pd.DataFrame({'t': range(48), 'v': SIGNAL[0]}))}", layout="long")
    assert_array_equal(data.X, SIGNAL[:1])
    assert data.channel_names == (name,)


def test_a_heading_with_nothing_below_it_is_no_channel(read):
    rows = bare(pd.DataFrame({"t": range(48), "v": SIGNAL[0], "": None}))
    data = read(f"X,CH1,Start,Increment,\nSequence,Volt,-2.0e-03,1.0e-04\n{rows}")
    assert_array_equal(data.X, SIGNAL[:1])
    assert data.channel_names == ("CH1",)


def test_whole_numbered_samples_are_not_taken_for_the_labels(read):
    counts = pd.DataFrame(np.random.default_rng(0).normal(512, 20, (300, 12)).astype(int))
    with pytest.raises(ValueError, match="label_column to -1"):
        read(bare(counts.assign(kind=np.arange(300) % 2)))
    with pytest.warns(UserWarning, match="like the time step beside it.*label_column"):
        read(bare(counts))
    many_classes = np.arange(300) % 60
    counts.insert(0, "kind", many_classes)
    assert_array_equal(read(bare(counts.assign(last=np.arange(300) % 7 % 2))).y, many_classes)


def test_a_column_of_clock_times_is_never_the_label(read):
    stamps = np.array([f"09:15:{t / 100:06.3f}" for t in range(48)])
    with pytest.raises(ValueError, match="layout='long'"):
        read(bare(recording(clock=stamps)))
    assert read(bare(recording(clock=stamps)), layout="long").sampling_rate == 100
    in_bursts = bare(recording(clock=stamps[::4].repeat(4)))
    with pytest.raises(ValueError, match="time_column to None"):
        read(in_bursts, layout="long")
    data = read(in_bursts, layout="long", time_column=None)
    assert_array_equal(data.X[0], SIGNAL)
    assert "no labels" in repr(data)


def test_times_of_day_go_on_past_midnight(read):
    moments = pd.date_range("2024-03-01 23:59:40", periods=48, freq="s")
    data = read(recording(time=moments.strftime("%H:%M:%S")))
    assert_array_equal(data.X[0], SIGNAL)
    assert data.sampling_rate == 1


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%dT%H:%M:%SZ", "%d-%b-%Y %H:%M:%S", "%d %b %Y %H:%M", "%m/%d/%Y %I:%M %p"]
)
def test_dates_as_programs_write_them(read, spelling):
    moments = pd.date_range("2024-03-31 06:00", periods=48, freq="30min")
    data = read(recording(time=moments.strftime(spelling)))
    assert_array_equal(data.X[0], SIGNAL)
    assert_array_equal(data.windows(1).times, moments)


@pytest.mark.parametrize("cell", ["", "Total", "#DIV/0!", "-1e308"])
def test_a_bad_time_is_named_with_its_line(read, cell):
    with pytest.raises(ValueError, match=f"line 9: column 'time' .* has '{cell}'"):
        read(recording(time=[*range(7), cell, *range(8, 48)]))


def test_a_sensor_that_one_series_lacks(read):
    table = by_sensor().query("id != 2 or sensor != 'heat'")
    with pytest.raises(ValueError, match=r"series '2' has no rows for the sensor 'heat'.*channels"):
        read(table)
    assert_array_equal(read(table, channels=["flow"]).X, X[:, 0])


def test_sensors_must_agree_on_the_label(read):
    table = by_sensor()
    table.loc[(table.id == 2) & (table.sensor == "heat"), "label"] = "run"
    with pytest.raises(ValueError, match="sensors of series '2' differ in column 'label'"):
        read(table)


def test_several_partly_labelled_recordings(read):
    step = np.arange(48) % 12
    with pytest.warns(UserWarning, match="4 unlabelled"):
        windows = read(long(label=np.where(step < 6, "", y.repeat(12)))).windows(6)
    assert_array_equal(windows.X, X[..., 6:])
    assert_array_equal(windows.y, y)
    for blank in np.arange(48) == 13, step > 0, np.arange(48) >= 36:
        with pytest.raises(ValueError, match=f"line {blank.argmax() + 2}: the label is missing"):
            read(long(label=np.where(blank, "", y.repeat(12))))


@pytest.mark.parametrize(
    "values", [np.random.default_rng(0).integers(0, 5, 192), SIGNAL[0].repeat(4)]
)
def test_a_coarse_or_slow_channel_called_y(tmp_path, values):
    table = pd.DataFrame({"time": range(192), "y": values, "pressure": np.tile(SIGNAL[1], 4)})
    table.to_csv(tmp_path / "take.csv", index=False)
    assert_array_equal(read_recordings(tmp_path).X[0], [values, table.pressure])


def arff(table, **kinds):
    lines = [f"@attribute {name} {kinds.get(name, 'numeric')}\n" for name in table]
    return "@relation lamp\n" + "".join(lines) + "@data\n" + bare(table)


def test_arff_as_a_recording(read):
    text = arff(recording(lit=np.repeat(["0", "?", "1", "0"], 12)), lit="{0,1}")
    data = read(text, layout="long")
    assert data.channel_names == ("x", "z")
    with pytest.warns(UserWarning, match="1 unlabelled"):
        windows = data.windows(12)
    assert_array_equal(windows.X, X[[0, 2, 3]])
    assert windows.y.tolist() == [0, 1, 0]
    assert_array_equal(read(text, layout="long", label_column=None).X[0], SIGNAL)
    with pytest.raises(ValueError, match="line 30: '1' is not one of the labels"):
        read(text.replace("{0,1}", "{0,2}"), layout="long")


def test_arff_with_subjects_and_times(read):
    table = recording(time_ms=np.arange(48) % 12 * 20, gait=y.repeat(12))
    table["subject"] = np.repeat(list("abcd"), 12)
    data = read(arff(table, gait="{walk,run}", subject="{a,b,c,d}"), layout="long")
    assert_array_equal(data.X, X)
    assert_array_equal(data.y, y)
    assert data.groups.tolist() == list("abcd")
    assert data.sampling_rate == 50


def test_a_small_long_table_cannot_ask_for_a_huge_array(read):
    ragged = "1.5\n1,2\n" * 2000 + "1," * 4000 + "1"
    with pytest.raises(ValueError, match="filling 4,001 rows to the widest"):
        read(ragged, layout="long")
    rows = [f"{t},fast,1\n" for t in range(20_000)] + [f"0,s{i},1\n" for i in range(2000)]
    with pytest.raises(ValueError, match="bringing 2,001 sensors"):
        read("time,sensor,value\n" + "".join(rows), channel_column="sensor")


def test_the_largest_numbers_draw_no_warning(read):
    values = np.where(SIGNAL > 0, 1e308, -1e308)
    assert_array_equal(read(recording(x=values[0], z=values[1])).X[0], values)
    rows = values.reshape(12, 8)
    assert_array_equal(read(bare(pd.DataFrame(rows)), label_column=None).X, rows)


@pytest.mark.parametrize("name", ["user", "participant"])
def test_a_subject_gives_the_groups_where_only_its_values_show_the_label(read, name):
    table = long(**{name: np.arange(48) // 24}).rename(columns={"label": "activity"})
    data = read(table)
    assert (data.y.tolist(), data.groups.tolist()) == (y.tolist(), [0, 0, 1, 1])


def test_group_column_holds_beside_labels_that_are_kept_apart(read):
    table = long(subject=np.arange(48) // 24).drop(columns="label")
    assert read(table, labels=y).groups.tolist() == [0, 0, 1, 1]
    assert read(table, labels=y, group_column=None).groups is None
    table = table.rename(columns={"subject": "site"})
    assert read(table, labels=y, group_column="site").groups.tolist() == [0, 0, 1, 1]


def test_a_series_of_labels_goes_by_its_index_if_that_has_the_ids(read):
    table = long().drop(columns="label")
    backwards = pd.Series(y)[::-1]
    assert_array_equal(read(table, labels=backwards).y, y[::-1])
    assert_array_equal(read(table, labels=backwards.rename_axis("id")).y, y)
    table["id"] = table.id.map("take{}".format)
    assert_array_equal(read(table, labels=backwards.rename("take{}".format)).y, y)


STEPS = np.arange(2000)


@pytest.mark.parametrize(
    ("stamps", "rate", "n_windows"),
    [
        (np.round(STEPS / 0.7), 700, 100),
        (np.round(STEPS / 0.8), 800, 100),
        (np.round(STEPS / 1.024), 1024, 100),
        (STEPS // 5 * 100 + STEPS % 5, 50, 100),  # in bursts
        (STEPS * 10 + STEPS // 150 * 10, 100, 100),  # a few samples are lost
        (STEPS * 10 + STEPS // 10 * 60_000, 100, 0),  # a short look every minute
    ],
)
def test_the_rate_from_uneven_stamps(read, stamps, rate, n_windows):
    with pytest.warns(UserWarning, match="not evenly spaced"):
        data = read(pd.DataFrame({"time_ms": stamps, "x": np.sin(STEPS)}))
    assert_allclose(data.sampling_rate, rate, rtol=0.003)
    if n_windows:
        assert len(data.windows(20)) == n_windows
    else:
        with pytest.raises(ValueError, match="100 across a pause"):
            data.windows(20)


def test_series_of_one_table_that_differ_in_their_rate(read):
    steps = np.arange(48)
    with pytest.warns(UserWarning, match="differ in their rate, with steps of 10 to 20"):
        read(long(time=steps % 12 * np.where(steps < 12, 10, 20)))


def test_times_as_pandas_writes_a_timedelta(read):
    data = read(recording(time=pd.to_timedelta(86_399_500 + 20 * np.arange(48), "ms")))
    assert data.sampling_rate == 50
    assert_allclose(data.windows(24).times, [86_399.5, 86_399.98])


def test_refusals_say_what_there_is(read):
    with pytest.raises(TypeError, match="Expected a path; got DataFrame"):
        read_recordings(recording())
    with pytest.raises(ValueError, match=r"the header has 'x', 'z'\.$"):
        read(recording(), label_column="label")
    with pytest.raises(ValueError, match="48 labels for 1 series of 24 time steps"):
        read(recording(), labels=y.repeat(12), sampling_rate=2, resample=1)


def test_a_channel_that_is_named_like_a_subject(read):
    table = recording(machine=np.cos(range(48)), label="walk")
    with pytest.warns(UserWarning, match="'machine' changes within a series.*left out"):
        assert read(table).channel_names == ("x", "z")
    assert read(table, group_column=None).channel_names == ("x", "z", "machine")
