"""Labels and paths in any script, on a standard output of any encoding."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest

from rstsf_gpu._cli.main import main
from tests.helpers import shifted, small

X, y = shifted(20, 24, size=3)
DOG, CAT = "\u72ac", "\u732b"


@pytest.fixture(autouse=True)
def in_a_folder_with_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("new.csv", X, delimiter=",")


def save_model(labels):
    small().fit(X, np.array(labels)[y]).save("model")


def run(command, encoding):
    """The bytes on a standard output like that of a redirected command on Windows."""
    stdout = io.TextIOWrapper(io.BytesIO(), encoding, newline="\r\n")
    with redirect_stdout(stdout):
        assert main(command.split()) == 0
    return stdout.buffer.getvalue()


@pytest.mark.parametrize(
    ("label", "encoding", "written_in"),
    [
        (DOG, "cp1252", "utf-8-sig"),
        (DOG, "cp932", "cp932"),
        (DOG, "utf-8", "utf-8"),
        (DOG, "utf-16", "utf-16"),
        ("caf\xe9", "cp1252", "cp1252"),
        ("caf\xe9", "ascii", "utf-8-sig"),
        ("\xa3", "cp932", "utf-8-sig"),  # which would write the full-width pound sign
    ],
)
def test_predictions_keep_every_letter(label, encoding, written_in):
    save_model([label, "b"])
    expected = "label\n" + f"{label}\nb\n" * 10
    assert run("predict model new.csv", encoding) == expected.encode(written_in)


def test_a_line_break_in_a_label_stays_as_it_is():
    save_model(["a\nz", "b"])
    assert run("predict model new.csv", "cp1252") == b"label\n" + b'"a\nz"\nb\n' * 10


def test_a_name_that_is_not_valid_text_keeps_its_bytes():
    save_model([b"caf\xe9".decode("utf-8", "surrogateescape"), "b"])
    assert b'\n"caf\xe9"\n' in run("predict model new.csv", "utf-8")
    run("predict model new.csv -o out.csv", "utf-8")
    assert b'\n"caf\xe9"\n' in Path("out.csv").read_bytes()


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", r"\u72ac"), ("cp932", DOG)])
def test_scores_escape_only_what_the_encoding_lacks(encoding, shown):
    labels = np.array([DOG, CAT])[y]
    np.savetxt(f"{CAT}.csv", np.c_[labels, X], "%s", ",", encoding="utf-8")
    save_model([DOG, CAT])
    lines = run(f"evaluate model {CAT}.csv", encoding).decode(encoding).splitlines()
    assert [shown, "1.000", "1.000", "10"] in [line.split() for line in lines]


def test_the_demo_names_a_folder_that_the_encoding_lacks():
    shown = run(f"demo --write {DOG} --n-estimators 5 --n-intervals 1 --backend cpu", "ascii")
    assert shown.startswith(rb"Wrote 120 recordings to \u72ac.")
