"""Reads one file, of whichever format."""

import io
import os
import stat
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from rstsf_gpu._data.recordings.clock import SAME_RATE
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._machine import usable_memory

from . import formats
from .allowance import Allowance
from .archive import is_archive, read_archive
from .columns import channel_place
from .delimited import Table
from .edf import read_edf
from .long import read_long
from .matlab import load_matlab
from .named_arrays import choose_arrays
from .numpy_files import load_numpy
from .options import AUTO, Options, WrongLabelColumn
from .parquet import parquet_lines
from .roles import find_roles
from .sound import read_sound
from .text import Line, decode
from .wfdb_record import is_part_of_record, read_record
from .wide import read_wide
from .workbook import is_workbook, workbook_lines

EXCEL = "Excel"


class Content(NamedTuple):
    data: bytes  # unpacked
    format: str
    options: Options  # with the file's allowance


@contextmanager
def naming(path: Any) -> Iterator[None]:
    """Put the file's name before any complaint."""
    try:
        yield
    except ValueError as error:
        kind = WrongLabelColumn if isinstance(error, WrongLabelColumn) else ValueError
        raise kind(f"{os.fspath(path)}: {error}") from None


def read_file(path: str | os.PathLike[str], options: Options) -> Recordings:
    with open(path, "rb") as file:
        head = file.peek(formats.HEAD)
        if head.startswith(b"\x93NUMPY") and file.seekable() and not options.in_folder:
            return choose_channels(choose_arrays(load_numpy(os.fspath(path)), options), options)
        if is_part_of_record(Path(path), head):
            return _mix_down(read_record(Path(path), options), options)
        content = read_content(file, options)
    # Like a WFDB record, it chooses its channels itself, since their rates may differ.
    if content.format in (formats.EDF, formats.BDF):
        return _mix_down(read_edf(content.data, content.format, content.options), options)
    return choose_channels(_read_any(content), options)


def choose_channels(found: Recordings, options: Options) -> Recordings:
    if options.channels:
        names = list(found.channel_names or ()) or None
        places = [channel_place(one, names, found._n_channels) for one in options.channels]
        found = found._take_channels(places)
    return _mix_down(found, options)


def _mix_down(found: Recordings, options: Options) -> Recordings:
    if not options.mono:
        return found
    if len(found.shape) == 3:
        listed = isinstance(found.X, list)
        found = found._with(
            X=[one.mean(axis=0) for one in found.X] if listed else found.X.mean(axis=1)
        )
    return found._with(channel_names=None)


def settle_rate(found: Recordings, options: Options) -> Recordings:
    """What the user says of it holds. Then comes any resampling."""
    own, given = found.sampling_rate, options.sampling_rate
    if given:
        if own and abs(own - given) > SAME_RATE * given:
            message = f"the file's own rate is {own:g} Hz, but sampling_rate is {given:g}."
            warnings.warn(
                f"{message} To convert it, set resample instead.", UserWarning, stacklevel=1
            )
        found = found._with(sampling_rate=given, _rate_is_measured=False)
    return found.resample(options.resample) if options.resample else found


def _read_any(content: Content) -> Recordings:
    options = content.options
    if options.in_folder and options.label_column == AUTO and content.format in formats.ARRAYS:
        options = options._replace(label_column=None)  # its other arrays may be anything
    if content.format in formats.SOUNDS:
        return read_sound(content.data, content.format, options.allowance)
    if content.format in formats.MATS:
        return choose_arrays(load_matlab(content.data, content.format, options.allowance), options)
    if content.format in (formats.NPY, formats.ZIP):
        return choose_arrays(load_numpy(io.BytesIO(content.data)), options)
    lines, guessed = read_lines(content)
    if is_archive(lines):
        return read_archive(lines, options, guessed)
    table = Table.of(lines, options, guessed)
    has_row_per_channel = not table.names and table.width > len(table.body)
    if options.in_folder and has_row_per_channel:
        label = None if options.label_column == AUTO else options.label_column
        rows = read_wide(table, options._replace(layout="wide", label_column=label)).X
        return Recordings._of(rows if len(rows) == 1 else rows[None])
    roles = find_roles(table, options)
    return read_long(roles, options) if roles else read_wide(table, options)


def read_content(file: BinaryIO, options: Options) -> Content:
    data = _read_bytes(file)
    allowance = Allowance(len(data))
    if formats.find_format(data) == formats.GZIP:
        data = allowance.unzip(data)
    kind = formats.find_format(data)
    if kind == formats.ZIP:
        kind = _check_zip(data, allowance)
    return Content(data, kind, options._replace(allowance=allowance))


def read_lines(content: Content) -> tuple[list[Line], bool]:
    """A table's lines that are not blank, and whether their encoding had to be guessed."""
    options = content.options
    guessed = False
    if content.format == formats.PARQUET:
        lines = parquet_lines(content.data, options.allowance)
    elif content.format == EXCEL:
        lines = workbook_lines(content.data, options)
    else:
        options.allowance.check_text(content.data)
        lines, guessed = decode(content.data, options.encoding)
    if not lines:
        raise ValueError("the file is empty.")
    return lines, guessed


def _read_bytes(file: BinaryIO) -> bytes:
    whole_memory = Allowance(usable_memory())
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        return whole_memory.read_all(file, "reading it")
    whole_memory.check(2 * os.fstat(file.fileno()).st_size, "reading it")
    return file.read()


def _check_zip(data: bytes, allowance: Allowance) -> str:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError) as error:
        raise ValueError(f"the zip data is damaged ({error}).") from None
    unpacked = sum(member.file_size for member in archive.infolist())
    allowance.check(unpacked, "unpacking it", "If it is sound, save it uncompressed.")
    return EXCEL if is_workbook(archive) else formats.ZIP
