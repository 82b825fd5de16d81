"""The `rstsf-gpu` command: its arguments, and how it ends. Imports nothing heavy."""

import argparse
import errno
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from rstsf_gpu import __version__

from .wording import in_command_words


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _column(text: str) -> str | int:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _column_or_none(text: str) -> str | int | None:
    return None if text.lower() == "none" else _column(text)


def _columns(text: str) -> list[str | int]:
    return [] if text.lower() in ("none", "[]") else [_column(part) for part in text.split(",")]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def _share(text: str) -> float:
    if not re.fullmatch(r"0?\.\d+", text) or not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a share between 0 and 1, as 0.9; not {text!r}")
    return float(text)


def _duration(text: str) -> int | str:
    return text if re.fullmatch(r"[\d.]+ ?(ms|s|min|h)", text) else _count(text)


def _duration_or_zero(text: str) -> int | str:
    return 0 if text == "0" else _duration(text)


def _tolerance(text: str) -> tuple[int | str, ...]:
    parts = [_duration_or_zero(part) for part in text.split(",")]
    return tuple(parts * 2 if len(parts) == 1 else parts)


def _mapping(text: str) -> dict[str, int | str | None]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(sign and (old or new) for old, sign, new in pairs):
        raise argparse.ArgumentTypeError(
            f"expected OLD=NEW, as in 0=,1=walk,2=freeze; not {text!r}"
        )
    return {old: new or None for old, _, new in pairs}


def _running_flags() -> _Parser:
    running = _Parser(add_help=False)
    add = running.add_argument
    add("--backend", default="auto", help="auto (default), cpu, cuda, cuda:N or reference")
    add("--n-jobs", type=int, default=-1, metavar="N", help="threads (default: all cores)")
    add("--max-memory", metavar="SIZE", help="such as 4GB (default: 60%% of what is usable)")
    add("--class-prior", choices=["observed", "uniform"], help="uniform favours rare classes")
    return running


def _reading_flags() -> _Parser:
    """A flag that is not given is absent, so that a model can fill in what it remembers."""
    reading = _Parser(add_help=False, argument_default=argparse.SUPPRESS)
    note = "A COLUMN is a name, a position from 0, or none. A model remembers these flags."
    add = reading.add_argument_group("reading data", note).add_argument
    add(
        "--labels",
        metavar="FILE",
        help="a table of file names, or of stretches of time, with labels",
    )
    add("--regression", action="store_true", help="the labels are numbers to predict")
    add("--relabel", type=_mapping, metavar="A=B,C=", help="C= drops C; =D names unlabelled time")
    add("--label-column", type=_column_or_none, metavar="COLUMN", help="holds the labels")
    add("--id-columns", type=_columns, metavar="A,B", help="columns to drop, or none")
    add("--layout", choices=["auto", "wide", "long"], help="a row per series, or per time step")
    add("--series-column", type=_columns, metavar="A,B", help="names each row's series")
    add("--time-column", type=_column_or_none, metavar="COLUMN", help="orders a series' rows")
    add("--header", action=argparse.BooleanOptionalAction, help="the first row names the columns")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as cp1252")
    add("--key", metavar="NAME", help="the sheet or the array that holds the series")
    add("--pattern", help="picks a folder's files, such as '{group}/{label}_*.wav'")
    add("--group-column", type=_column_or_none, metavar="COLUMN", help="whose each series is")
    add("--channel-column", type=_column_or_none, metavar="COLUMN", help="names each row's sensor")
    add("--channels", type=_columns, metavar="A,B", help="the channels to keep")
    add("--mono", action="store_true", help="mix the channels down to one")
    add("--sampling-rate", type=float, metavar="RATE", help="in hertz, if the files do not say")
    add("--resample", type=float, metavar="RATE", help="convert the recordings to this rate")
    add(
        "--window",
        type=_duration,
        metavar="N",
        help="cut into windows: N time steps, or as in 2.5s",
    )
    add(
        "--step",
        type=_duration,
        metavar="N",
        help="from one window to the next (default: --window)",
    )
    return reading


def _fitting_flags() -> _Parser:
    fitting = _Parser(add_help=False)
    add = fitting.add_argument_group("the model").add_argument
    add(
        "--multiscale",
        action=argparse.BooleanOptionalAction,
        help="more accurate on long recordings (default: with --regression or --detector)",
    )
    add("--n-estimators", type=int, default=500, metavar="N", help="trees (default: 500)")
    add("--n-intervals", type=int, default=50, metavar="N", help="search rounds (default: 50)")
    add("--unequal-length", choices=["auto", "stretch", "pad"], default="auto")
    add("--seed", type=int, help="makes the fit repeatable")
    return fitting


def _detector_flags() -> _Parser:
    detector = _Parser(add_help=False)
    add = detector.add_argument_group("a detector").add_argument
    add("--detector", action="store_true", help="find episodes in whole recordings; needs --window")
    add("--background", metavar="LABEL", help="the label of normal time, which makes no episodes")
    add("--false-alarms-per-hour", type=float, metavar="N", help="default: aim for the best kappa")
    add("--live", action="store_true", help="use only the past")
    return detector


