"""Output files in awkward places."""

import errno
import os
from contextlib import suppress
from pathlib import Path

import pytest

from rstsf_gpu._saving import output
from rstsf_gpu._saving.output import check_writable, replacing


def write(path, content=b"new"):
    check_writable(path)
    with replacing(path) as file:
        file.write(content)


def failing(number):
    def fail(*args, **kwargs):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_an_open_descriptor_is_appended_to(tmp_path):
    (tmp_path / "log").write_bytes(b"old ")
    with open(tmp_path / "log", "ab") as log:
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        write(f"/dev/fd/{log.fileno()}")
        write(tmp_path / "link", b" too")
    assert (tmp_path / "log").read_bytes() == b"old new too"


@pytest.mark.parametrize("name", ["x" * 255, "\u6a21" * 84])
def test_the_longest_names(tmp_path, name):
    too_long, message = name + "four", "too long"
    if os.name == "nt":
        tmp_path = Path(rf"\\?\{tmp_path}")  # lifts the limit on the whole path's length
        too_long, message = name.ljust(256, "x"), name  # Windows counts letters, not bytes
    write(tmp_path / name)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]
    with pytest.raises(OSError, match=message):
        check_writable(tmp_path / too_long)


@pytest.mark.parametrize("old", [b"", b"o", b"old and long"])
@pytest.mark.parametrize("folder_is_writable", [True, False])
def test_a_mounted_file_is_written_in_place(tmp_path, monkeypatch, old, folder_is_writable):
    (target := tmp_path / "mounted").write_bytes(old)
    monkeypatch.setattr(os, "replace", failing(errno.EBUSY))
    if not folder_is_writable:
        monkeypatch.setattr(Path, "touch", failing(errno.EROFS))
    write(target)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]


def test_a_full_disk_leaves_a_mounted_file_as_it_was(tmp_path, monkeypatch):
    def half(file, content):
        file.write(content[:1])
        failing(errno.ENOSPC)()

    (target := tmp_path / "mounted").write_bytes(b"o")
    monkeypatch.setattr(os, "replace", failing(errno.EBUSY))
    monkeypatch.setattr(output, "_write_all", half)
    with pytest.raises(OSError, match=r"No space.*mounted"):
        write(target)
    assert target.read_bytes() == b"o"


def test_a_read_only_target_leaves_no_draft(tmp_path, monkeypatch):
    (target := tmp_path / "kept").write_bytes(b"old")
    target.chmod(0o444)
    monkeypatch.setattr(os, "replace", failing(errno.EACCES))  # as on Windows
    with suppress(PermissionError), replacing(target) as file:  # root may write it all the same
        file.write(b"new")
    assert list(tmp_path.iterdir()) == [target]
