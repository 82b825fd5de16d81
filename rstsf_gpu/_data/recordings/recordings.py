"""Series, together with all that is known about them."""

from collections.abc import Mapping, Sequence
from copy import copy
from datetime import timedelta
from numbers import Integral
from typing import Any, Self

import numpy as np

from rstsf_gpu._data.arrays import of_any_size, to_host
from rstsf_gpu._data.frames import to_plain
from rstsf_gpu._data.labels import check_labels, number_groups, unmasked
from rstsf_gpu._data.names import find_channels
from rstsf_gpu._data.overlap import heeding_overlap
from rstsf_gpu._data.padding import count_steps, pad_with_nan, stack
from rstsf_gpu._data.window_array import WindowArray
from rstsf_gpu._data.words import counted, listed, shown, some
from rstsf_gpu._machine import check_result_size
from rstsf_gpu._method.folds import Origins

from . import summary, windowing
from .clock import Clock, check_rate, check_sampling_rate
from .folds import Splits, make_splits
from .guards import guard
from .relabelling import check_mapping, question_keys, relabelled
from .resampling import find_ratio, resample_clock, resample_values
from .stretches import Stretches, find_known, from_given
from .targets import as_target_stretches, as_targets, has_fractions

# Each of these has an entry for every series, or is None.
_PER_SERIES = (
    *("_X", "y", "groups", "ids", "starts", "times", "end_times"),
    *("_source_rows", "_stretches", "_clocks"),
)


