"""A WFDB record: a header (`.hea`), and the files of signals and of annotations beside it."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from rstsf_gpu._data.recordings.recordings import Recordings

from . import formats
from .allowance import VALUE_BYTES, Allowance, Budget, Refusal
from .libraries import damage, require
from .options import Options
from .signals import Signal, join_signals, with_annotations
from .wfdb_annotations import is_annotation_file, read_annotations

MAX_HEADER = 10**6  # bytes
MAX_LINES = 10_000
MAX_LINE = 1000  # letters; the standard allows 255, and wfdb's patterns are slow on long lines
SIGNAL_BYTES = 100_000  # for each signal of each segment; a header may list one over and over
COPIES = 3  # of the values: as read, by signal, and joined
# By the number of each format. The last two leave a few more bits unused.
SAMPLE_BITS = {"8": 8, "80": 8, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32, "212": 12}
SAMPLE_BITS |= {"310": 10, "311": 10}
_WHOLE_FORMATS = (formats.WAV, formats.MAT, formats.EDF, formats.BDF)  # they need no header


def is_part_of_record(path: Path, head: bytes) -> bool:
    """`head` is how the file starts. An export beside a header, such as a CSV file, is no part."""
    if path.suffix == ".hea":
        return True
    kind = formats.match_format(head)
    if not os.path.isfile(path.with_suffix(".hea")) or kind in _WHOLE_FORMATS:
        return False
    return _is_listed(path) or (kind is None and is_annotation_file(path))


def read_record(path: Path, options: Options) -> Recordings:
    """`path` is any of its files."""
    wfdb = require("wfdb", "WFDB", "recordings")
    header = path.with_suffix(".hea").absolute()
    if "::" in str(header):  # wfdb opens files through fsspec, which would split the path there
        raise ValueError("wfdb takes a path with '::' for a web address. Rename it.")
    with damage("WFDB"), np.errstate(all="raise", under="ignore"):
        allowance = _check_record(wfdb, header)
        record = wfdb.rdrecord(str(header.with_suffix("")), smooth_frames=False)
        units = record.units or [""] * record.n_sig  # none, if its segments differ in them
        columns = record.sig_name, record.samps_per_frame, record.e_p_signal, units
        signals = [
            Signal(name or "", record.fs * count, values, unit or "")
            for name, count, values, unit in zip(*columns, strict=True)
        ]
    options = options._replace(allowance=allowance)
    found = join_signals(signals, options)
    if options.label_column is None:
        return found
    given = None if path.suffix == ".hea" or _is_listed(path) else path
    annotations = read_annotations(
        header, given, record.fs, options.label_column, options.in_folder
    )
    return with_annotations(found, annotations, options)


def _is_listed(path: Path) -> bool:
    """Whether the header beside it names it as a file of signals."""
    with open(path.with_suffix(".hea"), encoding="latin-1") as file:
        lines = file.read(MAX_HEADER).splitlines()
    return any(line.split()[:1] == [path.name] for line in lines)


def _check_record(wfdb: Any, header: Path) -> Allowance:
    """wfdb would open whatever the headers name, and allocate whatever they declare."""
    record = _read_header(wfdb, header)
    in_segments = isinstance(record, wfdb.MultiRecord)
    names = [name for name in record.seg_name if name != "~"] if in_segments else []  # ~ is a gap
    paths = [_beside(header, f"{name}.hea") for name in names] or [header]
    segments = {path: _read_header(wfdb, path) for path in dict.fromkeys(paths)}
    if any(isinstance(segment, wfdb.MultiRecord) for segment in segments.values()):
        raise ValueError("a segment has segments of its own")
    if record.n_sig != segments[paths[0]].n_sig:
        raise ValueError("its first segment has another number of signals")

    file_names = {name for segment in segments.values() for name in segment.file_name} - {"~"}
    sizes = {name: _beside(header, name).stat().st_size for name in file_names}
    allowance = Allowance(sum(sizes.values()))
    budget = Budget(allowance, "the signals that it declares")
    for path in paths:
        segment = segments[path]
        budget.spend(SIGNAL_BYTES * segment.n_sig)
        n_frames = _count_frames(segment, sizes) + max(skew or 0 for skew in segment.skew)
        budget.spend(COPIES * VALUE_BYTES * n_frames * sum(segment.samps_per_frame))
    if in_segments:  # the gaps are filled too
        n_frames = max(record.sig_len or 0, sum(record.seg_len))
        budget.spend(VALUE_BYTES * n_frames * sum(segments[paths[0]].samps_per_frame))
    return allowance


def _count_frames(segment: Any, sizes: dict[str, int]) -> int:
    """As many as the header declares, or else as its first file holds. No file may hold fewer."""
    frame_bits: Counter[str] = Counter()
    offsets: dict[str, int] = {}
    columns = segment.file_name, segment.fmt, segment.samps_per_frame, segment.byte_offset
    for name, coding, count, offset in zip(*columns, strict=True):
        frame_bits[name] += SAMPLE_BITS.get(coding, 0) * count
        offsets.setdefault(name, offset or 0)
    n_frames = segment.sig_len
    for name, n_bits in frame_bits.items():
        if name not in sizes or not n_bits:  # a gap, or FLAC
            continue
        n_held = max(8 * (sizes[name] - offsets[name]) // n_bits, 0)
        if n_frames is None:
            n_frames = n_held
        if n_held < n_frames:
            raise Refusal(f"{name} is cut short: it has {n_held:,} of {n_frames:,} time steps.")
    return n_frames or 0


def _read_header(wfdb: Any, path: Path) -> Any:
    if path.stat().st_size > MAX_HEADER:
        raise Refusal(f"{path.name} goes past the limit of {MAX_HEADER:,} bytes for a header.")
    lines = path.read_text("ascii", "ignore").splitlines()
    lines = [line for line in map(str.strip, lines) if line and not line.startswith("#")]
    if len(lines) > MAX_LINES or any(len(line) > MAX_LINE for line in lines):
        raise Refusal(
            f"{path.name} goes past the limit of {MAX_LINES:,} lines of {MAX_LINE:,} letters."
        )
    for name in (line.split()[0] for line in lines[1:]):
        if "/" in name or "\\" in name:
            raise Refusal(f"its header names {name!r}, which leads out of its folder.")
    record = wfdb.rdheader(str(path.with_suffix("")))
    if isinstance(record, wfdb.MultiRecord):
        n_declared, n_listed = record.n_seg, len(record.seg_name)
    else:
        n_declared, n_listed = record.n_sig, len(record.file_name or ())
    if not 0 < n_listed == n_declared:
        raise ValueError(f"{path.name} lists {n_listed:,} of {n_declared:,} signals or segments")
    return record


def _beside(header: Path, name: str) -> Path:
    path = header.parent / name
    if not path.is_file():
        raise Refusal(f"its header names {name!r}, which is no file beside it.")
    # Some stores of data keep every file as a link, and then the header is one too.
    if path.resolve().parent != header.parent.resolve() and not header.is_symlink():
        raise Refusal(f"its header names {name!r}, a link that leads out of its folder.")
    return path
