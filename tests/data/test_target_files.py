"""Files read with `regression=True`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from rstsf_gpu import read_dataset, read_recordings
from rstsf_gpu._files.matching import read_like
from tests.data.test_folders import write_wav
from tests.data.test_layouts import write

pytestmark = pytest.mark.filterwarnings("error")
X = np.round(np.random.default_rng(0).normal(size=(8, 12)), 3)
y = np.array([72, 61.5, 88, 95, 70, 64, 120, 59])  # one fraction, which is no stray class
NAMES = [f"s{i}" for i in range(8)]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def save(tmp_path):
    return lambda frame, name="data.csv", **options: write(frame, tmp_path / name, **options)


def read(path, **options):
    return read_recordings(path, regression=True, **options)


def check(data, targets=y, values=X):
    assert data.y.dtype == np.float64
    assert_array_equal(data.y, targets)
    assert_array_equal(data.X, values)


def wide(**extra):
    return pd.DataFrame(X).add_prefix("t").assign(**extra)


def long(**extra):
    columns = {name: np.resize(np.repeat(own, 96 // len(own)), 96) for name, own in extra.items()}
    steps = {"id": np.repeat(NAMES, 12), "time": [*range(12)] * 8, "ppg": X.ravel()}
    return pd.DataFrame(steps | columns)


def with_third(value):
    return np.array([*y[:2], value, *y[3:]], object)


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("name", ["target", "y", "bpm"])
@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_a_column(save, layout, name, suffix):
    check(read(save(layout(**{name: y}), f"data{suffix}")))


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("separator", ";,\t")
def test_decimal_commas(save, layout, separator):
    check(read(save(layout(bpm=y), sep=separator, decimal=",")))


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("targets", [np.arange(8), np.full(8, 3), y * 1e-9, y * -1e12])
def test_any_numbers_will_do(save, layout, targets):
    check(read(save(layout(target=targets))), targets)


@pytest.mark.parametrize(("layout", "line"), [(wide, 4), (long, 26)])
@pytest.mark.parametrize("bad", ["high", "inf", "1e999", "1_0"])
def test_a_bad_target_names_its_line(save, layout, line, bad):
    with pytest.raises(ValueError, match=f"data.csv: line {line}: the target '{bad}' is not a fin"):
        read(save(layout(target=with_third(bad))))


@pytest.mark.parametrize("gap", ["", "NA", "?"])
def test_a_missing_target_names_its_series(save, gap):
    for frame in (wide(id=NAMES, bpm=with_third(gap)), long(target=with_third(gap))):
        with pytest.raises(ValueError, match=r"data.csv: series 's2' has no target in column"):
            read(save(frame))
    frame = long(target=y)
    frame.loc[30, "target"] = np.nan
    with pytest.raises(ValueError, match="line 32: the target of series 's2' is missing"):
        read(save(frame))


def test_a_row_of_totals_is_no_series(save):
    for frame in (wide(id=NAMES, bpm=y), long(bpm=y)):
        frame.loc[len(frame)] = {**frame.sum(numeric_only=True), "id": "Total"}
        with pytest.raises(ValueError, match="'Total', looks like a row of totals"):
            read(save(frame))


def test_a_table_may_have_no_targets(save):
    for frame in (wide(), wide(target=np.nan), long(), long(target=[np.nan])):
        values, targets = read_dataset(save(frame), regression=True)
        assert targets is None
        assert_array_equal(values, X)


def test_two_possible_columns_are_refused(save):
    ages = np.arange(8) * 3 + 20
    first = wide(bpm=y)
    first.insert(0, "age", ages)
    for options in ({}, {"layout": "wide"}):
        with pytest.raises(ValueError, match=r"'age' and column 'bpm'.*label_column"):
            read(save(first), **options)
    with pytest.raises(ValueError, match=r"never changes within a series.*label_column"):
        read(save(long(age=ages, bpm=y)))
    with pytest.warns(UserWarning, match="column 'age' is read as the target"):
        read(save(long(age=ages, bpm=X[::-1].ravel())))
    check(read(save(first), label_column="bpm", id_columns="age"))


def test_a_subject_is_a_group_and_no_target(save):
    data = read(save(wide(speaker=np.arange(8) // 2, bpm=y)))
    check(data)
    assert data.groups.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


def test_with_no_header_the_target_must_stand_apart():
    np.savetxt("first.txt", np.column_stack([y, X]))
    check(read("first.txt"))
    np.savetxt("last.txt", np.column_stack([X, y]))
    with pytest.raises(ValueError, match="Set label_column to -1 or to 0"):
        read("last.txt")
    check(read("last.txt", label_column=-1))
    np.savetxt("none.txt", X)
    with pytest.warns(UserWarning, match="only because it comes first"):
        read("none.txt")
    np.savetxt("counted.txt", np.column_stack([range(8), y, X]))
    with pytest.raises(ValueError, match="counts the rows"):
        read("counted.txt")


def test_a_header_of_wavelengths(save):
    check(read(save(pd.DataFrame(X, columns=850.5 + np.arange(12) ** 2).assign(fat=y))))


@pytest.mark.parametrize("name", ["target", "y"])
def test_a_target_for_each_step(save, name):
    steps = np.round(np.random.default_rng(1).uniform(60, 90, 96), 2)
    path = save(pd.DataFrame({"time": range(96), "a": X.ravel(), "b": X.T.ravel(), name: steps}))
    assert_array_equal(read_dataset(path, regression=True)[1], steps)
    windows = read(path).windows(12)
    assert windows.channel_names == ("a", "b")
    assert_allclose(windows.y, steps.reshape(8, 12).mean(axis=1))


def test_a_column_that_copies_the_target_is_left_out(save):
    with pytest.warns(UserWarning, match=r"'hz' gives the target away.*left out"):
        data = read(save(long(target=X[::-1].ravel(), hz=X[::-1].ravel() / 60)))
    assert data.channel_names == ("ppg",)


def test_targets_kept_apart(save, tmp_path):
    path = save(wide(id=NAMES))
    table = pd.DataFrame({"id": NAMES, "subject": [1, 2] * 4, "bpm": y})[::-1]
    np.save("y.npy", y.astype(np.float32))
    lists = [y, y.tolist(), "y.npy", save(table[["bpm"]][::-1], "list.csv", sep=";", decimal=",")]
    tables = [table, save(table, "a.csv"), save(table, "b.csv", sep=";", decimal=",")]
    for labels in (*lists, *tables, dict(zip(NAMES, y, strict=True))):
        check(read(path, labels=labels))
    (tmp_path / "commas.csv").write_text("bpm\n" + "".join(f"{i},5\n" for i in range(8)))
    check(read(path, labels="commas.csv"), np.arange(8) + 0.5)
    with pytest.raises(ValueError, match="2 columns that may be the label"):
        read(path, labels=table.assign(**{"class": [0, 1] * 4}))
    with pytest.raises(ValueError, match="no column for the labels"):
        read(path, labels=table[["id", "subject"]])
    with pytest.raises(ValueError, match="series 's2' has no target in the table"):
        read(path, labels=table.assign(bpm=with_third(None)[::-1]))
    with pytest.raises(ValueError, match=r"c.csv: line 7: the target 'high'"):
        read(path, labels=save(table.assign(bpm=with_third("high")[::-1]), "c.csv"))


def test_stretches_and_windows_of_one_recording(tmp_path):
    np.save("signal.npy", X.ravel())
    (tmp_path / "spans.csv").write_text("start;end;bpm\n0;1,5;60\n1,5;4;80,5\n4;6;NA\n6;8;70\n")
    with pytest.warns(UserWarning, match="1 unlabelled"):
        windows = read("signal.npy", labels="spans.csv", sampling_rate=12).windows("2s")
    assert windows.y.tolist() == [0.75 * 60 + 0.25 * 80.5, 80.5, 70]
    (tmp_path / "each.csv").write_text("bpm\n60\n70.5\n80\n")
    assert read("signal.npy", labels="each.csv").windows(32).y.tolist() == [60, 70.5, 80]


@pytest.mark.parametrize("field", ["label", "target"])
def test_a_field_of_a_pattern(tmp_path, field):
    (tmp_path / "sounds").mkdir()
    for name in ("072bpm_a", "61,5bpm_b", "88.25bpm_c"):
        write_wav(tmp_path / "sounds" / f"{name}.wav", X[:1] / 4)
    pattern = f"{{{field}}}bpm_*.wav"
    assert read("sounds", pattern=pattern).y.tolist() == [61.5, 72, 88.25]
    write_wav(tmp_path / "sounds" / "fastbpm_d.wav", X[:1] / 4)
    with pytest.raises(ValueError, match=r"fastbpm_d.wav: the target 'fast' is not"):
        read("sounds", pattern=pattern)


def test_numbered_folders_are_groups_unless_a_pattern_says_otherwise(save, tmp_path):
    for i in range(8):
        (tmp_path / "data" / str(i // 4 + 1)).mkdir(parents=True, exist_ok=True)
        save(pd.DataFrame({"ppg": X[i], "target": y[i]}), f"data/{i // 4 + 1}/{i}.csv")
    data = read("data")
    check(data)
    assert data.groups.tolist() == list("11112222")
    check(read("data", pattern="{target}/*"), np.repeat([1, 2], 4))
    save(pd.DataFrame({"ppg": X[2], "target": np.nan}), "data/1/2.csv")
    with pytest.raises(ValueError, match=r"2.csv has no target"):
        read("data")


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_arrays(suffix):
    def saved(**arrays):
        savemat("data.mat", arrays) if suffix == ".mat" else np.savez("data.npz", **arrays)
        return f"data{suffix}"

    check(read(saved(X=X, y=y.astype(np.float32))))
    check(read(saved(X=X, bpm=np.arange(8), subject=np.arange(8) // 2)), np.arange(8))
    assert read(saved(X=X, subject=np.arange(8) // 2)).y is None
    with pytest.raises(ValueError, match=f"data{suffix}: series 2 has no target in array 'y'"):
        read(saved(X=X, y=with_third(np.nan).astype(float)))
    with pytest.raises(ValueError, match=f"data{suffix}: series 2 has the target 'inf'"):
        read(saved(X=X, y=with_third(np.inf).astype(float)))
    with pytest.raises(ValueError, match="series 0 has the target 's0'"):
        read(saved(X=X, y=np.array(NAMES)))
    with pytest.raises(ValueError, match="expected one target for each series"):
        read(saved(X=X, y=np.eye(2)[[0, 1] * 4]))


def test_the_archives_formats(tmp_path):
    rows = [",".join(map(str, row)) for row in X]
    body = "".join(f"{row}:{target}\n" for row, target in zip(rows, y, strict=True))
    (tmp_path / "a.ts").write_text(f"@problemName a\n@targetlabel true\n@data\n{body}")
    check(read("a.ts"))
    with pytest.warns(UserWarning, match=r"continuous target.*regression=True"):
        assert read_dataset("a.ts")[1][1] == "61.5"

    steps = "".join(f"@attribute att{i} numeric\n" for i in range(12))
    head = f"@relation a\n{steps}@attribute bpm real\n@data\n"
    (tmp_path / "a.arff").write_text(head + body.replace(":", ","))
    check(read("a.arff"))
    (tmp_path / "b.arff").write_text(f"@relation b\n{steps}@data\n" + "\n".join(rows))
    assert read("b.arff").y is None


def test_refusals_name_the_option(save):
    np.savetxt("bare.txt", np.column_stack([y + 0.1, X]))
    for path in (save(wide(target=y + 0.1)), save(long(target=y + 0.1), "long.csv"), "bare.txt"):
        with pytest.raises(ValueError, match="regression=True"):
            read_dataset(path)


def test_new_files_are_read_alike_and_may_lack_the_targets(save):
    like = read(save(wide(bpm=y)), label_column="bpm")
    check(read_like(save(wide(bpm=y[::-1])), like, {12}, {}), y[::-1])
    np.savetxt("bare.txt", X)
    for path in (save(wide()), "bare.txt", save(wide(label=NAMES), "classes.csv")):
        found = read_like(path, like, {12}, {})
        assert found.y is None
        assert_array_equal(found.X, X)
    with pytest.warns(UserWarning, match=r"column 'age', though in training.*'bpm'"):
        read_like(save(wide(age=y)), like, {12}, {})

    # A gap among the targets must not make another column stand in for them.
    np.savetxt("last.txt", np.column_stack([X, y]))
    like = read("last.txt", label_column=-1)
    np.savetxt("last.txt", np.column_stack([X, with_third(np.nan).astype(float)]))
    with pytest.raises(ValueError, match="series 2 has no target"):
        read_like("last.txt", like, {12}, {})
    assert_array_equal(read_like("last.txt", like, {12}, {}, keep_labels=False).X, X)


@pytest.mark.parametrize(
    ("name", "pattern", "message"),
    [
        ("s0_72.5.npy", "*_{target}.*", "out of a longer number"),
        ("s0--5C.npy", "*-{target}C.npy", "out of a longer number"),
        ("1,200h.npy", "{target}h.npy", "may mark thousands"),
    ],
)
def test_a_pattern_does_not_cut_a_number(tmp_path, name, pattern, message):
    np.save(tmp_path / name, np.arange(9.0) % 4)
    with pytest.raises(ValueError, match=message):
        read_recordings(tmp_path, pattern=pattern, regression=True)
    with pytest.raises(ValueError, match="--regression"):
        read_recordings(tmp_path, pattern=pattern)


def test_row_numbers_are_not_read_as_whole_parts(tmp_path):
    np.save(tmp_path / "X.npy", np.random.default_rng(0).normal(size=(3, 20)))
    (tmp_path / "bpm.csv").write_text("bpm\n1,72\n2,80\n3,65\n")
    with pytest.raises(ValueError, match="count the rows"):
        read_recordings(tmp_path / "X.npy", labels=tmp_path / "bpm.csv", regression=True)
