"""The command line on folders, long tables and continuous recordings."""

import io
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.model_selection import cross_val_score

from rstsf_gpu import (
    MultiScaleRSTSFClassifier,
    load_model,
    make_windows,
    read_dataset,
    read_recordings,
)
from rstsf_gpu._cli.examples import write_recordings
from rstsf_gpu._cli.main import main
from tests.data.test_folders import write_wav
from tests.helpers import shifted, small

QUICK = "--n-estimators 20 --n-intervals 2 --seed 0 --backend cpu"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        fits = command.startswith(("fit", "evaluate", "demo"))
        assert main(f"{command} {QUICK * fits}".split()) == status
        return capsys.readouterr()

    return run


def wide(name, labels=("run", "sit", "walk"), seed=0):
    X, y = shifted(45, 24, 3, seed, size=0.7)
    table = pd.DataFrame(X).add_prefix("t").assign(kind=np.array(labels)[y], age=30 + y)
    table.rename(index=lambda i: f"s{i}").to_csv(name, index_label="id")
    return table


def test_a_folder_from_start_to_end(run):
    write_recordings(Path("sounds"))
    shown = run("fit sounds -o model --multiscale").err
    assert shown == (
        "Read sounds: 120 series, 1 channel, length 8,000 at 4000 Hz, 3 classes from the "
        "sub-folders' names: healthy (40), knock (40), squeal (40).\n"
    )
    assert run("predict model sounds/knock/07.wav --ids").out == "id,label\n07.wav,knock\n"
    run("explain model sounds -o report.html")
    assert " Hz" in Path("report.html").read_text()
    assert "<h1>model on sounds</h1>" in Path("report.html").read_text()
    assert "own training data, so the score says nothing" in Path("report.html").read_text()
    write_wav("fast.wav", np.zeros((1, 8000)), 8000)
    assert "sampled at 8000 Hz" in run("predict model fast.wav", 1).err


def test_the_demo_gives_a_score_and_a_reason(run):
    wrote, accuracy, _, _, reason = run("demo --write sounds").out.splitlines()
    assert wrote == "Wrote 120 recordings to sounds."
    X, y = read_dataset("sounds")
    expected = small(MultiScaleRSTSFClassifier, n_estimators=20, n_intervals=2).fit(X[::2], y[::2])
    score = expected.score(X[1::2], y[1::2])
    assert score > 0.9
    assert accuracy == f"accuracy: {score:.4f} on 60 series"
    assert reason == f"reason: {expected.explain(sampling_rate=4000).describe(1)[0]}"


def test_the_demo_runs_again_on_its_own_recordings(run):
    first = run("demo --write sounds").out.splitlines()
    second = run("demo --write sounds").out.splitlines()
    assert second[0] == "The recordings are already in sounds."
    assert second[-1] == first[-1]


@pytest.mark.parametrize("folder", ["sounds", "sounds/knock"])
def test_the_demo_overwrites_nothing(run, folder):
    write_recordings(Path("sounds"))
    Path("sounds/knock/07.wav").write_bytes(b"mine")
    before = sorted(Path().rglob("*"))
    assert "not empty" in run(f"demo --write {folder}", 1).err
    assert Path("sounds/knock/07.wav").read_bytes() == b"mine"
    assert sorted(Path().rglob("*")) == before


def test_a_model_remembers_how_its_table_was_read(run):
    table = wide("train.csv")
    assert "Set --label-column to the label, or to none" in run("fit train.csv -o model", 1).err
    run("fit train.csv -o model --label-column kind --id-columns age")
    table.drop(columns="kind").to_csv("unlabelled.csv", index=False)
    table.drop(columns=["kind", "age"]).to_csv("bare.csv", index=False, header=False)
    expected = ["label", *table.kind]
    for name in "train", "unlabelled", "bare":
        assert run(f"predict model {name}.csv").out.split() == expected
    assert run("predict model train.csv --ids").out.split()[:2] == ["id,label", "s0,run"]


def test_evaluate_agrees_with_scikit_learn(run):
    flags = "--label-column kind --id-columns age"
    wide("train.csv")
    test = wide("test.csv", seed=1)
    run(f"fit train.csv -o model {flags}")
    predicted = load_model("model").predict(test.iloc[:, :24].to_numpy())
    precision, recall, _, _ = metrics.precision_recall_fscore_support(test.kind, predicted)
    confusions = metrics.confusion_matrix(test.kind, predicted)
    for command in f"evaluate train.csv {flags} test.csv", "evaluate model test.csv":
        lines = [" ".join(line.split()) for line in run(command).out.splitlines()]
        assert lines[0] == f"accuracy: {np.mean(predicted == test.kind):.4f} on 45 series"
        assert f"balanced accuracy: {recall.mean():.4f}" in lines
        assert f"sit {precision[1]:.3f} {recall[1]:.3f} 15" in lines
        assert f"{confusions[1, 0]} of sit predicted as run" in lines
    assert "cross-validation: 5 folds" in run(f"evaluate train.csv {flags}").out
    assert " s to fit 45 series, " in run(f"evaluate train.csv {flags} test.csv").out
    assert re.fullmatch(
        r"[\d.]+ s to predict", lines_of(run("evaluate model test.csv").out)["time"]
    )
    wide("capitals.csv", ("Run", "sit", "walk"))
    assert "labels 'Run' were never seen" in run("evaluate model capitals.csv").err


