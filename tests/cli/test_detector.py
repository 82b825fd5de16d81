"""From a folder to episodes, on the command line."""

import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rstsf_gpu import evaluate, load_model
from rstsf_gpu._cli.main import main
from tests.helpers import bursts, per_step

SMALL = "--n-estimators 30 --n-intervals 4 --seed 0"
DETECTOR = (
    f"--detector --window 2s --step 0.5s --relabel 0=,1=calm,2=burst --background calm {SMALL}"
)


def write(folder, data):
    for row, name in enumerate(data.ids):
        labels = 1 + (per_step(data, row) == "burst")
        labels[:100] = 0
        x, z = data.X[row].round(3)
        (folder / name).mkdir(parents=True)
        frame = pd.DataFrame(
            {"time (s)": 7 + np.arange(len(x)) / 20, "x": x, "z": z, "label": labels}
        )
        frame.to_csv(folder / name / "day.csv", index=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("detector")
    write(folder / "train", bursts(4))
    write(folder / "new", bursts(2, seed=1))
    assert main(["fit", str(folder / "train"), "-o", str(folder / "model"), *DETECTOR.split()]) == 0
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(command, status=0):
        assert main(shlex.split(command)) == status
        return capsys.readouterr()[status]

    return run


def test_episodes_as_csv_and_as_a_label_track(run, folder):
    model = load_model(folder / "model")
    expected = model.detect(model.read(folder / "new/p10/day.csv"))
    run("detect model new/p10/day.csv -o episodes.csv --track track.txt")
    table = pd.read_csv("episodes.csv")
    assert list(table) == ["id", "start", "end", "label", "probability", "start_time", "end_time"]
    assert len(table) == len(expected) >= 6
    assert_allclose(table.start, expected.start)
    assert_allclose(table.end_time, expected.end + 7)
    lines = [f"{one.start:.6f}\t{one.end:.6f}\tburst" for one in expected]
    assert (folder / "track.txt").read_text().splitlines() == lines
    run("detect model new --track tracks")
    assert [
        path.read_text().splitlines() == lines for path in sorted((folder / "tracks").iterdir())
    ] == [True, False]
    assert len(run("predict model new/p10/day.csv --probabilities").splitlines()) == 1 + 297


def test_evaluate_prints_what_python_finds(run, folder):
    model = load_model(folder / "model")
    expected = str(evaluate(model, model.read(folder / "new"), tolerance="1s")).splitlines()
    assert "accuracy: 0.9" in expected[0] and "on 6,000 time steps" in expected[0]
    assert "split: a test set, with new groups" in expected
    for command in "model new", f"train new {DETECTOR}":
        lines = run(f"evaluate {command} --tolerance 1s --report scores.html").splitlines()
        assert [*lines[:3], *lines[4:]] == [*expected[:3], *expected[4:]]
    assert "Found against false" in (folder / "scores.html").read_text(encoding="utf-8")
    assert "cross-validation: 2 folds, by group" in run(f"evaluate train --folds 2 {DETECTOR}")
    run("explain model new -o report.html")


def test_one_answer_for_each_person(run, folder):
    run(f"fit train -o plain --window 2s --relabel 0=,1=calm,2=burst {SMALL}")
    lines = run("predict plain new --by-group --probabilities").splitlines()
    assert lines[0] == "group,label,p(burst),p(calm)"
    assert [line[:8] for line in lines[1:]] == ["p10,calm", "p11,calm"]
    assert "is no detector" in run("detect plain new", 1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit train -o x --window 2s --live", "--live needs --detector"),
        ("fit train -o x --detector", "needs --window"),
        ("fit train -o x --detector --window 2s --background 9", "--background must be one of"),
        ("fit train -o x --detector --window 2s --false-alarms-per-hour 0", "needs a --background"),
        ("detect model new --window 3s", "cuts its own windows"),
        ("detect model new --track model", "must be a folder"),
        ("detect model new/p10/day.csv --track model", "also an input"),
        ("predict model new --by-group", "nor a detector"),
    ],
)
def test_mistakes_are_named(run, command, message):
    assert message in run(command, 1)
