"""Mutations of valid files are read, or else refused in our own words.

For a longer run: python -m tests.data.test_fuzz 100000
"""

import argparse
import dis
import random
import re
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.io import wavfile

import rstsf_gpu
from rstsf_gpu import read_recordings
from rstsf_gpu._data.words import counted

VALUES = np.random.default_rng(0).normal(size=(24, 6)).round(2).tolist()
CLASSES = ("nod", "shake")


class Sample(NamedTuple):
    text: str
    options: tuple[dict, ...] = ({},)  # the first reads the text as it is
    labels_of: str | None = None  # the recordings, if the text is their table of labels
    is_pattern: bool = False


def table(header, row, n_rows=24, delimiter=","):
    """`row` makes the cells from a row's number and six values."""
    rows = [delimiter.join(map(str, row(i, VALUES[i]))) for i in range(n_rows)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def joined(values):
    return ",".join(map(str, values))


WIDE = (
    {},
    {"layout": "wide"},
    {"layout": "long"},
    {"label_column": -1},
    {"label_column": None},
    {"id_columns": []},
    {"header": True, "group_column": 1},
    {"header": False, "decimal": ","},
)
LONG = (
    {},
    {"layout": "long"},
    {"series_column": None},
    {"series_column": 0, "time_column": 1},
    {"time_column": None, "label_column": None},
    {"channel_column": 2, "group_column": 0},
    {"channels": ["x"], "sampling_rate": 50},
    {"channels": [0], "id_columns": [1]},
)
LABELS = ({}, {}, {"label_column": -1}, {"group_column": 1})
ATTRIBUTES = "@relation r\n@attribute time_s real\n@attribute x real\n@attribute z real\n"
SAMPLES = {
    "wide, bare": Sample(table("", lambda i, v: [i % 2, *v], 8, "\t"), WIDE),
    "wide, subjects": Sample(
        table("subject,label,t0,t1,t2,t3,t4,t5", lambda i, v: [i // 4, CLASSES[i % 2], *v], 8), WIDE
    ),
    "wide, channels": Sample(
        table("Run 7\nx0;y0;x1;y1;x2;y2;class", lambda i, v: [*v, i % 2], 8, ";").replace(".", ","),
        WIDE,
    ),
    "long": Sample(
        table("subject,time (ms),x,y,label", lambda i, v: [i // 8, i % 8, *v[:2], i // 16]), LONG
    ),
    "long, sensors": Sample(
        table(
            "id,t,sensor,value,label", lambda i, v: [i // 12, i // 2, "xz"[i % 2], v[0], i // 12]
        ),
        LONG,
    ),
    "long, dates": Sample(
        table(
            "date,x,z,label",
            lambda i, v: [f"13/03/2024 9:15:{i:02}", *v[:2], ["nod", "", "shake"][i // 8]],
        ),
        LONG,
    ),
    "long, bare": Sample(table("", lambda i, v: [i, *v[:2], f"9:15:{i:02}"]), LONG[1:]),
    "ts": Sample(
        table(
            "@problemName p\n@dimensions 2\n@equalLength true\n@seriesLength 3\n"
            "@classLabel true nod shake\n@data",
            lambda i, v: [joined(v[:3]), joined(v[3:]), CLASSES[i % 2]],
            4,
            ":",
        )
    ),
    "ts, time stamps": Sample(
        table(
            "@timeStamps true\n@classLabel true 0 1\n@data",
            lambda i, v: [f"(0,{v[0]}),(1,{v[1]}),(2,{v[2]})", f"(2024-03-01 12:00,{v[3]})", i % 2],
            4,
            ":",
        )
    ),
    "arff": Sample(
        table(f"{ATTRIBUTES}@attribute lit {{0,1}}\n@data", lambda i, v: [i, *v[:2], i // 12]), LONG
    ),
    "arff, relational": Sample(
        table(
            "@relation r\n@attribute b relational\n@attribute t0 real\n@attribute t1 real\n@end b\n"
            "@attribute subject string\n@attribute c {nod,shake}\n@data",
            lambda i, v: [f"'{joined(v[:2])}\\n{joined(v[2:4])}'", i // 2, CLASSES[i % 2]],
            4,
        ),
        WIDE,
    ),
    "labels by name": Sample(
        table("file,subject,label", lambda i, _: [f"take_{i}.wav", i // 2, CLASSES[i % 2]], 3),
        LABELS,
        "takes",
    ),
    "labels in order": Sample(table("label", lambda i, _: [i % 2], 8), LABELS, "night.wav"),
    "stretches": Sample(
        table("start (ms),end (ms),label", lambda i, _: [400 * i, 400 * i + 300, i % 2], 5),
        LABELS,
        "night.csv",
    ),
    "stretches, bare": Sample(
        table("", lambda i, _: [i / 2, i / 2 + 0.5, CLASSES[i % 2]], 4, "\t"), LABELS, "night.wav"
    ),
    "stretches by name": Sample(
        table(
            "file,subject,onset,duration,event",
            lambda i, _: [f"take_{i // 2}", i // 4, i % 2, 0.8, CLASSES[i % 2]],
            5,
        ),
        LABELS,
        "takes",
    ),
    "pattern": Sample("{group}/{label}_*.wav", is_pattern=True),
    "pattern, channels": Sample("**/{label}_{channel}.wav", is_pattern=True),
}
NUMBERS = ("", "0", "1", "-1", "0.5", "NaN", "1e308", "-1e308", "1e-320", "1e999", "9" * 20)
PIECES = (
    *",;:|\t\n\r \"'#%@?{}()[]*/\\.-_\0\x1c\u00b2\u0663\u2028\u2212\ufeff\u00e9",
    *NUMBERS,
    *("9" * 5000, "1,000", "inf", "n/a", "#DIV/0!", "Total", "12:00", "99:99:99", "01/02/2024"),
    *("0001-01-01", "9999-12-31T23:59:59-23:00", "NaT", "label", "y", "id", "time", "time (h)"),
    *("subject", "sensor", "start", "end", "duration", "start_sample", "file", "true", "false"),
    *("@data", "@end", "relational", "string", "{label}", "{group}", "{channel}", "**/", ".."),
)


def mutate(text, rng):
    """One change: to a word, a line, a column, some numbers, or any part."""
    piece = rng.choice(PIECES)
    lines = text.split("\n")
    words = re.split(r"([,;\t\n /])", text)
    line = rng.randrange(len(lines))
    word = rng.randrange(0, len(words), 2)
    at = rng.randrange(len(text) + 1)
    match rng.randrange(13):
        case 0 | 1:
            words[word] = rng.choice([piece, rng.choice(words)])
            return "".join(words)
        case 2:
            return "".join(piece if one == words[word] else one for one in words)
        case 3:
            return text[:at] + piece + text[at + rng.choice([0, 0, 1, 9]) :]
        case 4:
            return rng.choice([text[:at], text[at:]])
        case 5:
            lines[line : line + rng.choice([1, 1, 8, 99])] = []
        case 6:
            lines[line:line] = [rng.choice(lines)] * rng.choice([1, 1, 30])
        case 7:
            lines[line:] = rng.sample(lines[line:], len(lines) - line)
        case 8 | 9 | 10:  # these leave the form intact, and so reach further
            share = rng.choice([0.02, 0.1, 0.9])
            numbers = rng.sample(NUMBERS, 2)
            return re.sub(
                rng.choice([r"-?(?<!\d)\d+\.\d+", r"(?<![\w.-])\d+(?![\w.])"]),
                lambda old: rng.choice(numbers) if rng.random() < share else old[0],
                text,
            )
        case _:
            lines[line % 2 :] = change_column(lines[line % 2 :], rng.choice([piece, None]), rng)
    return "\n".join(lines)


def change_column(lines, piece, rng):
    """Fills it with `piece`, or with None takes it out."""
    column = rng.randrange(5)
    rows = [re.split(r"([,;\t])", line) for line in lines]
    for row in rows:
        if piece is None:
            del row[2 * column : 2 * column + 2]
        elif 2 * column < len(row):
            row[2 * column] = piece[:30]
    return ["".join(row) for row in rows]


def write_recordings(folder):
    """Those that the tables of labels and the patterns are about."""
    names = ["night", "takes/take_0", "takes/take_1", "takes/take_2"]
    names += ["people/ann/nod_x", "people/ann/nod_z", "people/bob/shake_x", "people/bob/shake_z"]
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        wavfile.write(folder / f"{name}.wav", 10, np.array(VALUES, np.float32)[:, 0].copy())
    (folder / "night.csv").write_text(table("time (s),x", lambda i, v: [i / 10, v[0]]))


def use(sample, text, options, folder):
    """Reads, describes and cuts it."""
    path = folder / "input"
    path.write_text(text, "utf-8", newline="")
    if sample.is_pattern:
        data = read_recordings(folder / "people", pattern=text)
    elif sample.labels_of:
        data = read_recordings(folder / sample.labels_of, labels=path, **options)
    else:
        data = read_recordings(path, **options)
    for one in data, data.windows(min(3, data.shape[-1])):
        assert repr(one).startswith(f"<Recordings: {len(one):,} series")
        assert not np.isinf(np.asarray(one)).any()
        assert {len(own) for own in (one.y, one.groups, one.ids) if own is not None} == {len(one)}


def is_ours(error):
    """Whether a `raise` in the package made it, and not NumPy or Python on the package's behalf."""
    while error.__context__ and str(error).endswith(str(error.__context__)):
        error = error.__context__  # it was only given the file's name
    last = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    code = last.tb_frame.f_code
    in_package = Path(code.co_filename).is_relative_to(Path(rstsf_gpu.__file__).parent)
    return in_package and dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def try_mutation(name, seed, folder):
    """Gives "read" or "refused", and raises anything else."""
    sample = SAMPLES[name]
    rng = random.Random(f"{name} {seed}")
    text = sample.text
    for _ in range(rng.choice([1, 1, 2, 4])):
        text = mutate(text, rng)
    options = rng.choice([sample.options[0], rng.choice(sample.options)])
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            use(sample, text, options, folder)
        outcome = "read"
    except Exception as error:
        if not (isinstance(error, ValueError) and is_ours(error)):
            error.add_note(f"{name}, seed {seed}, {options}: {text[:600]!r}")
            raise
        outcome = "refused"
    for warning in caught:
        from_numpy = "numpy" in warning.filename or "np.datetime64" in str(warning.message)
        own = issubclass(warning.category, UserWarning) and not from_numpy
        assert own, f"{warning}\n{name}, seed {seed}, {options}: {text[:600]!r}"
    return outcome


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_recordings(folder := tmp_path_factory.mktemp("fuzz"))
    return folder


@pytest.mark.parametrize("name", SAMPLES)
def test_mutations_are_read_or_refused(folder, name):
    sample = SAMPLES[name]
    with warnings.catch_warnings(action="ignore"):  # of windows that are left out
        use(sample, sample.text, sample.options[0], folder)
    outcomes = {try_mutation(name, seed, folder) for seed in range(120)}
    assert outcomes == {"read", "refused"}


def test_an_error_that_leaks_is_told_from_our_own(tmp_path):
    with pytest.raises(ValueError, match="no recordings") as own:
        read_recordings(tmp_path)
    with pytest.raises(ValueError, match="Cannot specify") as leaked:
        counted("no number", "file")
    assert is_ours(own.value)
    assert not is_ours(leaked.value)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("n_inputs", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    names = list(SAMPLES)
    outcomes = Counter()
    slowest = (0.0, "", 0)
    with tempfile.TemporaryDirectory() as folder:
        write_recordings(Path(folder))
        for number in range(arguments.n_inputs):
            name = names[number % len(names)]
            seed = arguments.first_seed + number // len(names)
            start = time.process_time()
            try:
                outcomes[try_mutation(name, seed, Path(folder))] += 1
            except Exception as error:
                outcomes["failed"] += 1
                print("".join(traceback.format_exception(error, limit=-2)))
            slowest = max(slowest, (time.process_time() - start, name, seed))
    print(dict(outcomes), "The slowest took {:.2f} s: {}, seed {}.".format(*slowest))
    return 1 if outcomes["failed"] else 0


if __name__ == "__main__":
    raise SystemExit(main())
