"""Which files of a folder are recordings."""

import os
import re
import warnings
from collections import Counter, deque
from pathlib import Path, PurePosixPath

from rstsf_gpu._data.words import counted, listed, some

MAX_DEPTH = 64
TEXT = {".csv", ".tsv", ".txt", ".dat"}
# Those that cannot be read are listed too, so that they are refused by name and never skipped.
BINARY = {
    *(".npy", ".npz", ".mat", ".parquet", ".xlsx", ".xls", ".h5", ".hdf5", ".edf", ".bdf", ".hea"),
    *(".wav", ".wave", ".rf64", ".w64", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".mp2", ".m4a"),
    *(".aif", ".aiff", ".aifc", ".au", ".snd", ".caf", ".sph", ".nist", ".voc"),
}
_NOTES = re.compile(r"(read_?me|licen[sc]e|notes?|copying|sources)\b.*|thumbs\.db|desktop\.ini")
_FOR_PEOPLE = {".md", ".rst", ".pdf", ".html", ".png", ".jpg", ".jpeg", ".gif", ".svg", ".bmp"}
_LABEL_TABLE = re.compile(r"(.*[_ -])?(labels?|meta(data)?|annotations?|reference)\..*")


def list_files(folder: Path) -> list[PurePosixPath]:
    """All but hidden ones, from `folder` on, in the order of their names, with 2 before 10."""
    files = []
    repeated = []
    seen = {os.path.realpath(above) for above in folder.resolve().parents}
    waiting = deque([PurePosixPath()])
    while waiting:
        place = waiting.popleft()
        real = os.path.realpath(folder / place)
        if real in seen:
            repeated.append(place)
            continue
        if len(place.parts) > MAX_DEPTH:
            raise ValueError(f"its folders are over {MAX_DEPTH} deep, below {place.parts[0]!r}.")
        seen.add(real)
        for entry in sorted(os.scandir(real), key=lambda entry: entry.name):
            if entry.name.startswith((".", "~", "__")):
                continue
            if entry.is_dir():  # links come last, so that a folder goes by its own name
                (waiting.append if entry.is_symlink() else waiting.appendleft)(place / entry.name)
            elif entry.is_file() or not os.path.exists(entry):  # a broken link is refused by name
                files.append(place / entry.name)
    if repeated:
        message = f"{counted(len(repeated), 'link')} to folders that are read already left out"
        warnings.warn(
            f"{folder}: {message}: {some(sorted(repeated), 3)}.", UserWarning, stacklevel=1
        )
    return sorted(files, key=lambda path: [(_padded(part), part) for part in path.parts])


def _padded(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def suffix_of(path: PurePosixPath) -> str:
    return PurePosixPath(path.name.lower().removesuffix(".gz")).suffix


def without_companions(files: list[PurePosixPath]) -> list[PurePosixPath]:
    """A WFDB record is read through its header, which leads to its other files."""
    records = {path.with_suffix("") for path in files if path.suffix == ".hea"}
    return [path for path in files if path.suffix == ".hea" or path.with_suffix("") not in records]


def choose_recordings(files: list[PurePosixPath], folder: Path) -> list[PurePosixPath]:
    """By their suffixes. It mentions what it passes over, unless that is plainly for people."""
    files = [path for path in files if not _is_for_people(path)]
    known = TEXT | BINARY
    if any(suffix_of(path) in BINARY for path in files):  # beside these, plain text is notes
        known -= {".txt"}
    if passed := [path for path in files if suffix_of(path) not in known]:
        kinds = Counter(suffix_of(path) or "no suffix" for path in passed).most_common()
        warnings.warn(
            f"{folder}: {counted(len(passed), 'file')} passed over "
            f"({listed((f'{count:,} {kind}' for kind, count in kinds), 5)}), such as {passed[0]}. "
            "Set pattern to say which files are the recordings.",
            UserWarning,
            stacklevel=1,
        )
    return [path for path in files if suffix_of(path) in known]


def _is_for_people(path: PurePosixPath) -> bool:
    if suffix_of(path) in BINARY:  # a recording may be called "notes"
        return False
    return suffix_of(path) in _FOR_PEOPLE or _NOTES.fullmatch(path.name.lower()) is not None


def is_label_table(path: PurePosixPath) -> bool:
    tabular = suffix_of(path) in TEXT | {".xlsx", ".parquet"}
    return tabular and len(path.parts) == 1 and bool(_LABEL_TABLE.fullmatch(path.name.lower()))
