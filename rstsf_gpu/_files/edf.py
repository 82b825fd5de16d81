"""EDF, EDF+ and BDF.

After the header come records of equal duration, each with a piece of every signal. edfio gives
the signals. The annotations are read here, since edfio does not say when each record starts.
"""

import io
import re
import warnings
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.recordings.clock import Clock
from rstsf_gpu._data.recordings.recordings import Recordings

from . import formats
from .allowance import Allowance, Budget
from .libraries import damage, require
from .options import AUTO, Options
from .sheets import as_lines
from .signals import Annotation, Signal, find_spans, join_signals, with_annotations
from .text import Line
from .times import DAY

HEADER = 256  # bytes for the file, and as many again for each signal
ANNOTATION_BYTES = 500  # Python's objects for one
_TIMING = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?)?)?")


class Layout(NamedTuple):
    records: np.ndarray  # (n_records, n_bytes)
    duration: float  # of a record, in seconds
    notes: list[slice]  # the parts of a record that hold annotations
    may_pause: bool


def read_edf(content: bytes, kind: str, options: Options) -> Recordings:
    if options.label_column not in (AUTO, None):
        raise ValueError("its labels are its annotations, so label_column can only be None.")
    layout = _read_layout(content, kind)
    signals = _read_signals(content, kind)
    if not signals:
        raise ValueError(
            "it holds only annotations. Set labels to it, and read the file with the signals; in "
            "a folder, set pattern to pick those."
        )
    found = join_signals(signals, options)._with(_time_of_day=_read_time_of_day(content))
    if options.label_column is None and not layout.may_pause:
        return found
    onsets, annotations = _read_annotations(layout, options.allowance)
    if layout.may_pause:
        found = _with_clock(found, onsets, layout)
    return found if options.label_column is None else with_annotations(found, annotations, options)


def annotation_lines(
    content: bytes, kind: str, allowance: Allowance, time_of_day: int
) -> list[Line]:
    """The annotations alone, as a table of stretches for a recording that starts at that time."""
    _, annotations = _read_annotations(_read_layout(content, kind), allowance)
    if not annotations:
        raise ValueError("it has no annotations.")
    own = _read_time_of_day(content)
    # Dates are mostly made anonymous, and writers that are told no time put midnight.
    if own and time_of_day and own != time_of_day:
        lag = (own - time_of_day + DAY // 2) % DAY - DAY // 2
        message = f"the annotations are moved by {lag:,} s, as their file starts at another time."
        warnings.warn(message, UserWarning, stacklevel=1)
        annotations = [one._replace(start=one.start + lag) for one in annotations]
    return as_lines([("start (s)", "end (s)", "label"), *find_spans(annotations)], allowance)


def _read_time_of_day(content: bytes) -> int:
    """In seconds; 0 if it cannot be read."""
    if not (time := re.fullmatch(rb"([ \d]\d).([ \d]\d).([ \d]\d)", content[176:184])):
        return 0
    hours, minutes, seconds = map(int, time.groups())
    return 3600 * hours + 60 * minutes + seconds


def _read_layout(content: bytes, kind: str) -> Layout:
    with damage(kind):
        n_records = int(content[236:244])
        duration = float(content[244:252])
        n_signals = int(content[252:256])
        start = HEADER * (1 + n_signals)
        if not HEADER < start <= len(content) or start != int(content[184:192]):
            raise ValueError(f"its header does not hold {n_signals:,} signals")
        names = _fields(content, n_signals, offset=0, width=16)
        counts = list(map(int, _fields(content, n_signals, offset=216, width=8)))
        if min(counts) < 1 or not 0 <= duration < np.inf:
            raise ValueError("its records have an impossible size")

    edges = np.cumsum([0, *counts]) * (3 if kind == formats.BDF else 2)
    n_whole = (len(content) - start) // edges[-1]
    if n_whole < max(n_records, 1):  # a recorder that was not stopped properly leaves -1
        raise ValueError(
            f"the {kind} file is cut short: it has {n_whole:,} of {max(n_records, 1):,} records."
        )
    records = np.frombuffer(content, np.uint8, n_whole * edges[-1], start).reshape(n_whole, -1)
    places = [i for i, name in enumerate(names) if name.strip() == f"{kind} Annotations".encode()]
    notes = [slice(edges[place], edges[place + 1]) for place in places]
    return Layout(records, duration, notes, may_pause=content[195:197] == b"+D")


def _fields(content: bytes, n_signals: int, offset: int, width: int) -> list[bytes]:
    """The header gives one field for all the signals, and then the next."""
    first = HEADER + offset * n_signals
    return [content[at : at + width] for at in range(first, first + width * n_signals, width)]


def _read_signals(content: bytes, kind: str) -> list[Signal]:
    edfio = require("edfio", kind, "recordings")
    read = edfio.read_bdf if kind == formats.BDF else edfio.read_edf
    signals = []
    with damage(kind), np.errstate(all="raise", under="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*header indicates -1 data records")
        for one in read(io.BytesIO(content), header_encoding="latin-1").signals:
            # Without its ranges, edfio would give a signal's raw counts as its values.
            if not np.isfinite([*one.physical_range, *one.digital_range]).all():
                raise ValueError(f"{one.label!r} has no range")
            signals.append(
                Signal(one.label, one.sampling_frequency, one.data, one.physical_dimension)
            )
    return signals


def _read_annotations(layout: Layout, allowance: Allowance) -> tuple[np.ndarray, list[Annotation]]:
    """When each record starts, and the annotations. Both count from the first record."""
    budget = Budget(allowance, "its annotations")
    onsets = []
    annotations = []
    for number, record in enumerate(layout.records if layout.notes else []):
        data = b"\0".join(record[part].tobytes() for part in layout.notes)
        budget.spend(ANNOTATION_BYTES * data.count(b"\x14"))
        for place, entry in enumerate(re.findall(rb"[^\0]+", data)):
            timing, *texts = entry.split(b"\x14")
            if not (match := _TIMING.fullmatch(timing)):
                raise ValueError(
                    f"the annotations of record {number} are damaged. To read only the signals, "
                    "set label_column to None."
                )
            start = float(match[1])
            if place == 0 and not any(texts[:1]):  # an entry with no text keeps the time
                onsets.append(start)
            duration = float(match[2] or 0)
            annotations += [Annotation(start, duration, _as_text(text)) for text in texts if text]
    first = onsets[0] if onsets else 0
    return np.array(onsets) - first, [one._replace(start=one.start - first) for one in annotations]


def _as_text(raw: bytes) -> str:
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:  # against the standard, but common
        return raw.decode("latin-1").strip()


def _with_clock(found: Recordings, onsets: np.ndarray, layout: Layout) -> Recordings:
    """The time of each step, if there are pauses between the records."""
    step = 1 / (found.sampling_rate or 1)
    pauses = np.diff(onsets) - layout.duration
    if len(onsets) != len(layout.records) or np.any(pauses < -step / 2):
        raise ValueError(
            "it is discontinuous, and the times of its records are missing or overlap."
        )
    lags = onsets - layout.duration * np.arange(len(onsets))
    if np.all(np.abs(lags) < step / 2):
        return found
    unbroken = step * np.arange(found.shape[-1])
    records = ((unbroken + step / 1000) // layout.duration).astype(np.int64)
    return found._with(_clocks=[Clock(unbroken + lags.take(records, mode="clip"), unit=1.0)])
