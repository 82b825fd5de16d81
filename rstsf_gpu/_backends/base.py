"""The heavy operations that a backend supplies, and the data that they exchange."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .bands import Energies
from .signals import Mixes, Signals

Array: TypeAlias = Any  # an array of the backend's namespace; `np.ndarray` means the host
# Calls a function on slices that cover so many items of so many values each, perhaps on threads.
Spread: TypeAlias = Callable[[Callable[[slice], None], int, int], None]

# What a query computes. MIDDLE is the mean of two order statistics, SPREAD their difference.
OPERATIONS = range(9)
MEAN, STD, SLOPE, MIN, MAX, CMC, CAM, MIDDLE, SPREAD = OPERATIONS
# What `inspect` finds. END follows the last value that is not NaN.
END, N_PRESENT, MEAN_VALUE, LOW, HIGH = range(5)

# A GPU flushes float32 subnormals to 0, and a CPU does not. So that neither meets one, the values
# of an index are 0 or at least this large, and a variance or a slope below its square is 0.
TINY = 2.0**-50
LIMIT = 2.0**30  # scaled values stay within this, so that sums of their squares fit in float32
SPECTRUM_STEP = 2.0**-32  # of the periodogram: a million times its rounding noise
# From this length Burg's sums come from lagged products, while they are this share of their terms.
LONG_FOR_BURG = 4096
WELL_CONDITIONED = 1e-7
# Burg stops below this share of the first residual energy: the rest is rounding noise.
VANISHED = 1e-14
# Shares of a feature's sum of squares below which a Fisher term is rounding noise.
BETWEEN_NOISE = 1e-26
WITHIN_NOISE = 1e-14
# Stands in for a within-class variance of 0, so that the variance between ranks them.
NO_VARIANCE = 1e-60
QUANTISED_MAX = 2**15 - 1  # of the forest's features; the lowest is its negative
N_WITNESSES = 64  # random series that show whether quantising blurs a feature


class Forest(NamedTuple):
    """All trees, flat. Children follow their parent, and the right one follows the left."""

    roots: np.ndarray  # (n_trees,) int32
    feature: np.ndarray  # (n_nodes,) int32; -1 at a leaf
    threshold: np.ndarray  # (n_nodes,) float32; greater values go right
    child: np.ndarray  # (n_nodes,) int32; at a leaf, its class or n_classes + a row of `mixed`
    weight: np.ndarray  # (n_nodes,) float32; share of the training weight that got here
    # (n_mixed, n_classes) float64: the other leaves. In a regression, n_classes is 1 here.
    mixed: np.ndarray


class Linear(NamedTuple):
    """Class scores that are linear in terms: `clip((feature - knot) * gain, 0, 1)`."""

    feature: np.ndarray  # (n_terms,) int32
    knot: np.ndarray  # (n_terms,) float32
    gain: np.ndarray  # (n_terms,) float32
    coefficients: np.ndarray  # (n_terms, n_classes) float32
    intercept: np.ndarray  # (n_classes,) float32
    typical: np.ndarray  # (n_terms,) float32: each term's mean in training, for explanations


def all_at_once(work: Callable[[slice], None], n_items: int, n_values: int) -> None:
    """The `Spread` of a single thread."""
    work(slice(0, n_items))


class Backend(ABC):
    """Operations on one block of series. Threads and blocks are the caller's business."""

    name: str
    xp: Any
    on_host = True

    def activate(self) -> AbstractContextManager[None]:
        """Make the device current, and report its exhaustion as `MemoryError`."""
        return nullcontext()

    def with_threads(self, spread: Spread) -> "Backend":
        """The same backend, with threads to spare within a block. No result depends on them."""
        return self

    def free_memory(self) -> int:
        """Bytes that the device can still give."""
        raise NotImplementedError("host memory is bounded by max_memory")

    def to_device(self, array: Array) -> Array:
        return self.xp.asarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def constant(self, array: np.ndarray) -> Array:
        """`to_device` for an array that never changes. A device keeps it while the host does."""
        return self.to_device(array)

    def upload_aside(self, array: np.ndarray) -> Array:
        """`to_device`, while earlier kernels run. Hold the result until its own have finished."""
        return self.to_device(array)

    def empty(self, shape: tuple[int, ...], dtype: str) -> Array:
        return self.xp.zeros(shape, dtype=getattr(self.xp, dtype))

    def empty_result(self, shape: tuple[int, ...]) -> Array:
        """float64 for the user to keep. Call it outside `activate`, so that it is in their pool."""
        return self.xp.empty(shape, dtype=self.xp.float64)

    @abstractmethod
    def copy_rows(self, source: Array, rows: np.ndarray, target: Array, places: np.ndarray) -> None:
        """`target[places] = source[rows]`, for float32 features and int64 indices."""

    @abstractmethod
    def inspect(self, values: Array) -> np.ndarray:
        """Floats (n_series, n_channels, width) -> facts (5, n_series, n_channels), without NaN."""

    @abstractmethod
    def fill_gaps(self, values: Array) -> Array:
        """The same floats as float64, with NaN interpolated; at either end, the nearest value."""

    @abstractmethod
    def rescale(self, values: Array, scale: np.ndarray) -> Array:
        """The same floats over each channel's scale, as float64 within `LIMIT`. NaN becomes 0."""

    @abstractmethod
    def resize(
        self, values: Array, lengths: np.ndarray, length: int, filler: np.ndarray | None
    ) -> Array:
        """Resample linearly to `length`; but pad shorter ones with `filler`, one per signal."""

    def take_channels(self, values: Array, channels: np.ndarray) -> Array:
        return self.xp.take(values, self.constant(channels), axis=1)

    @abstractmethod
    def mix_channels(self, values: Array, levels: np.ndarray, weights: np.ndarray) -> Array:
        """`weights @ (values - levels)` for float64 (n_series, k, width), within `LIMIT`.

        `weights` is (k, k). A row whose diagonal is 0 is all 0, and costs nothing.
        """

    @abstractmethod
    def part_means(self, given: Array, lengths: np.ndarray, n_parts: int) -> Array:
        """(n_series, n_channels, n_parts). Part p starts at `p * length // n_parts`.

        It has at least one point.
        """

    @abstractmethod
    def covariances(self, given: Array, lengths: np.ndarray, means: Array) -> Array:
        """(n_series, n_channels, n_channels), about these `part_means`."""

    @abstractmethod
    def periodogram(self, series: Array) -> Array:
        """float64 (n, m) -> the DFT's magnitudes (n, m // 2), rounded to a grid."""

    @abstractmethod
    def burg(self, series: Array, order: int) -> Array:
        """float64 (n, m) -> autoregressive coefficients of the demeaned series (n, order)."""

    @abstractmethod
    def place_points(self, points: Array, rows: Array, first: int) -> None:
        """Write float64 (n, k) to float32 `rows` from column `first`, with 0 below `TINY`."""

    @abstractmethod
    def build_index(
        self, values: Array, bounds: np.ndarray, queries: np.ndarray | None = None
    ) -> Any:
        """Index float32 (n_series, n_points): representations end to end, cut at `bounds`.

        Given `queries`, the index need answer no other order statistics.
        """

    @abstractmethod
    def aggregate(self, index: Any, queries: np.ndarray, out: Array = None) -> Array:
        """Answer int32 rows (operation, start, end, low rank, high rank).

        Returns float32 features (n_queries, n_series), which are `out` if that is given.
        """

    def aggregate_on_paths(
        self, values: Array, bounds: np.ndarray, queries: np.ndarray, forest: Forest, out: Array
    ) -> None:
        """`build_index` and `aggregate`, which may skip what the forest will not read.

        The queries are its first features; the rest of `out` holds the others already.
        """
        self.aggregate(self.build_index(values, bounds, queries), queries, out[: len(queries), :])

    @abstractmethod
    def sum_signals(self, given: Array, lengths: np.ndarray, mixes: Mixes) -> Signals:
        """`given` is float64 (n_series, n_channels, width); what follows a length is ignored."""

    @abstractmethod
    def count_shapes(self, signals: Signals, jobs: np.ndarray) -> Array:
        """For int32 jobs (n_jobs, 4): float32 (n_jobs * N_WORDS, n_series)."""

    @abstractmethod
    def count_runs(self, signals: Signals, jobs: np.ndarray) -> Array:
        """For int32 jobs (n_jobs, 4): float32 (n_jobs * N_RUN_FEATURES, n_series)."""

    @abstractmethod
    def band_power(
        self, given: Array, lengths: np.ndarray, channels: np.ndarray, edges: np.ndarray
    ) -> Energies:
        """The short-time Fourier transform, summed between int32 `edges`.

        They run from bin 1 to the number of bins, which settles the window.
        """

    @abstractmethod
    def summarise_bands(
        self, energies: Energies, queries: np.ndarray, weights: np.ndarray
    ) -> Array:
        """Answer int32 rows (kind, first, second): float32 (n_queries, n_bands, n_signals).

        `weights` are their `pulse_weights`.
        """

    @abstractmethod
    def add_class_sums(
        self, sums: Array, features: Array, weights: np.ndarray, class_offsets: np.ndarray
    ) -> None:
        """Add weighted values and squares to float64 `sums` (n_classes, 2, n_features).

        Series are sorted by class. On a device the result must not depend on how they are spread
        over calls, since there the size of a block depends on the memory that happens to be free.
        """

    @abstractmethod
    def fisher_scores(self, sums: Array, class_totals: np.ndarray) -> Array:
        """Equation 3 from class sums and each class's weight: float64 (n_features,)."""

    @abstractmethod
    def empty_matrix(self, shape: tuple[int, int, int]) -> np.ndarray:
        """For the forest's matrix (n_strips, n_series, strip): float32, and on the host."""

    @abstractmethod
    def fill_matrix(
        self, features: Array, columns: np.ndarray, matrix: np.ndarray, first: int
    ) -> None:
        """Copy a block's features `columns` (n_strips, strip) to the series from `first` on."""

    @abstractmethod
    def walk_forest(self, features: Array, forest: Forest) -> Array:
        """Probabilities averaged over the trees, float64 (n_series, n_classes)."""

    @abstractmethod
    def linear_scores(self, features: Array, linear: Linear) -> Array:
        """Scores without the intercept, float64 (n_series, n_classes)."""

    def matmul(self, a: Array, b: Array) -> Array:
        """Of float32 matrices, or of one and a vector."""
        return a @ b

    def clip_to_unit(self, values: Array) -> None:
        """To within 0 and 1, in place, for which the array API has no word."""
        values.clip(0, 1, out=values)

    def solve(self, system: Array, penalty: float, wanted: Array) -> Array:
        """`inverse(system + penalty I) @ wanted`, in float64. `system` is a Gram matrix."""
        xp = self.xp
        return xp.linalg.solve(system + penalty * xp.eye(system.shape[0], dtype=xp.float64), wanted)

    def softmax(self, scores: Array) -> Array:
        """Of each row of float64 (n_series, n_classes)."""
        xp = self.xp
        odds = xp.exp(scores - xp.max(scores, axis=1, keepdims=True))
        # A running sum, since `sum` orders its terms by the batch's shape.
        return odds / xp.cumulative_sum(odds, axis=1)[:, -1:]
