"""The notebook for a first run on a real GPU."""

import io
import json
import shutil
import subprocess
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from rstsf_gpu._cli import gpu_check
from rstsf_gpu._cli.main import main
from tests.helpers import need

from .test_devices import small_check, tiny  # noqa: F401


@pytest.mark.usefixtures("small_check")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_notebook_ends_with_the_report(machine, source, tmp_path, monkeypatch, capsys):
    """The install is left out, and `check-gpu` runs in this process, which has the emulator."""
    root, start, installs = Path(__file__).parents[2], subprocess.Popen, []

    def popen(command, **options):
        output = io.StringIO()
        if "pip" in command:
            installs.append(command[-1])
        elif "check-gpu" in command:
            with redirect_stdout(output):
                main(list(command[3:]))
        else:
            return start(command, **options)
        return nullcontext(SimpleNamespace(stdout=output.getvalue().splitlines(True), returncode=0))

    origin = tmp_path / "origin"
    for path in ("backends/test_one.py", "running/test_two.py", "data/test_gpu_inputs.py"):
        (origin / "tests" / path).parent.mkdir(parents=True)
        (origin / "tests" / path).write_text("def test(request): assert request.config.option.gpu")
    (origin / "conftest.py").write_text(
        "def pytest_addoption(parser): parser.addoption('--gpu', action='store_true')"
    )
    need(shutil.which("git"), "git")
    git = "git", "-C", origin, "-c", "user.name=test", "-c", "user.email=test@example.org"
    for command in ("init -q", "add .", "commit -qm tests"):
        subprocess.run([*git, *command.split()], check=True)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gpu_check, "MODELS", {"r-STSF": tiny})
    notebook = json.loads((root / "docs/examples/check_gpu.ipynb").read_text())
    cells = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    names = {}
    for cell in cells:
        capsys.readouterr()
        with patch.object(subprocess, "Popen", popen):
            exec(cell, names)
        names["SOURCE"] = origin.as_uri() if source == "git" else "some.whl"
    report = capsys.readouterr().out
    assert "cuda:0 agrees" in report
    assert ("3 passed" if source == "git" else "did not run") in report
    assert installs == [
        f"{tmp_path / ('rstsf-gpu' if source == 'git' else 'some.whl')}[cuda12,test]"
    ]
    assert all((root / path).exists() for path in names["TESTS"])
