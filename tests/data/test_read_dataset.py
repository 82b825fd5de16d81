"""One small data set, in every form that people keep it in."""

import gzip
import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import read_dataset

X = np.round(np.random.default_rng(0).normal(size=(8, 5)), 3)
y = np.array([1, -1] * 4)
STEPS = ["t0", "t1", "t2", "t3", "t4"]
ROWS = [[label, *row] for label, row in zip(y.tolist(), X.tolist(), strict=True)]


def table(rows=ROWS, delimiter=",", head=()):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [*head, *rows])


CSV = table(head=[["label", *STEPS]])
LAST = [[*row[1:], row[0]] for row in ROWS]
TS = (
    "# note\n@problemName x\n@univariate true\n@equalLength true\n"
    "@seriesLength 5\n@classLabel true -1 1\n@data\n"
    + "".join(",".join(map(str, row[1:])) + f":{row[0]}\n" for row in ROWS)
)
ARFF = (
    "% note\n@relation x\n"
    + "".join(f"@attribute {s} numeric\n" for s in STEPS)
    + "@attribute kind {-1,1}\n@data\n"
    + table(LAST)
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_dataset(tmp_path / "data", **options)

    return read


def npz(**arrays):
    np.savez(out := io.BytesIO(), **arrays)
    return out.getvalue()


FORMS = {
    "commas": table(),
    "tabs": table(delimiter="\t"),
    "padded": table([[f"{v:17.7e}" for v in row] for row in ROWS], ""),
    "ts": TS,
    "arff": ARFF,
    "npz": npz(X=X, y=y),
    "header": CSV,
    "label last by name": table(LAST, head=[[*STEPS, "Class"]]),
    "numbered header": table(head=[range(6)]),
    "numbered steps": table(LAST, head=[[*range(5), "target"]]),
    "index column": table([[i, *row] for i, row in enumerate(ROWS)], head=[["", "label", *STEPS]]),
    "id column": table(
        [[f"s{i}", *row] for i, row in enumerate(ROWS)], head=[["ID", "kind", *STEPS]]
    ),
    "r row names": table(
        [[f'"{i}"', *row] for i, row in enumerate(ROWS)], " ", [["label", *STEPS]]
    ),
    "quoted": table([[f'"{v}"' for v in row] for row in ROWS]),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "code page": ("Température\n" + CSV).encode("cp1252"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "crlf and blanks": CSV.replace("\n", "\r\n\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "title": "Exported,2024,,,,\n,,,,,\n" + CSV + ",,,,,\n",
    "title alone": "Run 7 of the heart study\n" + table(),
    "trailing commas": CSV.replace("\n", ",\n"),
    "minus signs": table(
        [[row[0], *(str(v).replace("-", "\u2212") for v in row[1:])] for row in ROWS]
    ),
}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(read, form, zipped):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    found, labels = read(gzip.compress(content) if zipped else content)
    assert_array_equal(found, X, strict=True)
    assert_array_equal(labels, y, strict=True)


def test_options_choose_the_columns(read):
    assert_array_equal(read(table(LAST), label_column=-1)[0], X)
    assert_array_equal(read(table(LAST, head=[[*STEPS, "kind"]]), label_column="kind")[1], y)
    assert_array_equal(
        read(table([[r[0], i, *r[1:]] for i, r in enumerate(ROWS)]), id_columns=[1])[0], X
    )
    for content in (table(X.tolist()), CSV, TS, ARFF):
        found, labels = read(content, label_column=None)
        assert_array_equal(found, X)
        assert labels is None


def test_gaps_and_ragged_rows(read):
    expected = [[1, np.nan, 3], [4, 5, np.nan], [6, np.nan, np.nan]]
    for content in (
        "a,1,,3\nb,4,5\na,6\n",
        "a 1 NaN 3\nb 4 5\na 6",
        "@classLabel true a b\n@data\n1,?,3:a\n4,5:b\n6:a",
    ):
        found, labels = read(content)
        assert_array_equal(found, expected)
        assert labels.tolist() == ["a", "b", "a"]


@pytest.mark.parametrize(
    "labels", [["Banana", "NA"], ["007", "7"], ["#1", "none"], ["big cat", "é"]]
)
def test_labels_keep_their_letters(read, labels):
    assert read(f"{labels[0]},1.5,2,9\n{labels[1]},3,4.5,1\n")[1].tolist() == labels


def test_channels_and_time_stamps(read):
    expected = [[[1, 2], [3, 4]], [[5, 6], [7, np.nan]]]
    relational = "@relation r\n@attribute b relational\n"
    relational += "@attribute t0 numeric\n@attribute t1 numeric\n@end b\n"
    for content in (
        "@dimensions 2\n@classLabel true Banana Fig\n@data\n1,2:3,4:Banana\n5,6:7:Fig",
        relational + "@attribute c {Banana,Fig}\n@data\n'1,2\\n3,4',Banana\n\"5,6\\n7,?\",'Fig'",
        "@timeStamps true\n@classLabel true Banana Fig\n@data\n"
        "(2020-01-01 00:00:00,1),(2020-01-01 00:01:00,2):(1,4),(0,3):Banana\n"
        "(0,5),(1,6):(0,7):Fig",
    ):
        found, labels = read(content)
        assert_array_equal(found, expected)
        assert labels.tolist() == ["Banana", "Fig"]
    assert read("@classLabel false\n@data\n1,2:3,4\n5,6:7")[1] is None
    with pytest.warns(UserWarning, match="line 3: .* not evenly spaced"):
        read("@timeStamps true\n@data\n(0,1),(1,2),(9,3)")


def test_npy_is_memory_mapped(tmp_path):
    np.save(tmp_path / "series.npy", X)
    found, labels = read_dataset(tmp_path / "series.npy")
    assert isinstance(found, np.memmap)
    assert_array_equal(found, X)
    assert labels is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(LAST), "label_column to -1"),
        (table(X.tolist()), "None if there are no labels"),
        (table([[i, *row] for i, row in enumerate(ROWS)]), "label_column to 1 .* id_columns"),
        (
            table([[r[0], 100 + 7 * i, *r[1:]] for i, r in enumerate(ROWS)]),
            "column 1 looks like an id",
        ),
        (table([[*r[1:], "ab"[r[0] > 0]] for r in ROWS]), "column 5 holds text"),
        (CSV.replace(str(X[2, 1]), "oops"), "line 4: 'oops' is not a number"),
        (table().replace(str(X[0, 1]), "1_0"), "line 1: '1_0'"),
        (CSV.replace(str(X[2, 1]), "inf"), "line 4: 'inf' is not a finite"),
        (CSV[:-15], "line 9: found 4 fields"),
        (CSV.replace(str(X[2, 1]), "1,2"), "line 4: found 7 fields"),
        (CSV.replace(str(X[2, 1]), '"1'), "line 4: its quotation marks"),
        (CSV + ",1,2,3,4,5\n", "line 10: the label is missing"),
        (CSV + "Total,1,2,3,4,5\n", "line 10: 'Total'"),
        (CSV + "\0\0\0", "line 10: this is binary"),
        ("é,1.5,2\nb,3,4\n".encode("cp1252"), "line 1: .* Set encoding"),
        ('a,"1,234",2\nb,3,4\n', "line 1: .* Set decimal"),
        (TS[:-12], "line 15: the line ends without a label"),
        (TS.replace(f"{X[1, 0]},", ""), "line 9: found 4 values; expected 5"),
        (TS.replace(":-1\n", ":3\n"), "line 9: '3' is not one of the labels"),
        (TS.replace("Length 5", "Length " + "9" * 5000), "line 8: found 5 values"),
        ("@timeStamps true\n@data\n(0,1),(NaN,2)", "line 3: time stamps must be"),
        ("@timeStamps true\n@data\n(2024-03-01,1),(NaT,2)", "line 3: time stamps must be"),
        (TS.partition("@data")[0], "ends before any series"),
        (ARFF[:-12], "line 17: found . fields; the header declares 6"),
        (gzip.compress(CSV.encode())[:-20], "gzip data is damaged"),
        (npz(X=X, y=y)[:-40], "damaged"),
        (npz(X=np.array([[None]])), "Python objects"),
        (npz(train=X, test=X), "expected one array"),
        ("", "empty"),
        ("label,t0\n", "no rows of numbers"),
    ],
    ids=lambda value: "" if len(value) > 60 or isinstance(value, bytes) else None,
)
def test_damage_and_doubt_are_named(read, content, message):
    with pytest.raises(ValueError, match=f"data: .*{message}"):
        read(content)


