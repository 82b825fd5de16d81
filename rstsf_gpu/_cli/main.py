"""The `rstsf-gpu` command: its arguments, and how it ends. Imports nothing heavy."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from rstsf_gpu import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _column(text: str) -> str | int:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _label_column(text: str) -> str | int | None:
    return None if text.lower() == "none" else _column(text)


def _id_columns(text: str) -> list[str | int]:
    return [] if text.lower() in ("none", "[]") else [_column(part) for part in text.split(",")]


def _parser() -> argparse.ArgumentParser:
    running, reading, fitting = (_Parser(add_help=False) for _ in range(3))
    add = running.add_argument
    add("--backend", default="auto", help="auto (default), cpu, cuda, cuda:N or reference")
    add("--n-jobs", type=int, default=-1, metavar="N", help="threads (default: all cores)")
    add("--max-memory", metavar="SIZE", help="such as 4GB (default: 60%% of what is usable)")
    add = reading.add_argument_group("reading tables").add_argument
    add(
        "--label-column",
        type=_label_column,
        default="auto",
        metavar="COLUMN",
        help="name, position from 0, or none",
    )
    add("--id-columns", type=_id_columns, metavar="A,B", help="columns to drop, or none")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row names the columns",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as cp1252")
    add = fitting.add_argument_group("the model").add_argument
    add("--multiscale", action="store_true", help="use the more accurate multi-scale classifier")
    add("--n-estimators", type=int, default=500, metavar="N", help="trees (default: 500)")
    add("--n-intervals", type=int, default=50, metavar="N", help="search rounds (default: 50)")
    add("--unequal-length", choices=["auto", "stretch", "pad"], default="auto")
    add("--seed", type=int, help="makes the fit repeatable")

    parser = _Parser(
        prog="rstsf-gpu", description="Fast, interpretable time-series classification."
    )
    parser.add_argument("--version", action="version", version=f"rstsf-gpu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, parents: list[_Parser], *files: str) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary, parents=parents)
        for file in files:
            sub.add_argument(file, metavar=file.upper())
        return sub.add_argument

    add = command("fit", "fit a model and save it", [running, reading, fitting], "train")
    add("-o", "--output", required=True, metavar="MODEL")
    add = command(
        "predict", "write a model's predictions as CSV", [running, reading], "model", "file"
    )
    add("-o", "--output", metavar="CSV", help="default: standard output")
    add("--probabilities", action="store_true", help="add a column for each class")
    command(
        "evaluate",
        "fit on one file and score on another",
        [running, reading, fitting],
        "train",
        "test",
    )
    add = command("explain", "write an HTML report on a model", [running, reading], "model", "file")
    add("-o", "--output", required=True, metavar="HTML")
    add("--sampling-rate", type=float, metavar="RATE", help="points per unit of time, for the axes")
    command("demo", "fit and score generated series", [running, fitting])
    command("doctor", "show versions, backends and the GPU self-test", [])
    return parser


def _say(kind: str, message: Any) -> None:
    print(f"rstsf-gpu: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        from . import commands as _commands

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            status = getattr(_commands, arguments.command)(arguments)
        sys.stdout.flush()
        return status or 0
    except KeyboardInterrupt:
        _say("error", "interrupted")
        os._exit(130)  # a normal exit would wait for kernels that are still running
    except BrokenPipeError:
        os._exit(141)  # the reader, such as `head`, has what it wanted
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ValueError, MemoryError, RuntimeError, ImportError) as error:
        _say("error", error)
    return 1
