"""Sound files: plain WAV through SciPy, and all others through soundfile."""

import io
import warnings
from typing import Any

import numpy as np
from scipy.io import wavfile

from rstsf_gpu._data.recordings.recordings import Recordings

from . import formats, sound_checks
from .allowance import VALUE_BYTES, Allowance, Budget
from .libraries import damage, require

BLOCK = 2**20  # values that are decoded at a time
UNKNOWN_LENGTH = 2**63 - 1  # as libsndfile gives it


def read_sound(content: bytes, kind: str, allowance: Allowance) -> Recordings:
    """One recording. Whole-numbered samples are scaled to [-1, 1), whatever their width."""
    if kind == formats.WAV:
        sound_checks.check_wav(content)
    if kind == formats.OGG:
        sound_checks.check_ogg(content)
    plain = _read_plain_wav(content) if kind == formats.WAV else None
    values, rate = plain or _decode(content, kind, allowance)
    if not values.size or not rate:
        raise ValueError(f"the {kind} file has no samples, or no sampling rate.")
    values = values[0] if len(values) == 1 else values
    return Recordings._of(values[None], sampling_rate=float(rate))


def _read_plain_wav(content: bytes) -> tuple[np.ndarray, int] | None:
    """(n_channels, length) and the rate; or None if the samples are compressed."""
    with damage("WAV"), warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
        try:
            rate, samples = wavfile.read(io.BytesIO(content))
        except ValueError as error:
            if str(error).startswith("Unknown wave file format"):
                return None
            raise
    with np.errstate(invalid="ignore", over="ignore"):  # damage may leave any bits at all
        values = samples.T.astype(np.float64, order="C")
    if samples.dtype.kind != "f":
        values /= 2 ** (8 * samples.dtype.itemsize - 1)
        values -= samples.dtype.kind == "u"
    return np.atleast_2d(values), rate


def _decode(content: bytes, kind: str, allowance: Allowance) -> tuple[np.ndarray, int]:
    """(n_channels, length) and the rate."""
    soundfile = require(
        "soundfile", "Compressed WAV" if kind == formats.WAV else kind, "recordings"
    )
    source = _Source(content)
    with damage(kind):
        try:
            file = soundfile.SoundFile(source)
        except soundfile.LibsndfileError as error:
            raise ValueError(error.error_string) from None  # without the address of `source`
        with file:
            values = _read_blocks(file, allowance)
            log = file.extra_info
    declared = 0 if file.frames == UNKNOWN_LENGTH else file.frames
    if file.format == "MP3":
        sound_checks.check_mp3(content, source.tell(), values.shape[1], declared)
    else:
        sound_checks.check_decoded(content, log, values.shape[1], declared)
    return values, file.samplerate


def _read_blocks(file: Any, allowance: Allowance) -> np.ndarray:
    budget = Budget(allowance, "decoding it", "If it is sound, convert it to WAV.")
    step_bytes = 2 * VALUE_BYTES * file.channels  # in blocks, and joined
    if file.frames != UNKNOWN_LENGTH:
        allowance.check(step_bytes * file.frames, budget.what, budget.remedy)
    # Else soundfile seeks after each block, which garbles MP3 and fails on a FLAC of no length.
    file.seekable = lambda: False
    blocks = [np.empty((file.channels, 0))]
    while len(block := file.read(BLOCK // file.channels, always_2d=True)):
        budget.spend(step_bytes * len(block))
        blocks.append(np.ascontiguousarray(block.T))
    return np.concatenate(blocks, axis=1)


class _Source(io.BytesIO):
    """libsndfile calls this from C, where an exception could only be printed."""

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            return super().seek(offset, whence)
        except (ValueError, OverflowError):  # a damaged file may lead anywhere
            return super().seek(0, io.SEEK_END)
