"""The archives' own formats: `.ts`, and `.arff` both flat and relational."""

import re
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.names import find_families, is_group, is_subject
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.spelling import whole_number
from rstsf_gpu._data.words import Doubt, some

from .columns import choose_columns, choose_group, dropped_columns
from .delimited import Table, parse_bare_labels
from .label_checks import TO_REGRESSION, with_groups
from .long import read_long
from .options import AUTO, Options, WrongLabelColumn
from .roles import assign_roles
from .text import Line, fault, is_absent, parse_numbers, parse_row
from .times import LATEST

Labelled = tuple[Recordings, list[Line] | None]  # with the labels as text, each with its line
_ATTRIBUTE = re.compile(r"""@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(.+)""", re.IGNORECASE)


class Attribute(NamedTuple):
    name: str
    kind: str  # "numeric", "relational", "nominal" or "text"
    values: set[str | int]  # of a nominal one


def is_archive(lines: list[Line]) -> bool:
    first = next((text for _, text in lines if not _is_comment(text)), "")
    return re.match(r"\s*@[a-zA-Z]+(\s+[^\d\s+.-]|\s+\S+\s*$|\s*$)", first) is not None


def read_archive(lines: list[Line], options: Options, encoding_guessed: bool) -> Recordings:
    lines = [Line(number, text.strip()) for number, text in lines if not _is_comment(text)]
    start = next((i for i, line in enumerate(lines) if line.text.lower() == "@data"), None)
    for number, text in lines[:start]:
        if not text.startswith("@"):
            raise fault(number, "expected a header line that starts with @, or @data.")
    if start is None or start + 1 == len(lines):
        raise fault(lines[-1].number, "the file ends before any series.")
    head, body = lines[:start], lines[start + 1 :]
    if any(text.lower().startswith("@attribute") for _, text in head):
        attributes, n_inner = _attributes(head)
        if _has_time_in_rows(attributes, body, options):
            return _read_long_arff(attributes, body, options, encoding_guessed)
        found, labels = _read_arff(attributes, n_inner, body, options)
    else:
        found, labels = _read_ts(head, body, options)
    y = parse_bare_labels(labels, encoding_guessed, options)
    source = "the target attribute" if options.regression else "the class attribute"
    return found._with(y=y, _label_source=source)


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "%"))


def _key(label: str) -> str | int:
    number = whole_number(label)
    return label.lower() if number is None else number


def _checked_label(line: int, label: str, declared: set[str | int]) -> Line:
    label = label.strip()
    if declared and not is_absent(label) and _key(label) not in declared:
        raise fault(line, f"{label[:40]!r} is not one of the labels that the header declares.")
    return Line(line, label)


def _stack(
    series: list[list[np.ndarray]], body: list[Line], n_channels: int, options: Options
) -> np.ndarray:
    for channels, line in zip(series, body, strict=True):
        if len(channels) != n_channels:
            raise fault(line.number, f"found {len(channels)} channels; expected {n_channels}.")
    X = options.allowance.pad([channel for channels in series for channel in channels])
    return X if n_channels == 1 else X.reshape(len(series), n_channels, -1)


def _read_ts(head: list[Line], body: list[Line], options: Options) -> Labelled:
    tags = {text.split()[0].lower(): text.split()[1:] for _, text in head}

    def flag(name: str) -> bool:
        return "".join(tags.get(name, [])[:1]).lower() == "true"

    def size(name: str) -> int:
        text = "".join(tags.get(name, [])[:1])
        return int(text[:18]) if text.isdecimal() else 0

    labelled = flag("@classlabel") or flag("@targetlabel")
    declared = {_key(label) for label in tags.get("@classlabel", [])[1:]}
    length = size("@serieslength") if flag("@equallength") else 0
    series = []
    labels = []
    uneven = []
    for number, text in body:
        if labelled:
            text, colon, label = text.rpartition(":")
            if not colon or (flag("@timestamps") and not text.rstrip().endswith(")")):
                raise fault(number, "the line ends without a label.")
            labels.append(_checked_label(number, label, declared))
        if flag("@timestamps"):
            timed = [_timed_values(part, number) for part in re.split(r"(?<=\))\s*:", text)]
            channels = [values for values, _ in timed]
            uneven += [number for _, even in timed if not even]
        else:
            channels = [parse_row(part, number) for part in text.split(":")]
        length = length or len(channels[0]) * flag("@equallength")
        for channel in channels:
            if length and len(channel) != length:
                raise fault(number, f"found {len(channel)} values; expected {length}.")
        series.append(channels)
    if flag("@targetlabel") and not options.regression and options.label_column is not None:
        message = "@targetlabel marks a continuous target, but each value is read as a class."
        warnings.warn(f"{message} {TO_REGRESSION}", Doubt, stacklevel=1)
    if uneven:
        message = f"line {uneven[0]}: the time stamps are not evenly spaced, but are read as if so."
        warnings.warn(message, UserWarning, stacklevel=5)
    X = _stack(
        series, body, 1 if flag("@univariate") else size("@dimensions") or len(series[0]), options
    )
    return Recordings._of(X), labels if labelled and options.label_column is not None else None