class Recordings:
    """Series that know their labels, whose they are, their rate and their channels.

    Every estimator takes it as `X`. It has a length and can be indexed, so scikit-learn's
    splitters work on it. `read_recordings` makes one from files.

    Parameters
    ----------
    X : array of shape (n_series, length) or (n_series, n_channels, length), or list of series
        Frames and labelled arrays are read as the estimators read them.
    y : array of shape (n_series,), optional
        Or for continuous recordings, a list with a label for each time step of each. There, None
        and NaN mark steps without a label.
    groups : array of shape (n_series,), optional
        Whose each series is: a person, a machine or a session.
    ids : array of shape (n_series,), optional
        By default the series are numbered from 0.
    sampling_rate : float, optional
        In hertz.
    channel_names : list of str, optional
    regression : bool, optional
        Whether `y` holds numbers to predict, and no classes. By default it does if some of them
        have fractions, so whole-numbered targets need True.

    Attributes
    ----------
    X, y, groups, ids, sampling_rate, channel_names, regression
        As above, and None if not known. `y` is None too while labels change within a recording;
        `windows` gives each window one. A window has the id and the group of its recording.
    starts : ndarray of shape (n_series,) or None
        Of windows: the first time step of each, in its recording.
    times, end_times : ndarray of shape (n_series,) or None
        Of windows: when each starts and ends. On the file's own clock if it has one, and otherwise
        in seconds from the start of the recording.

    Examples
    --------
    >>> import numpy as np
    >>> from rstsf_gpu import Recordings
    >>> X = np.random.default_rng(0).normal(size=(4, 2, 500))
    >>> data = Recordings(X, ["sit", "walk"] * 2, groups=[1, 1, 2, 2], sampling_rate=50)
    >>> windows = data.windows("4s")
    >>> windows.X.shape, windows.times[:3].tolist(), windows.groups[3:5].tolist()
    ((8, 2, 200), [0.0, 4.0, 0.0], [1, 2])
    """

    y: np.ndarray | None = None
    groups: np.ndarray | None = None
    ids: Any = None
    sampling_rate: float | None = None
    channel_names: tuple[str, ...] | None = None
    regression: bool = False
    starts: np.ndarray | None = None
    times: np.ndarray | None = None
    end_times: np.ndarray | None = None

    _X: Any  # as `X`, or a `WindowArray`
    _chunk_size: int | None = None  # series in each of Dask's tasks
    _source_rows: Any = None  # of windows: the row of the series that each was cut from
    _stretches: list[Stretches] | None = None  # in place of `y`, if labels change within a series
    _window_labels: np.ndarray | None = None  # in place of `y`, for one recording's windows
    _clocks: list[Clock] | None = None
    _time_of_day = 0  # seconds after midnight at which a lone recording starts, if that is known
    _units: Mapping[str, str] = {}  # of a lone recording's channels, by their names
    _rate_is_measured = False  # from time stamps
    _from_table = False  # so its channels are columns, among which there may be others
    _from_frames = False  # that were given to `fit`, and have not been guarded
    _label_source = ""  # in words, such as "column 'kind'"
    _group_source = ""
    _n_passed_over = 0  # files
    _recipe: Mapping[str, Any] = {}  # how to read more files of this kind; never changed in place

    def __init__(
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        ids: Any = None,
        sampling_rate: float | None = None,
        channel_names: Sequence[str] | None = None,
        regression: bool | None = None,
    ) -> None:
        if regression not in (True, False, None):
            raise ValueError(f"regression must be True, False or None; got {regression!r}.")
        if isinstance(X, Recordings):
            raise ValueError("X is a Recordings already. To build another from it, pass its X.")
        values, own_names = to_plain(to_host(X))
        checked = of_any_size(values).data
        if checked[0].shape[0] == 1 and np.ndim(_take(values, 0)) == 1:
            checked = [one[0] for one in checked] if isinstance(checked, list) else checked[:, 0]
        is_even = isinstance(checked, list) and len({one.shape for one in checked}) == 1
        self.X = np.stack(checked) if is_even else checked
        self.groups = self._checked_groups(groups)
        self.ids = np.arange(len(self)) if ids is None else self._one_each("ids", ids)
        self.sampling_rate = check_sampling_rate(sampling_rate)
        self.channel_names = own_names if channel_names is None else self._checked(channel_names)
        if y is not None:
            self._set_labels(to_host(y))
        if regression or (regression is None and has_fractions(self._all_labels)):
            vars(self).update(vars(self._with_targets()))
            self._require_targets()
        guard(self)

    def _one_each(self, name: str, given: Any) -> np.ndarray | None:
        if given is None:
            return None
        values = np.asarray(unmasked(to_host(given)))
        if values.shape not in ((len(self),), (len(self), 1)):
            hint = " For one recording, pass [X]." if name == "y" else ""
            raise ValueError(
                f"{name} must have an entry for each of the {len(self):,} series; got the shape "
                f"{values.shape}.{hint}"
            )
        return values.ravel()

    def _checked_groups(self, given: Any) -> np.ndarray | None:
        groups = self._one_each("groups", given)
        if groups is not None and not (known := find_known(groups)).all():
            raise ValueError(f"groups has no entry for series {known.argmin()}.")
        return groups

    def _checked(self, names: Sequence[str]) -> tuple[str, ...]:
        texts = (names,) if isinstance(names, str) else tuple(map(str, names))
        if not len(texts) == len(set(texts)) == self._n_channels:
            raise ValueError(
                f"channel_names must be {counted(self._n_channels, 'distinct name')}, as X has the "
                f"shape {self.shape}; got {some(texts)}."
            )
        return texts

    def _set_labels(self, y: Any) -> None:
        if np.ndim(y if np.isscalar(y) else next(iter(y), 0)) == 0:
            if len(self) > 1 or np.size(y) == 1:
                self.y = self._one_each("y", np.atleast_1d(unmasked(y)))
                return
            y = [y]
        counts = [len(steps) for steps in y]
        if set(counts) == {1} and self.shape[-1] > 1:  # a column
            self.y = self._one_each("y", y)
            return
        widths = [one.shape[-1] for one in self.X]
        if len(counts) != len(self) or np.any(
            (counts < self._lengths) | np.greater(counts, widths)
        ):
            raise ValueError(
                "y must have a label for each series, or for each time step of each. The series "
                f"have {listed(map(str, self._lengths))} steps, and y has "
                f"{listed(map(str, counts))}."
            )
        self._stretches = [from_given(steps) for steps in y]

    def _with_targets(self) -> Self:
        """With its labels as float64. A series that lacks one has NaN."""
        found = self._with(regression=True)
        if self.y is not None:
            found.y = as_targets(self.y, self._name)
        if self._window_labels is not None:
            found._window_labels = as_targets(self._window_labels, "window {}".format)
        if self._stretches:
            found._stretches = [
                as_target_stretches(own, self._name(row)) for row, own in enumerate(self._stretches)
            ]
        return found

    def _require_targets(self) -> None:
        if self.regression and self.y is not None and (missing := np.isnan(self.y)).any():
            source = f" in {self._label_source}" if self._label_source else ""
            n_others = missing.sum() - 1
            others = f", nor do {n_others:,} more" if n_others else ""
            raise ValueError(f"{self._name(missing.argmax())} has no target{source}{others}.")

    def _name(self, row: Any) -> str:
        name = self.ids[row]
        return f"series {shown(name)!r}" if isinstance(name, str) else f"series {name}"

    def _name_window(self, row: int) -> str:
        assert self.starts is not None
        start, rate = self.starts[row], self.sampling_rate
        place = f"{start / rate:.10g} s" if rate else f"step {start}"
        return f"the window at {place} of {shown(str(self.ids[row]))!r}"

    @classmethod
    def _of(cls, X: Any, **known: Any) -> Self:
        """With nothing checked or converted, so `X` may be anything that an estimator takes."""
        return object.__new__(cls)._with(X=X, **known)

    def _with(self, **changes: Any) -> Self:
        changed = copy(self)
        for name, value in changes.items():
            setattr(changed, name, value)
        return changed

    @property
    def X(self) -> Any:
        """The series. Windows are copied when this is first read, and not before.

        Until then they show what their recordings hold. Each part of them gets its own copy.
        """
        if not isinstance(self._X, WindowArray):
            return self._X
        values = np.asarray(self._X)
        if values.flags.writeable:  # so that changes to it count
            self._X = values
        return values

    @X.setter
    def X(self, values: Any) -> None:
        self._X = values

    def __len__(self) -> int:
        return len(self._X)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `X`; for a list of series, as if they were padded."""
        if not isinstance(self._X, list):
            return self._X.shape
        longest = max(self.X, key=lambda one: one.shape[-1], default=np.empty(0))
        return len(self.X), *longest.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(
            pad_with_nan(self._X) if isinstance(self._X, list) else self._X, dtype, copy=copy
        )

    def __getitem__(self, chosen: Any) -> Self:
        """Some of the series, by a number, a slice, a list of numbers or a mask."""
        if isinstance(chosen, tuple):  # scikit-learn asks for `data[rows, ...]`
            if len(chosen) != 2 or chosen[1] is not ...:
                raise IndexError("Only series can be chosen. For channels or steps, index X.")
            chosen = chosen[0]
        rows = chosen if isinstance(chosen, slice) else np.arange(len(self))[chosen].reshape(-1)
        known = {name: getattr(self, name) for name in _PER_SERIES}
        return self._with(**{k: _take(one, rows) for k, one in known.items() if one is not None})

    def __repr__(self) -> str:
        return f"<Recordings: {self._summary()}>"

    def _summary(self) -> str:
        if not len(self):
            return "0 series."
        count = counted(len(self), "series") + ("" if self.starts is None else " (windows)")
        shape = summary.describe_shape(
            self._n_channels, self.channel_names, self._lengths, self.sampling_rate
        )
        describe = summary.describe_targets if self.regression else summary.describe_labels
        labels = describe(self._all_labels, self._label_source, self.y is not None)
        sentences = [f"{count}, {shape}, {labels}"]
        if self.groups is not None:
            sentences.append(summary.describe_groups(self.groups, self._group_source))
        if self._n_passed_over:
            sentences.append(f"{counted(self._n_passed_over, 'file')} passed over")
        return ". ".join(sentences) + "."

    @property
    def _all_labels(self) -> np.ndarray | None:
        """Those of the series, of their stretches or of their windows."""
        if self._stretches:
            return np.concatenate([own.labels for own in self._stretches])
        return self._window_labels if self.y is None else self.y

    def _origins(self, n_series: int) -> Origins:
        """What must stay on one side of a split. `n_series` is given, as `X` may be anything."""
        groups = None if self.groups is None else number_groups(to_host(self.groups), n_series)
        if self.starts is None:
            return Origins(np.arange(n_series), groups=groups)
        length = self.shape[-1]
        starts = self.starts + self._source_rows * (self.starts.max(initial=0) + length)
        return Origins(starts, length, groups, number_groups(self.ids, n_series))

    @property
    def _n_channels(self) -> int:
        return 1 if len(self.shape) == 2 else self.shape[1]

    @property
    def _lengths(self) -> np.ndarray:
        """Without padding."""
        if self._clocks:
            return np.array([len(clock.ticks) for clock in self._clocks])
        if isinstance(self._X, WindowArray):
            return np.full(len(self), self._X.length)
        return count_steps(self._X)

    def _each(self) -> list[np.ndarray]:
        """The series as (n_channels, length)."""
        pairs = zip(self._X, self._lengths, strict=True)
        return [np.atleast_2d(values)[:, :length] for values, length in pairs]

    def _without_labels(self) -> Self:
        return self._with(y=None, _stretches=None, _window_labels=None, _label_source="")

    def _take_channels(self, places: list[int]) -> Self:
        """One channel loses its axis, as in a file that has only that one."""
        if places == list(range(self._n_channels)):
            return self
        chosen: Any = places if len(places) > 1 else places[0]
        X = self._X
        if isinstance(X, WindowArray):
            X = X.take_channels(places)
        else:
            X = [one[chosen] for one in X] if isinstance(X, list) else X[:, chosen]
        names = self.channel_names and tuple(self.channel_names[place] for place in places)
        return self._with(X=X, channel_names=names)

    def _in_order(self, names: tuple[str, ...] | None, whose: str) -> Self:
        """With just the channels `names`, if both sides have names. A lone one may have any."""
        own = self.channel_names
        if not names or not own or own == names or len(own) == len(names) == 1:
            return self
        return self._take_channels(find_channels(own, names, whose))

    def _check_rate(self, wanted: float | None, subject: str = "The data") -> None:
        if self.sampling_rate and wanted:
            complaint = (
                f"{subject} is sampled at {self.sampling_rate:g} Hz, but the model takes "
                f"{wanted:g} Hz."
            )
            remedy = f"Convert it with resample({wanted:g})."
            check_rate(self.sampling_rate, wanted, self._rate_is_measured, complaint, remedy)

    def relabel(self, mapping: Mapping[Any, Any]) -> "Recordings":
        """Rename, merge and drop labels, as in `{0: None, 1: "walk", 2: "freeze"}`.

        None drops the series that have a label, or leaves its time steps unlabelled. As a key,
        None stands for all that is unlabelled. Labels that are not named stay. A model that is
        fitted on the result reads new files in the same way.
        """
        checked = check_mapping(mapping)
        if self.regression or self._all_labels is None:
            raise ValueError("relabel needs labels, and these recordings have none, or targets.")
        question_keys(checked, self._all_labels)
        return relabelled(self, checked)

    def resample(self, rate: float) -> Self:
        """The same recordings at `rate` hertz, by SciPy's polyphase filter. Gaps stay gaps."""
        rate = check_sampling_rate(rate, "rate", required=True)
        if self.sampling_rate is None:
            raise ValueError("To resample, the present rate must be known. Set sampling_rate.")
        ratio = find_ratio(rate, self.sampling_rate)
        recipe = {**self._recipe, "resample": rate}
        found = self._with(sampling_rate=rate, _rate_is_measured=False, _recipe=recipe)
        if ratio == 1:
            return found
        check_result_size(len(self), int(self._n_channels * self._lengths.mean() * ratio))
        series = [resample_values(values, ratio) for values in self._each()]
        found.X = stack([one[0] for one in series] if len(self.shape) == 2 else series)
        found._clocks = self._clocks and [resample_clock(one, ratio) for one in self._clocks]
        found._stretches = self._stretches and [one.scaled(ratio) for one in self._stretches]
        if self.starts is not None:
            found.starts = np.round(self.starts * float(ratio)).astype(np.int64)
            step = max(round(recipe["step"] * ratio), 1)
            found._recipe = recipe | {"window": found.shape[-1], "step": step}
        return found

    def windows(
        self, length: int | str | timedelta, step: int | str | timedelta | None = None
    ) -> "Recordings":
        """Cut every recording into windows of `length`, one every `step` (by default `length`).

        Both are whole numbers of time steps, or times such as "2.5s" and "200ms". A window has the
        label that most of its steps have, or the mean of their targets. Windows that are mostly
        unlabelled, that are empty in a channel or that span a pause in the file's clock are left
        out, with a warning. Windows are kept as starts in their recordings, and take no room.
        """
        return windowing.cut_windows(self, length, step)

    def on_dask(self, chunk_size: int = 10_000) -> Self:
        """The same, but estimators work on it in Dask's tasks, `chunk_size` series in each.

        Windows reach the workers as the steps that they cover. Results are arrays in memory.
        """
        if isinstance(chunk_size, bool) or not isinstance(chunk_size, Integral) or chunk_size < 1:
            raise ValueError(f"chunk_size must be an integer of at least 1; got {chunk_size!r}.")
        return self._with(_chunk_size=int(chunk_size))

    def folds(
        self, n_folds: int = 5, random_state: Any = None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Rows to train on and to test, for scikit-learn's `cv`, as `rstsf-gpu evaluate` splits.

        Groups stay whole, and so do the windows of a recording; with few of them there are fewer
        folds. A class that has only one is split by time, with no overlap; and so, with a warning,
        is one that has over 80% of the series. Series with no groups are dealt out at random. Equal
        series stay together. Series with numeric targets are split as one class, and so are whole
        recordings whose labels change.
        """
        return self._folds(n_folds, random_state).pairs

    def _folds(self, n_folds: int, random_state: Any) -> Splits:
        if self._stretches and len(self) > 1:
            n_folds = min(n_folds, len(self)) if isinstance(n_folds, Integral) else n_folds
            return self._split(np.zeros(len(self)), n_folds, random_state, as_one=True)
        regression = self.regression or has_fractions(self.y)  # an array's, read with no option
        y = self._labels() if regression else check_labels(self._labels(), len(self))
        return self._split(y, n_folds, random_state, as_one=regression)

    def _split(
        self, y: np.ndarray, n_folds: int, seed: Any, as_one: bool, strata: np.ndarray | None = None
    ) -> Splits:
        origins = heeding_overlap(self._origins(len(self)), of_any_size(self._X))
        return make_splits(self._X, y, origins, n_folds, seed, as_one, strata)

    def _labels(self) -> np.ndarray:
        if self.y is not None:
            return self.y
        if self._all_labels is not None:
            raise ValueError("The labels change within a recording. Cut it with windows() first.")
        raise ValueError("The recordings have no labels. Set label_column, labels or pattern.")


def _take(values: Any, rows: Any) -> Any:
    if isinstance(values, WindowArray):
        return values.take(rows)
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    if isinstance(values, list | tuple) and isinstance(rows, np.ndarray):
        return [values[row] for row in rows]
    return values[rows]
