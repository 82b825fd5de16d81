"""Whether a sound file is whole. The libraries read what is left of one, without a word."""

import re
import warnings

from . import formats

STREAMED = 0x7F000000  # a writer that cannot seek declares a size of at least this
OGG_HEADER = 27  # bytes that start a page; the last of them counts its segments
OGG_FIRST_PAGE, OGG_LAST_PAGE = 2, 4  # flags
MP3_SLACK = 4096  # bytes; a decoder may skip the last frames, which only pad

# How libsndfile's log notes a size that the file does not have.
_WRONG_SIZE = re.compile(r"(?:FORM|riff|data|Data Size|Data length)[ :]+(\d+) \(?should be (\d+)")


def check_wav(content: bytes) -> None:
    start = 12
    while start + 8 <= len(content):
        name = content[start : start + 4]
        field = content[start + 4 : start + 8]
        size = int.from_bytes(field, "big" if content[:4] == b"RIFX" else "little")
        streamed = size >= 2**31 - 2**12
        if name == b"data" and content[:4] == b"RF64":  # its true size is in the first chunk
            size = int.from_bytes(content[28:36], "little")
            streamed = False
        if name == b"data" and not streamed:
            _check_count(len(content) - start - 8, size, "bytes", "WAV")
        start += 8 + size + size % 2


def check_ogg(content: bytes) -> None:
    start = 0
    flags = 0
    while content.startswith(b"OggS", start) and start + OGG_HEADER <= len(content):
        has_ended = flags & OGG_LAST_PAGE
        flags = content[start + 5]
        if has_ended and flags & OGG_FIRST_PAGE:
            raise ValueError("the Ogg file is a chain of several recordings. Convert it to FLAC.")
        table = start + OGG_HEADER
        n_segments = content[table - 1]
        start = table + n_segments + sum(content[table : table + n_segments])
    if start > len(content) or not flags & OGG_LAST_PAGE:
        raise ValueError("the Ogg file is cut short or damaged: it has no last page.")


def check_mp3(content: bytes, n_bytes_read: int, n_steps: int, declared: int) -> None:
    """An MP3 file need not state its length. Then libsndfile guesses it, and stops there."""
    if re.search(rb"(Xing|Info)\x00\x00\x00[\x01-\x0f]", content):
        _check_count(n_steps, declared, "time steps", "MP3")
    rest = content[n_bytes_read:]
    if len(rest) > min(MP3_SLACK, len(content) / 10) and re.match(formats.MP3_START, rest):
        warnings.warn(
            f"only the first {n_bytes_read / len(content):.0%} of the MP3 file is read, since it "
            "does not state its true length. Convert it to FLAC.",
            UserWarning,
            stacklevel=1,
        )


def check_decoded(content: bytes, log: str, n_steps: int, declared: int) -> None:
    """For most formats, libsndfile lowers the declared length to fit, and notes that in `log`."""
    for size, left in _WRONG_SIZE.findall(log):
        if int(size) < STREAMED:
            _check_count(int(left), int(size) - int(size) % 2, "bytes")  # less any byte that pads
    if "truncated file" in log:
        raise ValueError("the sound file is cut short.")
    if sphere := re.match(rb"NIST_1A.{0,1024}?sample_count -i (\d{1,18})", content, re.DOTALL):
        declared = int(sphere[1])
    if content.startswith(b"2BIT"):  # AVR
        declared = int.from_bytes(content[26:30], "big")
    _check_count(n_steps, declared, "time steps")


def _check_count(found: int, declared: int, unit: str, kind: str = "sound") -> None:
    if found < declared:
        raise ValueError(f"the {kind} file is cut short: it has {found:,} of {declared:,} {unit}.")