def _timed_values(text: str, line: int) -> tuple[np.ndarray, bool]:
    """The values of "(time,value),(time,value)" in time order, and whether the steps are even."""
    pairs = [pair.rpartition(",") for pair in re.split(r"\)\s*,\s*\(", text.strip()[1:-1])]
    if not (
        text.strip().startswith("(") and text.strip().endswith(")") and all(p[0] for p in pairs)
    ):
        raise fault(line, "expected pairs of the form (time,value).")
    values = parse_numbers([p[2] for p in pairs], line)
    times = _parse_stamps([p[0].strip() for p in pairs])
    if times is None or not np.all(np.abs(times) < LATEST):
        raise fault(line, "time stamps must be numbers or ISO 8601 dates.")
    steps = np.diff(np.sort(times))
    return values[np.argsort(times, kind="stable")], bool(np.allclose(steps, steps[:1], rtol=0.15))


def _parse_stamps(stamps: list[str]) -> np.ndarray | None:
    with suppress(ValueError):
        return np.array(stamps, np.float64)
    # NumPy converts time zones, and warns that it has.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        dates = np.array(stamps, "datetime64[us]")
        return (dates - dates[0]) / np.timedelta64(1, "us")
    return None


def _split_arff(text: str, line: int) -> list[str]:
    if "'" not in text and '"' not in text:
        return text.split(",")
    token = r"""\s*+(?:'((?:[^'\\]++|\\.)*+)'|"((?:[^"\\]++|\\.)*+)"|([^,'"]*+))\s*+(,|$)"""
    fields = []
    at = 0
    pattern = re.compile(token)
    while found := pattern.match(text, at):
        fields.append(re.sub(r"""\\(['"\\])""", r"\1", found[1] or found[2] or found[3] or ""))
        if not found[4]:
            return fields
        at = found.end()
    raise fault(line, "a quotation mark is not closed.")


def _attributes(head: list[Line]) -> tuple[list[Attribute], int]:
    """The top-level attributes, and how many lie inside a relational one."""
    attributes = []
    n_inner = 0
    inside = False
    for number, text in head:
        inside &= not text.lower().startswith("@end")
        if not text.lower().startswith("@attribute"):
            continue
        if not (found := _ATTRIBUTE.fullmatch(text)):
            raise fault(number, "expected '@attribute NAME TYPE'.")
        name = found[1].strip("'\"")
        kind = found[2].lower()
        if inside:
            n_inner += 1
        elif kind.startswith("{"):
            values = {_key(value.strip()) for value in _split_arff(found[2][1:-1], number)}
            attributes.append(Attribute(name, "nominal", values))
        else:
            inside = kind == "relational"
            kind = "numeric" if kind.startswith(("numeric", "real", "integer")) else "text"
            attributes.append(Attribute(name, "relational" if inside else kind, set()))
    return attributes, n_inner


def _has_time_in_rows(attributes: list[Attribute], body: list[Line], options: Options) -> bool:
    kinds = [attribute.kind for attribute in attributes]
    if "relational" in kinds or options.layout == "wide":
        return False
    tall = len(body) > 4 * kinds.count("numeric")
    return options.layout == "long" or options.names_long_columns or (options.continuous and tall)