def test_long_rows(read):
    values = np.arange(300) / 8
    row = ",".join(map(str, values))
    found, _ = read(f"@classLabel false\n@data\n{row}\n?{row[3:]}")
    assert_array_equal(found, [values, [np.nan, *values[1:]]])
    for bad in ("inf", "1_0"):
        with pytest.raises(ValueError, match=f"line 3: '{bad}'"):
            read(f"@classLabel false\n@data\n{row},{bad}")


def test_columns_out_of_order(read):
    with pytest.warns(UserWarning, match="t10 stands before t2"):
        read(table(head=[["label", "t0", "t1", "t10", "t2", "t3"]]))


def test_spaces_inside_tabbed_cells_group_thousands(read):
    assert read("a\t1 280,5\t2\nb\t3 100,25\t4\n")[0].tolist() == [[1280.5, 2], [3100.25, 4]]


def test_options_settle_doubt(read):
    assert read("é,1.5,2\nb,3,4\n".encode("cp1252"), encoding="cp1252")[1].tolist() == ["é", "b"]
    assert [read('a,"1,234",2\nb,3,4\n', decimal=mark)[0][0, 0] for mark in ".,"] == [1234, 1.234]


@pytest.mark.parametrize("form", ["header", "padded", "ts", "arff", "npz", "decimal commas"])
def test_mangled_files_raise_nothing_but_value_errors(read, form):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(200):
        content = bytearray(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])
        at = rng.integers(len(content))
        content[at : at + rng.choice([0, 1, 30, 999])] = (
            rng.choice(list(b",;:\n\"'@ x\xff({"), 2).astype("u1").tobytes()
        )
        try:
            assert read(bytes(content))[0].ndim in (2, 3)
        except ValueError:
            refused += 1
    assert refused > 50


@pytest.mark.filterwarnings("error")
def test_time_stamps_in_two_zones(read):
    found, _ = read("@timeStamps true\n@data\n(2024-03-01T12:00Z,1),(2024-03-01T13:00+02:00,2)")
    assert found.tolist() == [[2, 1]]
