"""WAV files."""

import io
import warnings

import numpy as np
from scipy.io import wavfile

from rstsf_gpu._data.recordings.recordings import Recordings


def read_wav(content: bytes) -> Recordings:
    """One recording. Whole-numbered samples are scaled to [-1, 1), whatever their width."""
    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
        try:
            rate, samples = wavfile.read(io.BytesIO(content))
        except Exception as error:  # on damage, SciPy raises nearly anything
            raise ValueError(f"the WAV file is damaged or compressed ({error}).") from None
    _check_whole(content)
    if not samples.size or not rate:
        raise ValueError("the WAV file has no samples, or no sampling rate.")
    values = samples.T.astype(np.float64, order="C")
    if samples.dtype.kind != "f":
        values /= 2 ** (8 * samples.dtype.itemsize - 1)
        values -= samples.dtype.kind == "u"
    return Recordings._of(values[None], sampling_rate=float(rate))


def _check_whole(content: bytes) -> None:
    """SciPy reads what is left of a file that was cut short."""
    start = 12
    while content[:4] == b"RIFF" and start + 8 <= len(content):
        size = int.from_bytes(content[start + 4 : start + 8], "little")
        left = len(content) - start - 8
        streamed = size >= 2**31 - 2**12  # a writer that cannot seek declares the greatest size
        if content[start : start + 4] == b"data" and size > left and not streamed:
            raise ValueError(f"the WAV file is cut short: it has {left:,} of {size:,} bytes.")
        start += 8 + size + size % 2
