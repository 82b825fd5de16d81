"""Every snippet in the README and the docs, and every docstring example, runs."""

import doctest
import re
import runpy
import shlex
from contextlib import nullcontext
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import rstsf_gpu._data.recordings.recordings
import rstsf_gpu._data.windows
import rstsf_gpu._estimators.classifiers
import rstsf_gpu._estimators.detector
import rstsf_gpu._estimators.evaluating
import rstsf_gpu._estimators.regressor
import rstsf_gpu._estimators.transformer
from rstsf_gpu._cli.main import main

from .conftest import providing
from .helpers import shifted

matplotlib.use("agg")
ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def write_set(folder, name):
    for seed, split in enumerate(("TRAIN", "TEST")):
        X, y = shifted(20, 24, seed=seed)
        np.savetxt(folder / f"{name}_{split}.tsv", np.c_[2 * y - 1, X], delimiter="\t")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_links_resolve(page, tmp_path, monkeypatch, request):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))
    monkeypatch.chdir(tmp_path)  # empty, so a page can read only the files that it makes
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            with providing("cuda-shuffled", request) if "cuda" in code else nullcontext():
                exec(code, names)
        for command in re.findall(r"(?:^|bin/)rstsf-gpu (.*)", code, re.MULTILINE):
            assert main(shlex.split(command, comments=True)) == 0


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    listed = re.findall(r"^::: rstsf_gpu\.(\w+)$", text, re.MULTILINE)
    assert sorted(listed) == sorted(rstsf_gpu.__all__)


def test_the_citation_names_this_version():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {rstsf_gpu.__version__}" in lines


@pytest.mark.parametrize(
    "module",
    [
        rstsf_gpu._estimators.classifiers,
        rstsf_gpu._estimators.detector,
        rstsf_gpu._estimators.evaluating,
        rstsf_gpu._estimators.regressor,
        rstsf_gpu._estimators.transformer,
        rstsf_gpu._data.windows,
        rstsf_gpu._data.recordings.recordings,
    ],
)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0


def test_the_case_studies_run(tmp_path):
    script = runpy.run_path(str(ROOT / "docs/examples/case_studies.py"))
    for name in script["STUDIES"]:
        (tmp_path / name).mkdir()
        write_set(tmp_path / name, name)
    script["main"](tmp_path, tmp_path / "out")
    assert (tmp_path / "out/case-studies.png").stat().st_size > 10_000
