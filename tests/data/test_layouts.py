"""Tables whose layout must be found from evidence, or else refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import read_dataset

pytestmark = pytest.mark.filterwarnings("error")
X = np.round(np.random.default_rng(0).normal(size=(8, 3, 12)), 3)
y = np.array(["walk", "run"] * 4)
STEPS = [f"t{i}" for i in range(12)]


def write(frame, path, **options):
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_csv(path, index=False, **options)
    return path


@pytest.fixture
def read(tmp_path):
    def read(frame, suffix=".csv", named=True, **options):
        return read_dataset(write(frame, tmp_path / f"data{suffix}", header=named), **options)

    return read


def long(time=range(12), names="xyz"):
    channels = {name: X[:, c].ravel() for c, name in enumerate(names)}
    ids = np.repeat(np.arange(8) + 100, 12)
    return pd.DataFrame({"id": ids, "time": [*time] * 8, **channels, "label": y.repeat(12)})


def wide(**extra):
    return pd.DataFrame(X[:, 0], columns=STEPS).assign(**extra)


def recording(**extra):
    return pd.DataFrame(dict(zip("xyz", np.hstack(X), strict=True))).assign(**extra)


DATES = pd.date_range("2024-01-25", periods=12)
LONG = {
    "plain": long(),
    "by time": long().sort_values("time", kind="stable"),
    "backwards": long().sort_values(["id", "time"], ascending=[True, False]),
    "time stamps": long(pd.date_range("2024-03-01", periods=12, freq="20ms", tz="UTC")),
    "day first": long(DATES.strftime("%d/%m/%Y")),
    "month first": long(DATES.strftime("%m/%d/%Y")),
    "clock": long([f"9:59:{s}" for s in range(48, 60)]),
    "no time": long().drop(columns="time"),
    "unnamed counter": long().rename(columns={"time": "when"}),
    "numbered channels": long(names=["ch1", "ch2", "ch3"]),
    "other names": long(names=["pitch", "roll", "yaw"]).rename(columns={"label": "activity"}),
    "subject and trial": long().assign(id=lambda t: t.id // 2, trial=np.arange(96) // 12 % 2),
    "row ids": long().assign(row_id=range(96)).rename(columns={"time": "measurement_number"}),
}


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("form", LONG)
def test_long_tables(read, form, suffix):
    found, labels = read(LONG[form], suffix)
    assert_array_equal(found, X, strict=True)
    assert_array_equal(labels, y)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_rows_in_any_order_and_of_any_number(read, suffix):
    table = long(names=["value"]).drop(index=[10, 11]).sample(frac=1, random_state=0)
    expected = X[:, 0].copy()
    expected[0, 10:] = np.nan
    order = table.id.unique() - 100
    found, labels = read(table, suffix)
    assert_array_equal(found, expected[order])
    assert_array_equal(labels, y[order])


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx"])
def test_wide_tables_in_other_formats(read, suffix):
    found, labels = read(wide(id=list("abcdefgh"), label=[1, 2] * 4), suffix)
    assert_array_equal(found, X[:, 0], strict=True)
    assert labels.tolist() == [1, 2] * 4


def test_parquet_cells_that_hold_series(read):
    found, _ = read(pd.DataFrame({"a": list(X[:, 0]), "b": list(X[:, 1]), "label": y}), ".parquet")
    assert_array_equal(found, X[:, :2])


def test_a_workbook_with_two_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        wide(label=y)[:4].to_excel(book, sheet_name="train")
        wide(label=y)[4:].to_excel(book, sheet_name="test")
    with pytest.raises(ValueError, match=r"\['train', 'test'\]. Set key"):
        read_dataset(tmp_path / "data.xlsx")
    assert_array_equal(read_dataset(tmp_path / "data.xlsx", key="test")[0], X[4:, 0])


def test_one_recording(read):
    for table in recording(), recording(time=np.arange(96) / 50):
        found, labels = read(table)
        assert_array_equal(found, np.hstack(X)[None])
        assert labels is None
    found, labels = read(recording(time=range(96), label=y.repeat(12)))
    assert_array_equal(found, np.hstack(X)[None])
    assert_array_equal(labels, y.repeat(12))


UNNAMED = long().set_axis(["who", "when", "a", "b", "c", "kind"], axis=1)
COUNTS = pd.DataFrame(np.random.default_rng(0).integers(0, 5, (8, 12)), columns=STEPS)


@pytest.mark.parametrize(
    ("table", "message", "options", "shape"),
    [
        (UNNAMED, "long table.*series_column", {"series_column": "who", "time_column": 1}, X.shape),
        (long(names=["f1", "f2", "f3"]), "may be a long table", {"layout": "long"}, X.shape),
        (long().rename(columns={"id": "who"}), "twice", {"series_column": "who"}, X.shape),
        (long().assign(age=lambda t: t.id), "'age' never changes", {"id_columns": "age"}, X.shape),
        (long().assign(note="fine"), "'note' holds text", {"id_columns": "note"}, X.shape),
        (long(list("abcdefghijkl")), "does not hold numbers", {"time_column": None}, X.shape),
        (recording(kind=np.arange(96) // 24), "labels or a", {"label_column": "kind"}, (1, 3, 96)),
        (wide(label=y, age=30, sex=1), "'age' and.*'sex'", {"id_columns": ["age", "sex"]}, (8, 12)),
        (wide(label=y, age=30), "'age'", {"layout": "wide"}, (8, 13)),
        (wide(target=X[:, 1, 0]), "continuous target", {"label_column": None}, (8, 12)),
        (COUNTS, "'t0' is named and filled like", {"label_column": None}, (8, 12)),
    ],
)
def test_doubt_is_refused_with_the_option_that_settles_it(read, table, message, options, shape):
    with pytest.raises(ValueError, match=message):
        read(table)
    assert read(table, **options)[0].shape == shape


def test_a_long_table_with_no_header(read):
    table = long().assign(label=(y == "run").repeat(12) * 1)
    with pytest.raises(ValueError, match="column 1 counts up for each value of column 0"):
        read(table, named=False)
    found, _ = read(table, named=False, series_column=0, time_column=1, label_column=-1)
    assert_array_equal(found, X)


def test_a_label_that_changes_within_one_of_several_series(read):
    with pytest.raises(ValueError, match="changes within series '100'"):
        read(long().assign(label=np.roll(y.repeat(12), 3)))


def test_dropping_one_column_brings_back_no_other(read):
    table = wide(label=y, id=range(8), age=30)
    assert read(table, id_columns="age")[0].shape == (8, 12)
    with pytest.raises(ValueError, match="'sex'"):
        read(table.assign(sex=1), id_columns="age")
    assert read(wide(label=y, target=1), label_column="label")[0].shape == (8, 12)


def test_names_tell_the_steps_from_the_label(read):
    found, labels = read(COUNTS.assign(churn=[0, 1] * 4))
    assert_array_equal(found, COUNTS)
    assert labels.tolist() == [0, 1] * 4
    assert read(wide())[1] is None
    waves = ["variety", *(1e7 / np.linspace(9000, 4000, 12)).round(1)]
    assert_array_equal(read(wide(kind=y)[["kind", *STEPS]].set_axis(waves, axis=1))[0], X[:, 0])


@pytest.mark.parametrize("pattern", ["{c}{t}", "acc_{c}_{t}", "ch{i}_t{t}"])
def test_channels_side_by_side(read, pattern):
    columns = {
        pattern.format(c=c, i=i, t=t): X[:, i, t] for t in range(12) for i, c in enumerate("xyz")
    }
    table = pd.DataFrame(columns).assign(label=y)
    assert_array_equal(read(table)[0], X)
    assert read(table, layout="wide")[0].shape == (8, 36)


@pytest.mark.parametrize(
    "names",
    [
        STEPS,
        [f"V{i}" for i in range(12)],
        [f"ch{i}" for i in range(12)],
        list(range(4000, 2800, -100)),
        list(DATES.strftime("%d.%m.%Y")),
        list(pd.date_range("2020", periods=12, freq="MS").strftime("%b %Y")),
        list("abcdefghijkl"),
    ],
)
def test_wide_tables_with_dates_and_subjects_stay_wide(read, names):
    table = pd.DataFrame(X[:, 0], columns=names)
    table = table.assign(label=y, date=DATES[:8], subject=[1] * 4 + [2] * 4)
    assert_array_equal(read(table)[0], X[:, 0])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (wide(label="walk"), "only one class"),
        (pd.concat([wide()] * 2).assign(label=range(16)), "nearly a class for each"),
        (
            wide(label=y).rename(
                columns=dict(zip(STEPS, sorted(map(str, range(12))), strict=True))
            ),
            "11 stands before 2",
        ),
        (long([*range(11), 20]), "line 13: .*not evenly spaced"),
    ],
)
def test_what_is_odd_is_questioned(read, table, message):
    with pytest.warns(UserWarning, match=message):
        read(table)


def test_a_constant_first_step_is_no_label(read):
    table = wide(t0=0.0, kind=[0, 1] * 4)
    with pytest.raises(ValueError, match="label_column to -1"):
        read(table, named=False)


def test_rows_that_end_in_a_semicolon(tmp_path):
    write(wide(kind=y)[["kind", *STEPS]], tmp_path / "data", header=False, lineterminator=";\n")
    assert_array_equal(read_dataset(tmp_path / "data")[0], X[:, 0])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'{"series": [1, 2]}', "JSON"),
        (b"[[1.5, 2], [3, 4]]", "JSON"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (b"MATLAB 7.3 MAT-file" + bytes(99), "MAT file is damaged"),
        (b"\x80\x04\x95", "pickle"),
        (b"\x01\0\0\xd8" * 99, "binary data"),
    ],
)
def test_other_formats_are_named(tmp_path, content, name):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(ValueError, match=name):
        read_dataset(tmp_path / "data")


@pytest.mark.parametrize("named", [True, False])
def test_a_first_row_with_a_bad_cell_is_no_title(read, named):
    table = long(names=["value"]).astype({"value": object})
    options = {"series_column": 0, "time_column": 1, "label_column": 3, "named": named}
    table.loc[0, "value"] = "n/a"
    assert_array_equal(read(table, **options)[0].ravel(), [np.nan, *X[:, 0].ravel()[1:]])
    table.loc[0, "value"] = "#DIV/0!"
    with pytest.raises(ValueError, match=f"line {1 + named}: '#DIV/0!' is not a number"):
        read(table, **options)
