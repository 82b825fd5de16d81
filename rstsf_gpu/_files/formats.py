"""Tells a file's format from its first bytes."""

import re

GZIP, NPY, ZIP, WAV, MAT, PARQUET, TEXT = "gzip", "NumPy", "zip", "WAV", "MAT", "Parquet", "text"
FLAC, OGG, MP3, OTHER_SOUND = "FLAC", "Ogg", "MP3", "sound"
SOUNDS = (WAV, FLAC, OGG, MP3, OTHER_SOUND)
MAT_4, MAT_73 = "MAT 4", "MAT 7.3"
EDF, BDF = "EDF", "BDF"
MATS = (MAT_4, MAT, MAT_73)
ARRAYS = (NPY, ZIP, *MATS)
HEAD = 512  # bytes that are enough
MP3_START = rb"ID3[\x02-\x04]|\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]"  # of a tag, or of a frame

_READ = {
    rb"\x1f\x8b": GZIP,
    rb"\x93NUMPY": NPY,
    rb"PK\x03\x04": ZIP,
    rb"(RIFF|RIFX|RF64)....WAVE": WAV,
    rb"MATLAB 5.0 MAT-file": MAT,
    rb"MATLAB 7.\d MAT-file": MAT_73,
    # Version 4 has no mark: a type, rows, columns, a flag and the length of the name that follows.
    rb"[\x00-\x34]\x00{3}.{8}[\x00\x01]\x00{3}[\x02-\x40]\x00{3}[A-Za-z][ -~]*\x00": MAT_4,
    rb"\x00\x00[\x03\x04].{9}\x00{3}[\x00\x01]\x00{3}[\x02-\x40][A-Za-z][ -~]*\x00": MAT_4,
    rb"PAR1[\x00-\x1f]": PARQUET,
    rb"0 {7}.{160}([ \d]\d[.:/-]){2}\d\d": EDF,  # its version, and its date
    rb"\xffBIOSEMI": BDF,
    rb"fLaC[\x00\x80]": FLAC,
    rb"OggS\x00": OGG,
    MP3_START: MP3,
    rb"FORM....(AIF[FC]|8SVX|16SV)|\.snd\x00|dns\...\x00|caff\x00|riff\.\x91": OTHER_SOUND,
    rb"NIST_1A\n|Creative Voice File\x1a|ALawSoundFile|PVF1\n|2BIT.{8}[\x00\xff]": OTHER_SOUND,
    rb"( paf|fap )\x00|\x64\xa3[\x01-\x04]\x00": OTHER_SOUND,  # PAF and IRCAM
}
_NOT_READ = {
    rb"\x89HDF": "an HDF5 file. Load it with h5py, and pass the array",
    rb"\xd0\xcf\x11\xe0": "an old Excel (.xls) file. Save it as .xlsx or CSV",
    rb"ARROW1\x00|FEA1": "an Arrow or Feather file. Save it as Parquet",
    rb"\x00...ftyp": "an MP4 or M4A file. Convert it to WAV",
    rb"\x80[\x02-\x05]": "a pickle, which could run code. Save the arrays as .npz",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a packed file. Unpack it",
    rb".{257}ustar": "a tar archive. Unpack it",
    rb"SQLite format 3": "an SQLite database. Export a table as CSV",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"RSTSFGPU": "a saved model, not data",
    rb"(\xef\xbb\xbf)?\s*(\{\s*\"|\[\s*[\[{]|\[[^\]\n]*,)": "JSON. Convert it to CSV",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!(?i:doctype)|(?i:html))": "XML or HTML. Convert it to CSV",
}


def match_format(head: bytes) -> str | None:
    """One of the binary formats that are read, or None."""
    for pattern, name in _READ.items():
        if re.match(pattern, head[:HEAD], re.DOTALL):
            return name
    return None


def find_format(head: bytes) -> str:
    if name := match_format(head):
        return name
    for pattern, description in _NOT_READ.items():
        if re.match(pattern, head[:HEAD], re.DOTALL):
            raise ValueError(f"this is {description}.")
    return TEXT
