"""Whether ten times the files, or the rows, take ten times the CPU time and the memory to read."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from benchmarks.common import hardware, parser, print_table
from rstsf_gpu import Recordings, read_recordings

LENGTH = 50  # time steps of a series
CLASSES = ("rest", "walk", "run")


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).round(4)


def write_table(path, header, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def write_sound(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    wavfile.write(path, 100, values.astype(np.float32))
    return path


def steps(n):
    """The series, the time step and three values, for each step of `n` series."""
    return [(*divmod(row, LENGTH), values) for row, values in enumerate(noise(n * LENGTH, 3))]


# Each of these writes `n` series, and returns the work to measure.


def folder_of_wavs(folder, n):
    for i, values in enumerate(noise(n, LENGTH)):
        write_sound(folder / CLASSES[i % 3] / f"p{i // 30}_{i}.wav", values)
    return lambda: read_recordings(folder)


def folder_of_csvs(folder, n):
    for i, series in enumerate(noise(n, LENGTH, 3)):
        rows = [(t / 50, *values) for t, values in enumerate(series)]
        write_table(folder / CLASSES[i % 3] / f"{i}.csv", "time (s),x,y,z", rows)
    return lambda: read_recordings(folder)


def pattern(folder, n):
    folder_of_wavs(folder, n)
    return lambda: read_recordings(folder, pattern="{label}/{group}_*.wav")


def label_table(folder, n):
    for i, values in enumerate(noise(n, LENGTH)):
        write_sound(folder / f"{i}.wav", values)
    rows = [(f"{i}.wav", f"p{i // 30}", CLASSES[i % 3]) for i in range(n)]
    table = write_table(folder / "labels.csv", "file,subject,label", rows)
    return lambda: read_recordings(folder, labels=table)


def wide_table(folder, n):
    header = ",".join(["label", *(f"t{t}" for t in range(LENGTH))])
    rows = [(CLASSES[i % 3], *values) for i, values in enumerate(noise(n, LENGTH))]
    path = write_table(folder / "wide.csv", header, rows)
    return lambda: read_recordings(path)


def long_table(folder, n):
    rows = [(i, t / 50, *values, CLASSES[i % 3]) for i, t, values in steps(n)]
    path = write_table(folder / "long.csv", "id,time (s),x,y,z,label", rows)
    return lambda: read_recordings(path)


def sensor_column(folder, n):
    rows = [
        (i, t / 50, sensor, value, CLASSES[i % 3])
        for i, t, values in steps(n)
        for sensor, value in zip(("flow", "heat"), values[:2], strict=True)
    ]
    path = write_table(folder / "sensors.csv", "id,time (s),sensor,value,label", rows)
    return lambda: read_recordings(path)


def dated_recording(folder, n):
    start = np.datetime64("2024-03-01T12:00:00.000")
    rows = [(start + 20 * (i * LENGTH + t), *values, CLASSES[i % 3]) for i, t, values in steps(n)]
    path = write_table(folder / "dated.csv", "time,x,y,z,label", rows)
    return lambda: read_recordings(path)


def stretches_then_windows(folder, n):
    path = write_sound(folder / "night.wav", noise(n * LENGTH))
    rows = [(i / 2, (i + 1) / 2, CLASSES[i % 3]) for i in range(n)]
    table = write_table(folder / "events.csv", "start,end,label", rows)
    return lambda: read_recordings(path, labels=table).windows(LENGTH, LENGTH // 2)


def folds(folder, n):
    rows = np.arange(n)
    data = Recordings(noise(n, LENGTH), rows % 3, groups=rows // 6)
    return data.windows(LENGTH // 2, 5).folds


CASES = (
    folder_of_wavs,
    folder_of_csvs,
    pattern,
    label_table,
    wide_table,
    long_table,
    sensor_column,
    dated_recording,
    stretches_then_windows,
    folds,
)


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_bytes(work):
    """In a run of its own, since tracing is slow."""
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def measure(case, n, repeats):
    with tempfile.TemporaryDirectory() as folder:
        work = case(Path(folder), n)
        return min(cpu_seconds(work) for _ in range(repeats)), peak_bytes(work)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--series", type=int, default=200, help="in the smaller input")
    arguments.add_argument("--repeats", type=int, default=3)
    arguments.add_argument("--only", nargs="+", choices=[case.__name__ for case in CASES])
    options = arguments.parse_args()
    rows = []
    for case in CASES:
        if options.only and case.__name__ not in options.only:
            continue
        few_seconds, few_bytes = measure(case, options.series, options.repeats)
        seconds, size = measure(case, 10 * options.series, options.repeats)
        rows.append(
            {
                "input": case.__name__.replace("_", " "),
                "series": 10 * options.series,
                "CPU s": seconds,
                "peak MB": size / 1e6,
                "time, over a tenth's": seconds / few_seconds,
                "memory, over a tenth's": size / few_bytes,
            }
        )
    print(hardware())
    print_table(rows)


if __name__ == "__main__":
    main()
