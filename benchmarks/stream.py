"""A stream's window against one prediction, side by side; and its memory over many pushes."""

import argparse
import warnings

import numpy as np

from rstsf_gpu import Recordings, RSTSFDetector, RSTSFRegressor

from . import common
from .accuracy import OURS

N_WINDOWS = 200


def recordings(n_channels, length):
    is_on = np.arange(60 * length) // (3 * length) % 4 == 1
    X = np.random.default_rng(0).normal(size=(4, n_channels, len(is_on)))
    X[:, 0] += 0.5 * is_on * np.sin(0.7 * np.arange(len(is_on)))
    return Recordings(X, [1 * is_on] * 4, groups=range(4), sampling_rate=100)


def ratio(model, predictor, data, length, step):
    values = data.X[0][:, : length + N_WINDOWS * step]
    windows = Recordings([values]).windows(length, step).X[1:, None]
    chunks = np.split(values[:, length:], N_WINDOWS, axis=1)

    def push():
        stream = model.stream()
        stream.push(values[:, : length - 1])
        for chunk in chunks:
            stream.push(chunk)

    pushes, predictions = common.side_by_side(
        push, lambda: [predictor.predict(one) for one in windows], repeats=9
    )
    return pushes / predictions


def growth(model, n_channels, n_pushes):
    """In MB, from the first tenth of the pushes to their end."""
    stream, rng, sizes = model.stream(), np.random.default_rng(0), []
    for _ in range(10):
        for _ in range(n_pushes // 10):
            stream.push(rng.normal(size=(n_channels, 1)))
        sizes.append(common.private_memory())
    return (sizes[-1] - sizes[0]) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    shapes = [(1, 128), (6, 256), (1, 4000)]
    parser.add_argument("--shapes", type=common.shape, nargs="+", default=shapes, metavar="CxL")
    parser.add_argument("--pushes", type=int, default=1_000_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    rows = []
    for n_channels, length in options.shapes:
        data, step = recordings(n_channels, length), length // 4
        row = {"window": f"{n_channels} x {length}"}
        for title, kind in (OURS | {"RSTSFRegressor": RSTSFRegressor}).items():
            model = kind(random_state=0).fit(data.windows(length, step))
            row[title] = ratio(model, model, data, length, step)
        detector = RSTSFDetector(length, step, background=0, live=True, random_state=0).fit(data)
        row["RSTSFDetector"] = ratio(detector, detector.estimator_, data, length, step)
        rows.append(row | {"MB of growth": growth(detector, n_channels, options.pushes)})
    common.print_table(rows)


if __name__ == "__main__":
    main()
