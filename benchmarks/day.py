"""A detector on days of four channels: the peak memory and the time to read, score and report.

Ten days need 2.8 GB of temporary disk.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil

from rstsf_gpu import RSTSFClassifier, RSTSFDetector, load_model, read_recordings

from . import common

N_CHANNELS = 4
HOUR = 3600
EPISODE = 1000, 1040  # seconds into each hour


def write(path, n_hours, rate):
    """Noise with a tone once an hour, as float32 or as EDF; and a table of its stretches."""
    rng = np.random.default_rng(n_hours)
    shape = 1, N_CHANNELS, n_hours * HOUR * rate
    values = np.lib.format.open_memmap(path.with_suffix(".npy"), "w+", np.float32, shape)[0]
    start, end = EPISODE
    lines = ["start,end,label"]
    for first in range(0, n_hours * HOUR, HOUR):
        hour = rng.standard_normal((N_CHANNELS, HOUR * rate), np.float32)
        hour[0, start * rate : end * rate] += np.sin(0.3 * np.arange((end - start) * rate))
        values[:, first * rate : (first + HOUR) * rate] = hour
        edges = first, first + start, first + end, first + HOUR
        lines += map("{},{},{}".format, edges, edges[1:], ["calm", "tone", "calm"])
    path.with_suffix(".csv").write_text("\n".join(lines))
    if path.suffix == ".edf":
        import edfio

        edfio.Edf(
            [edfio.EdfSignal(own, rate, label=f"c{i}") for i, own in enumerate(values)]
        ).write(path)
    return path


def fit(path, rate, small):
    data = read_recordings(path, labels=path.with_suffix(".csv"), sampling_rate=rate)
    cheap = RSTSFClassifier(20, 1, representations=["original"], aggregations=["std"])
    detector = RSTSFDetector("30s", "1s", background="calm", random_state=0)
    detector.set_params(estimator=cheap if small else None)
    detector.fit(data).save(path.with_suffix(".model"))
    return path.with_suffix(".model")


def report(detector, path):
    data = detector.read(path, labels=path.with_suffix(".csv"))
    detector.save_report(path.with_suffix(".html"), data)
    return data.X.nbytes


def measure(model, warming, path):
    detector = load_model(model)
    report(detector, warming)
    before = psutil.Process().memory_info().rss
    start = time.perf_counter()
    size = report(detector, path)
    seconds = time.perf_counter() - start
    return seconds, common.peak_memory() - before, size


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--rate", type=int, default=200, help="in hertz")
    parser.add_argument("--format", choices=["npy", "edf"], default="npy")
    parser.add_argument(
        "--small", action="store_true", help="a cheap model, so that overheads show"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # that one recording is split by time
    rows = []
    with tempfile.TemporaryDirectory() as folder:

        def recording(n_hours):
            return write(Path(folder, f"{n_hours}.{options.format}"), n_hours, options.rate)

        model, warming = fit(recording(3), options.rate, options.small), recording(1)
        for n_days in options.days:
            path = recording(24 * n_days)
            seconds, peak, size = common.in_new_process(measure, model, warming, path)
            row = {"days": n_days, "MB": size / 1e6, "peak over that": peak / size}
            rows.append(row | {"seconds a day": seconds / n_days})
    common.print_table(rows)


if __name__ == "__main__":
    main()
