"""Fit and predict on every backend present, beside aeon's RSTSF and MiniRocket, in one run."""

import json
import multiprocessing
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._backends import get_backend

from . import common
from .stages import stage_seconds

GENERATED = (
    *((100, length) for length in (256, 2048, 16_384, 131_072)),
    *((500, 4096), (1000, 256), (10_000, 256)),
)
QUICK = ((100, 256), (100, 16_384))
LIMITED = ("aeon", "minirocket", "reference")  # skipped past the time limit


def build(contender):
    """A contender is `kind` or `kind/detail`: a backend of ours, or a peer's n_jobs."""
    kind, _, detail = contender.partition("/")
    if kind == "aeon":
        from aeon.classification.interval_based import RSTSF

        return RSTSF(n_estimators=500, n_jobs=int(detail), random_state=0)
    if kind == "minirocket":
        from aeon.classification.convolution_based import MiniRocketClassifier

        return MiniRocketClassifier(n_jobs=common.CORES, random_state=0)
    if kind == "multiscale":
        return MultiScaleRSTSFClassifier(backend=detail, random_state=0)
    return RSTSFClassifier(backend=kind, random_state=0)


def load(workload, folder):
    if isinstance(workload, str):
        return common.load_set(folder, workload)
    return *common.generate(*workload), *common.generate(*workload, seed=1)


def measure(contender, workload, options, pipe):
    """In a process of its own. Host arrays go in and come out, so a GPU's transfers count."""
    X, y, X_test, y_test = load(workload, options.data)
    warm = build(contender)
    if "n_intervals" in warm.get_params():
        warm.set_params(n_estimators=4, n_intervals=2)
    few = common.generate(20, 300)
    warm.fit(*few).predict(few[0])
    runs, model = [], build(contender)
    while len(runs) < options.repeats and sum(run[0] + run[1] for run in runs) < options.repeat_for:
        pipe.send(None)  # restarts the time limit
        start = time.perf_counter()
        model.fit(X, y)
        fitted = time.perf_counter()
        accuracy = np.mean(model.predict(X_test) == y_test)
        runs.append((fitted - start, time.perf_counter() - fitted, accuracy))
    fit, predict, accuracy = map(float, np.median(runs, axis=0))
    result = {"runs": len(runs), "fit s": fit, "predict s": predict}
    result |= {"series/s": len(X_test) / predict, "points/s": X_test.size / predict}
    result |= {"peak MB": common.peak_memory() / 1e6, "accuracy": 100 * accuracy}
    pipe.send(None)
    if workload == options.workloads[0] or isinstance(workload, str):
        ones = [
            common.seconds(lambda: model.predict(X_test[:1])) for _ in range(2 if fit > 5 else 9)
        ]
        result["one series ms"] = 1000 * min(ones)
    if contender in ("cpu", "cuda"):
        result["stages"] = stage_seconds(model, X, y)
    pipe.send(result)


