"""The cache of compiled kernels may cost time, and never a result."""

import shutil
import sys
from pathlib import Path

import numba
import pytest

import rstsf_gpu
from rstsf_gpu._backends.cpu import cache
from rstsf_gpu._backends.cpu.jit import kernel
from tests.helpers import run_python


def double(x):
    return 2 * x


def was_cached():
    """Runs a kernel as a new process would."""
    fresh = kernel(double)
    assert fresh(21) == 42
    return bool(fresh.stats.cache_hits)


@pytest.fixture
def folders(monkeypatch, tmp_path):
    both = [tmp_path / "first", tmp_path / "second"]
    monkeypatch.setattr(cache, "folders", lambda: both)
    return both


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: b"",
        lambda stored: stored[: len(stored) // 2],
        lambda stored: stored[:1500] + bytes([stored[1500] ^ 1]) + stored[1501:],
    ],
)
def test_a_damaged_entry_is_compiled_again_and_mended(folders, damage):
    assert [was_cached(), was_cached()] == [False, True]
    (entry,) = folders[0].iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [was_cached(), was_cached()] == [False, True]


def test_a_full_disk_leaves_nothing_behind(folders, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert [was_cached(), was_cached()] == [False, False]
    assert not [entry for folder in folders for entry in folder.iterdir()]


def test_a_folder_that_cannot_be_written_is_read_and_passed_over(folders, monkeypatch):
    was_cached()
    write = Path.write_bytes

    def only_the_second(path, content):  # permissions would not stop root
        if path.parent == folders[0]:
            raise PermissionError
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", only_the_second)
    assert was_cached()
    monkeypatch.setattr(cache, "_SOURCE", b"upgraded")
    assert [was_cached(), was_cached()] == [False, True]
    assert len(list(folders[1].iterdir())) == 1


def test_the_usual_folders(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert cache.folders()[0] == Path(cache.__file__).resolve().with_name("__pycache__")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert cache.folders()[0].parent == tmp_path


def test_a_change_in_another_file_reaches_the_kernel(tmp_path):
    package = tmp_path / "rstsf_gpu"
    shutil.copytree(
        Path(rstsf_gpu.__file__).parent,
        package,
        ignore=lambda *_: ["__pycache__"],
        copy_function=shutil.copy,  # the default calls CopyFile2, which Wine 8 lacks
    )
    code = f"""if True:
        import sys
        sys.path.insert(0, {str(tmp_path)!r})
        import numpy as np
        from rstsf_gpu._backends.cpu import CpuBackend
        sums = np.array([[[0.0], [0]], [[1], [1]]])
        print(CpuBackend().fisher_scores(sums, np.ones(2))[0] > 1e55)
    """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == "True\n"
    constants = package / "_backends" / "base.py"
    constants.write_text(constants.read_text().replace("1e-60", "1e-50"))
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == "False\n"


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_is_told_of_compiling_and_only_once(terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    cache._say_compiling.cache_clear()
    for name in ("absent", "absent too"):
        assert cache.KernelCache(name).load_overload((), None) is None
    assert capsys.readouterr().err.count("compiling") == terminal