def _read_long_arff(
    attributes: list[Attribute], body: list[Line], options: Options, encoding_guessed: bool
) -> Recordings:
    """As any long table, but that the last nominal attribute is known to be the class."""
    names = [attribute.name for attribute in attributes]
    rows = [_split_row(line, len(names)) for line in body]
    table = Table(names, body, ",", ".", encoding_guessed, rows)
    label, _ = choose_columns(names, len(names), options)
    if label is None and not options.regression:
        nominal = [i for i, attribute in enumerate(attributes) if attribute.kind == "nominal"]
        label = next((i for i in reversed(nominal) if not is_group(names[i])), None)
    if label is not None and attributes[label].kind == "nominal":
        for number, text in table.distinct(label):
            _checked_label(number, text, attributes[label].values)
        if options.label_column == AUTO:
            options = options._replace(label_column=label)
        elif options.label_column is None and options.id_columns:
            dropped = dropped_columns(names, len(names), options)
            options = options._replace(id_columns=[*dropped, label])
    return read_long(assign_roles(table, options), options)


def _split_row(line: Line, n_attributes: int, n_last: int = -1) -> list[str]:
    """With `n_last`, only so many fields are split off the end. That needs a row with no quotes."""
    if line.text.startswith("{"):
        raise fault(line.number, "sparse ARFF is not supported; save the file as dense.")
    if n_last < 0:
        fields = _split_arff(line.text, line.number)
        count = len(fields)
    else:
        fields = line.text.rsplit(",", n_last)
        count = line.text.count(",") + 1
    if count != n_attributes:
        raise fault(line.number, f"found {count} fields; the header declares {n_attributes}.")
    return fields


def _find_target(attributes: list[Attribute], ids: set[int]) -> int | None:
    """The one numeric attribute that is not named like the time steps."""
    numeric = {
        i: one.name for i, one in enumerate(attributes) if one.kind == "numeric" and i not in ids
    }
    steps = {column for family in find_families(numeric) for column in family.columns}
    others = [i for i, name in numeric.items() if i not in steps and not is_subject(name)]
    if len(others) > 1:
        names = some((numeric[i] for i in others), 4)
        raise WrongLabelColumn(f"any of {names} may be the target. Set label_column.")
    return others[0] if others else None


def _read_arff(
    attributes: list[Attribute], n_inner: int, body: list[Line], options: Options
) -> Labelled:
    nominal = [i for i, attribute in enumerate(attributes) if attribute.kind == "nominal"]
    names = [attribute.name for attribute in attributes]
    fallback = nominal[-1] if nominal else len(names) - 1 if attributes[-1].kind == "text" else None
    label, ids = choose_columns(names, len(names), options)
    if label is None and options.label_column == "auto":
        label = _find_target(attributes, ids) if options.regression else fallback
    group = choose_group(names, len(names), options, label)
    ids |= set() if group is None else {group}
    kinds = {i: a.kind for i, a in enumerate(attributes) if i != label and i not in ids}
    steps = [i for i, kind in kinds.items() if kind in ("numeric", "relational")]
    relational = [i for i in steps if kinds[i] == "relational"]
    if not steps or (relational and len(steps) > 1):
        raise ValueError("expected numeric attributes or one relational one, beside label and ids.")
    n_others = len(attributes) - len(steps)
    length = n_inner if relational else len(steps)
    leading = steps[-1] == len(steps) - 1
    series = []
    labels = []
    groups = []
    for line in body:
        number, text = line
        plain = leading and not relational and "'" not in text and '"' not in text
        # In the usual row, the numbers can go to the parser without being split first.
        fields = _split_row(line, len(attributes), n_others if plain else -1)
        if relational:
            rows = fields[relational[0]].removesuffix("\\n").split("\\n")
        else:
            rows = fields[:1] if plain else [",".join(fields[i] for i in steps)]
        series.append([parse_row(row, number) for row in rows])
        if wrong := [len(channel) for channel in series[-1] if len(channel) != length]:
            raise fault(number, f"found {wrong[0]} values; the header declares {length}.")
        if label is not None:
            text = fields[label - len(attributes)]
            labels.append(_checked_label(number, text, attributes[label].values))
        if group is not None:
            groups.append(Line(number, fields[group - len(attributes)].strip()))
    found = Recordings._of(_stack(series, body, len(series[0]), options))
    if group is not None:
        found = with_groups(found, groups, f"attribute {names[group]!r}", options)
    return found, None if label is None else labels
