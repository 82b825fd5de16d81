"""`stream`, and novelty on the command line."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import Recordings, load_model
from rstsf_gpu._cli.main import main
from tests.helpers import bursts, detector, shifted, small

VALUES = bursts(1, 1200, seed=1).X[0].round(3)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("stream") / "model"
    detector(live=True).fit(bursts(3, 1500, channel_names=["a", "b"])).save(path)
    return str(path)


@pytest.fixture
def run(model, monkeypatch, capsys):
    def run(text, *flags, status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        assert main(["stream", model, *flags]) == status
        out, err = capsys.readouterr()
        return err if status else pd.read_csv(io.StringIO(out))

    return run


@pytest.mark.parametrize(
    "options",
    [
        {"columns": ["a", "b"], "header": False},
        {"columns": ["a", "b"], "header": False, "sep": " "},
        {"columns": ["t_ms", "b", "note", "a"], "sep": ";", "decimal": ","},
        {"columns": ["date", "a", "b"], "sep": "\t", "lineterminator": "\r\n"},
    ],
)
def test_rows_and_episodes_are_those_of_the_whole(run, model, options):
    dates = pd.date_range("2024-03-01", periods=1200, freq="50ms")
    frame = pd.DataFrame(
        {"a": VALUES[0], "b": VALUES[1], "note": "x", "t_ms": 50 * np.arange(1200), "date": dates}
    )
    text, whole, loaded = (
        frame.to_csv(index=False, **options),
        Recordings([VALUES]),
        load_model(model),
    )
    assert_allclose(run(text, "--probabilities")["p(burst)"], loaded.predict_proba(whole)[:, 0])
    closed, expected = run(text, "--episodes").query("event == 'close'"), loaded.detect(whole)
    assert len(expected) > 1
    assert_allclose(closed[["start", "end"]], np.c_[expected.start, expected.end], atol=1e-5)


def test_gaps_are_faults_and_may_be_unknown(run):
    assert len(run("1\t2\n" + "\t\n" * 20 + "# note\n" + "#N/A\t2\n" * 19)) == 1
    rows = run("1,\n" * 40, "--unknown-above", "0.95")
    assert rows[["label", "fault"]].values.tolist() == [["unknown", "channel 'b' has no values"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n", "3 columns"),
        ("a,c\n", "'b' missing"),
        ("1,2\n1\n", "line 2: it has 1 cell"),
        ("1,2\n\n1,x\n", "line 3"),
        ("time,a,b\n2,1,1\n1,1,1\n", "line 3: The times go backwards"),
    ],
)
def test_a_bad_line_is_named(run, text, message):
    assert message in run(text, status=1)


def test_an_answer_comes_before_the_input_ends(model):
    command = [sys.executable, "-m", "rstsf_gpu", "stream", model, "--backend", "cpu"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        np.savetxt(process.stdin, VALUES.T[:40], delimiter=",")
        process.stdin.flush()
        assert process.stdout.readline() == "start,end,label,novelty,fault\n"
        assert process.stdout.readline().startswith("0,2,calm,")


def test_predict_writes_unknown_above_a_level(tmp_path, capsys):
    X, y = shifted(80)
    fitted = small().fit(X[:60], y[:60])
    fitted.save(tmp_path / "model")
    np.save(tmp_path / "new.npy", X[60:])
    assert (
        main(
            [
                "predict",
                str(tmp_path / "model"),
                str(tmp_path / "new.npy"),
                "--unknown-above",
                "0.5",
            ]
        )
        == 0
    )
    rows, novelty = pd.read_csv(io.StringIO(capsys.readouterr().out)), fitted.novelty(X[60:])
    assert_allclose(rows.novelty, novelty)
    assert_array_equal(
        rows.label, np.where(novelty > 0.5, "unknown", fitted.predict(X[60:]).astype(str))
    )
