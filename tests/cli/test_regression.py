"""The command line with numeric targets."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.base import clone

from rstsf_gpu import RSTSFRegressor, load_model, read_recordings
from rstsf_gpu._cli.main import main
from tests.cli import test_recordings
from tests.cli.test_recordings import wide

run = test_recordings.run


def pulses(name, seed, n_series=60):
    """The target is whole-numbered, so that only the flag tells it from classes."""
    rng = np.random.default_rng(seed)
    y = rng.integers(50, 120, n_series)
    X = np.round(rng.normal(size=(n_series, 24)) + y[:, None] / 20, 4)
    pd.DataFrame(X).add_prefix("t").assign(bpm=y).to_csv(name, index=False)
    return X, y


def figures(shown, start):
    (line,) = (line for line in shown.splitlines() if line.startswith(f"{start}: "))
    return [float(text) for text in re.findall(r": (-?[\d.]+)", line)]


def check_errors(shown, y, predicted, guesses):
    measures = {
        "RMSE": metrics.root_mean_squared_error,
        "MAE": metrics.mean_absolute_error,
        "R²": metrics.r2_score,
    }
    for name, measure in measures.items():
        expected = [measure(y, predicted), measure(y, guesses)]
        assert_allclose(figures(shown, name), expected, rtol=1e-4, atol=1e-4)


def test_fit_predict_and_explain(run):
    pulses("train.csv", 0)
    X, _ = pulses("test.csv", 1)
    shown = run("fit train.csv -o model --regression")
    assert "a target from column 'bpm': 50 to 11" in shown.err
    assert shown.out == "Fitted 60 series with a numeric target on cpu.\n"
    model = load_model("model")
    assert isinstance(model, RSTSFRegressor)
    assert model.multiscale

    np.savetxt("bare.txt", X)
    pd.read_csv("test.csv").drop(columns="bpm").to_csv("none.csv", index=False)
    pd.read_csv("test.csv").assign(bpm=[70, None] * 30).to_csv("some.csv", index=False)
    for name in ("test.csv", "bare.txt", "none.csv", "some.csv"):
        shown = run(f"predict model {name}")
        assert "warning" not in shown.err
        assert shown.out.split() == ["prediction", *map(str, model.predict(X).tolist())]
    table = pd.read_csv(io.StringIO(run("predict model test.csv --interval 0.8 --ids").out))
    assert list(table) == ["id", "prediction", "low", "high"]
    assert_allclose(table[["low", "high"]], model.predict_interval(X, 0.8))
    assert "series 1 has no target" in run("evaluate model some.csv", status=1).err
    assert "has no targets" in run("evaluate model none.csv", status=1).err

    run("explain model test.csv -o report.html")
    assert "RSTSFRegressor, a numeric target" in Path("report.html").read_text(encoding="utf-8")
    run("fit train.csv -o model --regression --no-multiscale")
    assert not load_model("model").multiscale


def test_evaluate_on_a_test_set(run):
    _, trained = pulses("train.csv", 0)
    X, y = pulses("test.csv", 1)
    run("fit train.csv -o model --regression")
    model = load_model("model")
    low, high = model.predict_interval(X).T
    for command in ("model test.csv", "train.csv test.csv --regression"):
        shown = run(f"evaluate {command}").out
        check_errors(shown, y, model.predict(X), np.full(60, trained.mean()))
        assert "split: a test set\n" in shown
        assert f"within the 90% interval: {np.mean((low <= y) & (y <= high)):.4f} " in shown
    assert "own training data" in run("evaluate model train.csv").out


def test_cross_validation_guesses_each_folds_own_mean(run):
    X, y = pulses("train.csv", 0)
    run("fit train.csv -o model --regression")
    predicted = np.empty(60)
    guesses = np.empty(60)
    for train, test in read_recordings("train.csv", regression=True).folds(3, 0):
        predicted[test] = clone(load_model("model")).fit(X[train], y[train]).predict(X[test])
        guesses[test] = y[train].mean()
    shown = run("evaluate train.csv --regression --folds 3").out
    check_errors(shown, y, predicted, guesses)
    assert "cross-validation: 3 folds, at random\nspread over folds: RMSE " in shown


def test_a_recording_gives_a_timeline(run):
    level = np.linspace(1, 3, 1200)
    signal = np.random.default_rng(0).normal(size=1200) * level
    table = pd.DataFrame({"time (s)": np.arange(1200) / 10, "ppg": signal, "load": level})
    table.to_csv("log.csv", index=False)
    table.drop(columns="load").to_csv("new.csv", index=False)
    flags = "--regression --label-column load"
    assert "Set --window" in run(f"fit log.csv -o model {flags}", status=1).err
    run(f"fit log.csv -o model {flags} --window 3s")
    assert_allclose(load_model("model").read("log.csv").y, level.reshape(40, 30).mean(axis=1))
    timeline = pd.read_csv(io.StringIO(run("predict model new.csv").out))
    assert list(timeline) == ["start", "end", "prediction"]
    assert_array_equal(timeline["start"], np.arange(0, 1200, 30))


def test_flags_of_the_other_kind_are_refused(run):
    pulses("train.csv", 0)
    wide("classes.csv")
    run("fit train.csv -o numbers --regression")
    run("fit classes.csv -o kinds --label-column kind --id-columns age")
    refusals = {
        "predict numbers train.csv --probabilities": "--probabilities is for classes, but numbers",
        "predict numbers train.csv --class-prior uniform": "--class-prior is for classes",
        "fit train.csv -o m --regression --class-prior observed": "--class-prior is for classes",
        "predict kinds classes.csv --interval 0.9": "--interval is for numeric targets, but kinds",
        "evaluate kinds classes.csv --regression": "--regression is for numeric targets",
    }
    for command, message in refusals.items():
        assert message in run(command, status=1).err
    for share in ("90", "0", "1", "nan"):
        with pytest.raises(SystemExit, match="2"):
            main(["predict", "numbers", "train.csv", "--interval", share])


def test_a_continuous_target_is_refused_with_the_flags_name(run):
    X, y = pulses("train.csv", 0)
    np.savez("train.npz", X=X, y=y / 7)
    pd.read_csv("train.csv").assign(bpm=y / 7).to_csv("train.csv", index=False)
    for name in ("train.csv", "train.npz"):
        assert "set --regression." in run(f"fit {name} -o model", status=1).err