def _parser() -> argparse.ArgumentParser:
    running = _running_flags()
    reading = _reading_flags()
    fitting = _fitting_flags()
    detector = _detector_flags()
    parser = _Parser(
        prog="rstsf-gpu",
        description="Fast, interpretable time-series classification and regression.",
    )
    parser.add_argument("--version", action="version", version=f"rstsf-gpu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, parents: list[_Parser], *files: str) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary, parents=parents)
        for file in files:
            sub.add_argument(file, metavar=file.upper())
        return sub.add_argument

    add = command("fit", "fit a model and save it", [running, reading, fitting, detector], "train")
    add("-o", "--output", required=True, metavar="MODEL")
    add = command(
        "predict", "write a model's predictions as CSV", [running, reading], "model", "file"
    )
    add("-o", "--output", metavar="CSV", help="default: standard output")
    add("--probabilities", action="store_true", help="add a column for each class")
    add("--interval", type=_share, metavar="SHARE", help="add a regression's range, as for 0.9")
    add("--ids", action="store_true", help="add a first column with ids or file names")
    add("--times", action="store_true", help="add each window's times, as the file has them")
    add("--by-group", action="store_true", help="one row for each group, from all its series")
    add("--novelty", action="store_true", help="add how strange each series is, from 0 to 1")
    add("--unknown-above", type=_share, metavar="LEVEL", help="above this novelty, write unknown")
    summary = "answer for rows from standard input, as soon as each window is complete"
    add = command("stream", summary, [running], "model")
    add("--episodes", action="store_true", help="write when a detector's episodes open and close")
    add("--probabilities", action="store_true", help="add a column for each class")
    add("--unknown-above", type=_share, metavar="LEVEL", help="above this novelty, write unknown")
    add("--sampling-rate", type=float, metavar="RATE", help="of the input, if not the model's")
    add("--step", type=_duration, metavar="N", help="between windows (default: as in training)")
    summary = "write the episodes that a detector finds as CSV"
    add = command("detect", summary, [running, reading], "model", "file")
    add("-o", "--output", metavar="CSV", help="default: standard output")
    add("--track", metavar="PATH", help="also write labels for Audacity; for several, a folder")
    summary = "score a model, or a fit on TRAIN, on TEST; or cross-validate on TRAIN alone"
    add = command("evaluate", summary, [running, reading, fitting, detector], "train")
    add("test", nargs="?", metavar="TEST")
    add("--test-labels", metavar="FILE", help="as --labels, if TEST has its own")
    add("--folds", type=_count, default=5, metavar="N", help="of a cross-validation (default: 5)")
    add("--report", metavar="HTML", help="also write the scores as a page")
    add("--tolerance", type=_tolerance, default=0, metavar="N,N", help="alarms may be early, late")
    add("--merge", type=_duration_or_zero, default=0, metavar="N", help="closer episodes are one")
    add("--longest", type=_duration, metavar="N", help="longer episodes count as several")
    add = command("explain", "write an HTML report on a model", [running, reading], "model", "file")
    add("-o", "--output", required=True, metavar="HTML")
    add = command("demo", "fit and score generated series", [running, fitting])
    add("--write", metavar="FOLDER", help="instead, write recordings, then score and explain a fit")
    command("doctor", "show versions, backends and their self-tests", [])
    add = command("check-gpu", "check a GPU against the CPU and time both", [])
    add("--device", type=int, default=0, metavar="N", help="which GPU (default: 0)")
    return parser


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    arguments, extra = parser.parse_known_args(argv)
    # argparse gives up on an optional TEST as soon as a flag follows TRAIN.
    if arguments.command == "evaluate" and not arguments.test and extra[:1] and extra[0][:1] != "-":
        arguments.test = extra.pop(0)
    if extra:
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    return arguments


def _is_broken_pipe(error: OSError) -> bool:
    if sys.platform == "win32" and error.errno == errno.EINVAL:
        # Windows calls it an invalid argument, but names no file and gives no code of its own.
        return error.filename is None and error.winerror is None
    return isinstance(error, BrokenPipeError)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As on stderr, a letter that the encoding lacks is shown as an escape such as \u72ac.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = _parse(argv)
    paths = [value for value in vars(arguments).values() if isinstance(value, str)]

    def say(kind: str, message: Any) -> None:
        text = in_command_words(" ".join(str(message).splitlines()), paths)
        print(f"rstsf-gpu: {kind}: {text}", file=sys.stderr)

    try:
        from . import commands as _commands

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            status = getattr(_commands, arguments.command.replace("-", "_"))(arguments)
        sys.stdout.flush()
        return status or 0
    except KeyboardInterrupt:
        say("error", "interrupted")
        os._exit(130)  # a normal exit would wait for kernels that are still running
    except OSError as error:
        if _is_broken_pipe(error):
            os._exit(141)  # the reader, such as `head`, has what it wanted
        say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ValueError, MemoryError, RuntimeError, ImportError) as error:
        say("error", error)
    return 1
