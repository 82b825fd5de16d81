"""What the readers are told, and the kinds of complaint that callers tell apart."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._data.recordings.clock import check_sampling_rate

from .allowance import Allowance

AUTO = "auto"
ANNOTATIONS = "its annotations"  # as a source of labels
Column = str | int


class Options(NamedTuple):
    """The arguments of `read_recordings`, and a few more."""

    label_column: Column | None = AUTO
    id_columns: str | Sequence[Column] = AUTO
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    series_column: Any = AUTO  # or None, or a list of columns
    time_column: Column | None = AUTO
    layout: str = AUTO
    labels: Any = None
    key: str | None = None
    pattern: str | None = None
    group_column: Column | None = AUTO
    channel_column: Column | None = AUTO
    channels: Sequence[Column] | None = None
    sampling_rate: float | None = None
    resample: float | None = None
    mono: bool = False
    regression: bool = False
    continuous: bool = False  # it is to be cut into windows, so a bare grid is one recording
    usual_rate: float | None = None  # a model's, by which labels are placed if no rate is known
    in_folder: bool = False  # the file is one recording of many, whose label need not be in it
    allowance: Allowance = Allowance(0)  # of the file in hand

    def checked(self) -> "Options":
        """With plain Python values, which a model file can hold."""
        for name, allowed in (
            ("decimal", (".", ",", None)),
            ("header", (True, False, None)),
            ("mono", (True, False)),
            ("regression", (True, False)),
            ("layout", (AUTO, "wide", "long")),
        ):
            if (value := getattr(self, name)) not in allowed:
                raise ValueError(f"{name} must be one of {list(allowed)}; got {value!r}.")
        if self.layout == "wide" and self.names_long_columns:
            raise ValueError(
                "series_column and time_column are for long tables, not layout='wide'."
            )
        if not isinstance(self.pattern, str | os.PathLike | None):
            raise ValueError(
                f"pattern must be text, such as '{{label}}/*.wav'; got {self.pattern!r}."
            )
        if "{target}" in os.fspath(self.pattern or "") and not self.regression:
            raise ValueError(
                "the pattern has {target}, a number to predict. Set regression=True "
                "(--regression), or write {label} for classes."
            )
        channels = _columns([AUTO] if _is_auto(self.channels) else self.channels, "channels")
        if channels is not None and not 0 < len(channels) == len(set(channels)):
            raise ValueError(f"channels must list distinct names or positions; got {channels!r}.")
        single = ("label_column", "time_column", "group_column", "channel_column")
        return self._replace(
            **{name: _column(getattr(self, name), name) for name in single},
            series_column=_columns(self.series_column, "series_column"),
            id_columns=_columns(self.id_columns, "id_columns") or [],
            channels=channels,
            regression=bool(self.regression),
            pattern=None if self.pattern is None else os.fspath(self.pattern),
            sampling_rate=check_sampling_rate(self.sampling_rate),
            resample=check_sampling_rate(self.resample, "resample"),
        )

    @property
    def names_long_columns(self) -> bool:
        named = not (_is_auto(self.series_column) and _is_auto(self.time_column))
        return named or self.channel_column not in (AUTO, None)

    def recipe(self) -> dict[str, Any]:
        """The options that were set, and that would hold for more files of the same kind."""
        passing = {"labels", "continuous", "usual_rate", "allowance"}
        if self.labels is not None:  # then these are columns of that table
            passing |= {"label_column", "group_column"}
        given = {name: value for name, value in self._asdict().items() if name not in passing}
        return {name: value for name, value in given.items() if value != self._field_defaults[name]}


class WrongLabelColumn(ValueError):
    """The default label column does not hold labels."""


def _is_auto(given: Any) -> bool:
    return isinstance(given, str) and given == AUTO


def _column(given: Any, option: str) -> Any:
    if not isinstance(given, str | int | np.integer | None):
        raise ValueError(f"{option} must be a name, a position or None; got {given!r}.")
    return given.item() if isinstance(given, np.generic) else given


def _columns(given: Any, option: str) -> Any:
    if given is None or _is_auto(given):
        return given
    listed = given if np.iterable(given) and not isinstance(given, str) else [given]
    if any(one is None for one in listed):
        raise ValueError(f"{option} must list names or positions; got {given!r}.")
    return [_column(one, option) for one in listed]