def test_a_continuous_recording_gives_a_timeline(run):
    labels = np.tile(np.repeat(["rest", "walk"], 100), 5)
    values = np.random.default_rng(0).normal(size=(3, 1000)) * np.where(labels == "walk", 9, 1)
    table = pd.DataFrame(values.T, columns=list("xyz")).assign(time=range(1000), label=labels)
    table.to_csv("train.csv", index=False)
    table[["z", "time", "x", "y"]].to_csv("new.csv", index=False)
    assert "Set --window" in run("fit train.csv -o model", 1).err
    assert (
        "99 series (windows), 3 channels (x, y, z)"
        in run("fit train.csv -o model --window 20 --step 10").err
    )
    timeline = pd.read_csv(io.StringIO(run("predict model new.csv").out))
    _, y, starts = make_windows(values, labels, length=20, step=10)
    assert timeline.to_dict("list") == {"start": [*starts], "end": [*starts + 20], "label": [*y]}
    assert "by time, with no overlap" in run("evaluate train.csv --window 20 --step 5").out
    run("explain model train.csv -o report.html")
    assert "of channel " in Path("report.html").read_text()


def lines_of(output):
    return dict(line.split(": ", 1) for line in output.splitlines() if ": " in line)


def test_evaluate_splits_by_person_as_python_does(run):
    rng = np.random.default_rng(0)
    Path("all").mkdir()
    for person, take in np.ndindex(16, 4):
        voice = np.random.default_rng(person).normal(size=(1, 30)) + rng.normal(size=(1, 30)) / 5
        write_wav(f"all/{'ab'[person % 2]}_p{person}_{take}.wav", voice / 8)
    pattern = "{label}_{group}_*.wav"
    data = read_recordings("all", pattern=pattern)
    scores = cross_val_score(small(n_estimators=20, n_intervals=2), data, cv=data.folds(4))
    lines = lines_of(run(f"evaluate all --pattern {pattern} --folds 4").out)
    assert lines["accuracy"] == f"{scores.mean():.4f} on 64 series"
    assert scores.mean() < 0.75
    assert lines["cross-validation"] == "4 folds, by group"
    assert lines["spread over folds"].startswith(f"{scores.min():.4f} to {scores.max():.4f}")
    assert lines["majority class"] == "0.5000 of the series are a"

    run(f"fit all --pattern {pattern} -o model")
    assert "own training data" in lines_of(run("evaluate model all").out)["split"]
    write_wav("all/a_p0_9.wav", np.ones((1, 30)) * rng.normal(size=30) / 8)
    assert (
        "64 of its series are in the training" in lines_of(run("evaluate model all").out)["split"]
    )
    Path("new").mkdir()
    Path("all/a_p0_9.wav").rename("new/unknown.wav")
    assert run("predict model new --ids").out.startswith("id,label\nunknown.wav,")


def test_one_recording_for_each_class_is_split_by_time(run):
    for k in range(6):
        Path(f"runs/fault{k}").mkdir(parents=True)
        write_wav(f"runs/fault{k}/run.wav", np.sin(0.3 * (k + 1) * np.arange(800))[None] / 2, 100)
    lines = lines_of(run("evaluate runs --window 0.4s").out)
    assert lines["cross-validation"] == "5 folds, by time, with no overlap"
    assert lines["accuracy"] == "1.0000 on 120 series"


def test_a_timeline_has_the_files_own_times_and_every_window(run):
    steps = np.arange(400)
    labels = np.array(["rest", "", "walk", ""])[steps // 50 % 4]
    values = np.sin(steps / 9) * np.where(labels == "walk", 2, 1)
    table = pd.DataFrame({"time_s": 100 + steps / 50, "x": values, "label": labels})
    table.to_csv("day.csv", index=False)
    assert (
        "4 of 8 windows are left out: 4 unlabelled" in run("fit day.csv -o model --window 1s").err
    )
    timeline = pd.read_csv(io.StringIO(run("predict model day.csv --times").out))
    assert timeline.start_time.tolist() == list(range(100, 108))
    assert timeline.end_time.tolist() == list(range(101, 109))
    table[::2].to_csv("slow.csv", index=False)
    assert "takes 50 Hz. Convert it with --resample 50." in run("predict model slow.csv", 1).err
    resampled = pd.read_csv(io.StringIO(run("predict model slow.csv --resample 50").out))
    assert resampled.label[::2].tolist() == ["rest", "walk"] * 2


@pytest.mark.skipif(os.name == "nt", reason="needs /dev/fd")
@pytest.mark.parametrize("header", [True, False])
def test_a_pipe_need_not_name_its_channels(run, header):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["x", "z"])
    table.assign(label=np.arange(200) // 50 % 2).to_csv("train.csv", index=False)
    run("fit train.csv -o model --window 25")
    source, sink = os.pipe()
    os.write(sink, table[:50].to_csv(index=False, header=header).encode())
    os.close(sink)
    expected = run("predict model train.csv").out.split()[:3]
    assert run(f"predict model /dev/fd/{source}").out.split() == expected
    os.close(source)
