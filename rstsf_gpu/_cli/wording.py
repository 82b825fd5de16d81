"""Puts the library's messages into the command line's words."""

import re
from collections.abc import Iterable

_WORDS = {
    r"\b(label_column|id_columns|series_column|time_column|n_estimators|n_intervals|n_jobs"
    r"|max_memory|unequal_length|class_prior|sampling_rate|group_column|channel_column"
    r"|false_alarms_per_hour)\b": None,
    r"^(background|relabel)\b|(?<=needs a )background\b": None,
    r"\b(layout|key|backend|pattern|resample|channels)(?==| must)": None,
    r"(?<=[sS]et )(header|decimal|encoding|labels|key|pattern|channels|resample)\b(?!=True)": None,
    r"\bheader=True\b": "--header",
    r"\b(mono|regression)=True\b": r"--\1",
    r"\bresample\(([^)]*)\)": r"--resample \1",
    r"\btolerance, merge and longest\b": "--tolerance, --merge and --longest",
    r'\brelabel\(\{None: "normal"\}\)': "--relabel =normal",
    r"\bn_folds\b": "--folds",
    r"\bwindows\(\)": "--window",
    r"\brandom_state\b": "--seed",
    r"\bmake_windows\b": "--window",
    r"(?<=to )None\b|(?<==)None\b": "none",
    r"\bNone(,| or) ": "",
    r", or spread them over a Dask cluster|, or pass a list to fit": "",
    r"\bX has\b": "the data has",
    r"\by has\b": "there are",
    r"pass X\.transpose\(0, 2, 1\)": "swap the last two axes",
}


def in_command_words(message: str, paths: Iterable[str]) -> str:
    """Flags in place of Python's arguments. Paths and whatever is quoted stay as they are."""
    kept = "|".join(
        [*(re.escape(path) + r"(?=[:/\\ ])" for path in paths if path), r"(?<!\w)'[^']*'"]
    )
    parts = re.split(rf"((?<!\w)(?:{kept}))", message)
    for i in range(0, len(parts), 2):
        for pattern, replacement in _WORDS.items():
            parts[i] = re.sub(pattern, _flag if replacement is None else replacement, parts[i])
    return "".join(parts)


def _flag(found: re.Match[str]) -> str:
    return "--" + found[0].replace("_", "-")