def run(contender, workload, options):
    """The measurements, or None past the time limit."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    # Not a daemon: in one, joblib would hold the peers to a single job.
    process = context.Process(target=measure, args=(contender, workload, options, theirs))
    process.start()
    theirs.close()
    limit, result = options.limit if contender.startswith(LIMITED) else None, None
    wait = limit and max(limit, options.warm_up)
    while result is None and ours.poll(wait):
        result, wait = ours.recv(), limit
    process.kill()
    process.join()
    return result


def ratios(results):
    """How many times faster `cpu` is. aeon counts at its better n_jobs, for each figure apart."""
    rows = []
    for name in dict.fromkeys(row["workload"] for row in results):
        done = [row for row in results if row["workload"] == name and "fit s" in row]
        times = {r["contender"]: r | {"both": r["fit s"] + r["predict s"]} for r in done}
        ours, row = times.get("cpu"), {"workload": name}
        aeon = [r for contender, r in times.items() if contender.startswith("aeon")]
        for key, title in (
            ("fit s", "fit"),
            ("predict s", "predict"),
            ("both", "both"),
            ("one series ms", "one series"),
        ):
            if ours and aeon and key in ours:
                row[f"{title}, vs aeon"] = min(r[key] for r in aeon) / ours[key]
        for other in ("minirocket", "multiscale/cpu"):
            if ours and other in times:
                row[f"both, vs {other}"] = times[other]["both"] / ours["both"]
        rows.append(row)
    if real := [row for row in rows if row["workload"] in common.SEVEN]:
        keys = [key for key in real[0] if key != "workload" and all(key in row for row in real)]
        means = {key: common.geometric_mean([row[key] for row in real]) for key in keys}
        rows.append({"workload": f"geometric mean of {len(real)} real sets"} | means)
    return rows


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for ax, (axis, fixed, label) in zip(
        figure.subplots(1, 2),
        [(1, 100, "length (100 series)"), (0, 256, "series (256 points each)")],
        strict=True,
    ):
        for i, contender in enumerate(dict.fromkeys(row["contender"] for row in results)):
            points = sorted(
                (r["shape"][axis], r["fit s"] + r["predict s"])
                for r in results
                if r["contender"] == contender
                and "fit s" in r
                and r["shape"]
                and r["shape"][1 - axis] == fixed
            )
            if points:
                ax.loglog(*zip(*points, strict=True), "o-", label=contender, color=f"C{i}")
        ax.set(xlabel=label, ylabel="fit + predict, seconds")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path, dpi=100)


def parse():
    parser = common.parser(__doc__, "optional")
    add = parser.add_argument
    add("--quick", action="store_true", help="two generated workloads, in under two minutes")
    add("--only", nargs="+", metavar="WORKLOAD", help="names of sets, or shapes such as 500x4096")
    add("--contenders", nargs="+", help="such as cpu cuda multiscale/cpu aeon/1 minirocket")
    add(
        "--limit", type=float, help="seconds for a peer's fit and predict (default: 600, quick: 20)"
    )
    add("--repeats", type=int, default=5)
    add(
        "--repeat-for",
        type=float,
        help="seconds after which no repeat starts (default: 60, quick: 2)",
    )
    add("--out", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    options.limit = options.limit or (20 if options.quick else 600)
    options.repeat_for = options.repeat_for or (2 if options.quick else 60)
    options.warm_up = 20 if options.quick else 600
    named = [tuple(map(int, w.split("x"))) if w[0].isdigit() else w for w in options.only or ()]
    options.workloads = named or (
        QUICK if options.quick else (*(common.SEVEN if options.data else ()), *GENERATED)
    )
    if not options.contenders:
        backends = sorted({"cpu", get_backend("auto").name.partition(":")[0]})
        jobs = {common.CORES} if options.quick else {1, common.CORES}
        peers = [*(f"aeon/{n}" for n in sorted(jobs)), "minirocket"] if find_spec("aeon") else []
        options.contenders = [*backends, *(f"multiscale/{b}" for b in backends), *peers]
        options.contenders += [] if options.quick else ["reference"]
    return options


def main():
    options, results, too_slow = parse(), [], {}
    options.out.mkdir(parents=True, exist_ok=True)
    for workload in options.workloads:
        shape = None if isinstance(workload, str) else workload
        name = f"{shape[0]}x{shape[1]}" if shape else workload
        for contender in options.contenders:
            hopeless = shape and any(
                np.all(np.array(shape) >= s) for s in too_slow.get(contender, [])
            )
            result = None if hopeless else run(contender, workload, options)
            if result is None and shape:
                too_slow.setdefault(contender, []).append(shape)
            row = {"workload": name, "shape": shape, "contender": contender}
            results.append(row | (result or {"runs": f"skipped: over {options.limit:g} s"}))
            report = {"hardware": common.hardware(), "results": results}
            (options.out / "throughput.json").write_text(json.dumps(report, indent=1))

    print(common.hardware(), end="\n\n")
    common.print_table(
        [{k: v for k, v in row.items() if k not in ("shape", "stages")} for row in results]
    )
    common.print_table(ratios(results))
    stages = [
        {"workload": r["workload"], "backend": r["contender"]}
        | {
            f"{stage} %": 100 * spent / sum(r["stages"].values())
            for stage, spent in r["stages"].items()
        }
        | {"bound on a GPU's gain": sum(r["stages"].values()) / r["stages"]["forest"]}
        for r in results
        if "stages" in r
    ]
    common.print_table(stages)
    if any(row["shape"] for row in results):
        plot(results, options.out / "scaling.png")


if __name__ == "__main__":
    main()
