"""The command line, as a user meets it."""

import csv
import io
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import MultiScaleRSTSFClassifier, load_model
from rstsf_gpu._cli.main import main
from rstsf_gpu._cli.wording import in_command_words
from tests.helpers import run_python, shifted, small

X, y = shifted(30, 24, 3, size=3)
LABELS = np.array(["=cmd()", "<script>x</script>", "a,b"])[y]
QUICK = "--n-estimators 20 --n-intervals 2 --seed 0 --backend cpu"


def words_for_no_such_file():
    """Each system has its own."""
    with pytest.raises(FileNotFoundError) as caught:
        os.stat(Path(__file__).with_name("absent"))
    return re.escape(caught.value.strerror)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with open("train.csv", "w", newline="") as file:
        csv.writer(file).writerows([label, *row] for label, row in zip(LABELS, X, strict=True))

    def run(command, status=0):
        assert main(command.split()) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    run(f"fit train.csv -o model {QUICK}")
    return run


def test_predictions_as_csv(run):
    header, *rows = csv.reader(io.StringIO(run("predict model train.csv --probabilities")))
    assert header == ["label", "p(<script>x</script>)", "p(=cmd())", "p(a,b)"]
    assert [row[0] for row in rows[:3]] == ["'=cmd()", "<script>x</script>", "a,b"]
    assert_array_equal(
        np.array([row[1:] for row in rows], float), load_model("model").predict_proba(X)
    )


@pytest.mark.parametrize("spelling", ["%.6f", "%.0f"])
def test_unlabelled_series_keep_their_first_point(run, spelling):
    np.savetxt("new.csv", X, spelling, ",")
    run("predict model new.csv -o out.csv")
    assert Path("out.csv").read_text() == run("predict model train.csv")


def test_evaluate_demo_doctor_and_multiscale(run):
    assert "accuracy: 1.0000 on 30 series" in run(f"evaluate train.csv train.csv {QUICK}")
    assert (
        float(
            re.fullmatch(r"accuracy: (\S+) .*\nbackend: cpu\ntime: .*\n", run(f"demo {QUICK}"))[1]
        )
        > 0.8
    )
    assert "cpu: available" in run("doctor")
    run(f"fit train.csv -o model --multiscale {QUICK}")
    assert isinstance(load_model("model"), MultiScaleRSTSFClassifier)


@pytest.mark.parametrize(
    ("name", "escaped"), [("<b>.csv", "&lt;b&gt;.csv"), ("&lt.csv", "&amp;lt.csv")]
)
def test_the_report_stands_alone_and_keeps_names_as_text(run, name, escaped):
    if "<" in name and sys.platform == "win32":
        pytest.skip("Windows allows no < in a file's name")
    Path("train.csv").rename(name)
    run(f"explain model {name} -o report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;x" in page
    assert escaped in page
    assert not re.search("<script|<b>|http", page)
    assert page.count('src="data:image/svg+xml') == page.count("<img") == 4


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.csv -o model", f"absent.csv: {words_for_no_such_file()}"),
        ("fit train.csv -o nowhere/model", "cannot write"),
        ("fit train.csv -o train.csv", "would be overwritten"),
        ("fit train.csv -o model --n-estimators 0", "--n-estimators must be"),
        ("fit train.csv -o model --max-memory 1MB --backend cpu", "needs about"),
        ("fit train.csv -o model --label-column kind", "--label-column='kind'"),
        ("fit last.csv -o model", "Set --label-column to -1"),
        ("predict model last.csv", "Set --label-column to -1"),
        ("predict train.csv train.csv", "not an rstsf-gpu model"),
        ("predict model short.csv", "20 .* 24"),
    ],
)
def test_a_mistake_gives_one_line(run, command, message):
    np.savetxt("last.csv", np.c_[X, y])
    np.savetxt("short.csv", np.c_[y, X[:, :20]])
    assert re.fullmatch(f"(Read .*\n)?rstsf-gpu: error: .*{message}.*\n", run(command, 1))


@pytest.mark.parametrize("label", ["a\r=cmd()", "a\n=cmd()", "a;=cmd()", "a\t=cmd()", 'a"b'])
def test_no_label_can_end_its_cell(run, label):
    small().fit(X, np.array([label, "b", "c"])[y]).save("model")
    np.savetxt("new.csv", X, delimiter=",")
    run("predict model new.csv --probabilities -o out.csv")
    with open("out.csv", newline="") as file:
        header, first, *rest = csv.reader(file)
    assert (header[1], first[0], len(rest)) == (f"p({label})", label, len(X) - 1)
    assert Path("out.csv").read_bytes().count(b'\n"a') == 10


def test_an_unwritable_target_is_refused_before_the_fit(run, monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError(13, "Permission denied")  # permissions would not stop root

    monkeypatch.setattr(Path, "touch", refuse)
    monkeypatch.setattr(MultiScaleRSTSFClassifier, "fit", None)
    assert "other: Permission denied" in run("fit train.csv -o other --multiscale", 1)


def test_help_imports_nothing_heavy():
    shown = run_python(
        "import sys, contextlib; from rstsf_gpu._cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['fit', '--help'])\n"
        "assert not {'numpy', 'numba', 'sklearn'} & set(sys.modules)"
    )
    assert "--label-column" in shown


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to another process")
def test_ctrl_c_stops_a_long_fit():
    command = [
        sys.executable,
        "-m",
        "rstsf_gpu",
        "demo",
        "--backend",
        "cpu",
        "--n-estimators",
        "500000",
        "--max-memory",
        "9GB",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "Warming up" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "rstsf-gpu: error: interrupted\n"
        assert process.returncode == 130


def test_ctrl_c_is_heard_while_threads_grow_trees():
    code = """if True:
        import itertools, signal
        from rstsf_gpu._cli.main import main
        from rstsf_gpu._method import forest

        grow = forest.grow
        calls = itertools.count()

        def press_and_grow(*args):
            if next(calls) == 0:
                signal.raise_signal(signal.SIGINT)
            return grow(*args)

        forest.grow = press_and_grow
        main(["demo", "--backend", "cpu", "--n-jobs", "2"])
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=240)
    assert done.stderr.endswith("rstsf-gpu: error: interrupted\n")
    assert done.returncode == 130


def test_a_reader_that_has_left_is_no_error(run):
    command = [sys.executable, "-m", "rstsf_gpu", "predict", "model", "train.csv"]
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    done = subprocess.run(command, stdout=writing_end, stderr=subprocess.PIPE, timeout=240)
    os.close(writing_end)
    assert re.fullmatch(rb"Read .*\n", done.stderr)
    assert done.returncode == 141


def test_output_can_be_thrown_away(run):
    assert run(f"predict model train.csv -o {os.devnull}") == ""
    assert not Path(os.devnull).is_file()


@pytest.mark.parametrize("separator", ["/", "\\"])
def test_a_path_is_not_taken_for_a_parameter(separator):
    message = f"sampling_rate{separator}a.wav: the file is empty."
    assert in_command_words(message, ["sampling_rate"]) == message
