"""Fit and predict on the CPU and any GPU, beside aeon's RSTSF, MiniRocket and QUANT."""

import json
import multiprocessing
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._running.devices import get_backend

from . import common, report
from .stages import stage_seconds

GENERATED = (
    *((100, length) for length in (256, 2048, 16_384, 131_072)),
    *((500, 4096), (1000, 256), (10_000, 256)),
)
QUICK = ((100, 256), (100, 1024))
PEERS = ("aeon", "minirocket", "quant", "pyriemann")
LIMITED = (*PEERS, "reference")  # skipped past the time limit


def build(contender):
    """A contender is `kind` or `kind/detail`: a backend of ours, or a peer's n_jobs."""
    kind, _, detail = contender.partition("/")
    if kind == "aeon":
        from aeon.classification.interval_based import RSTSF

        return RSTSF(n_estimators=500, n_jobs=int(detail), random_state=0)
    if kind == "minirocket":
        from aeon.classification.convolution_based import MiniRocketClassifier

        return MiniRocketClassifier(n_jobs=common.CORES, random_state=0)
    if kind == "quant":
        from aeon.classification.interval_based import QUANTClassifier

        trees = ExtraTreesClassifier(
            200, criterion="entropy", max_features=0.1, n_jobs=common.CORES
        )
        return QUANTClassifier(estimator=trees, random_state=0)  # its default trees, on all cores
    if kind == "pyriemann":
        from pyriemann.estimation import Covariances
        from pyriemann.tangentspace import TangentSpace

        return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    if kind == "drcif":
        from aeon.regression.interval_based import DrCIFRegressor

        return DrCIFRegressor(n_jobs=common.CORES, random_state=0)
    if kind == "multiscale":
        return MultiScaleRSTSFClassifier(backend=detail, random_state=0)
    return RSTSFClassifier(backend=kind, random_state=0)


def load(workload, options):
    if isinstance(workload, str):
        folder = (
            options.long if options.long and (options.long / workload).is_dir() else options.data
        )
        return common.load_set(folder, workload)
    return *common.generate(*workload), *common.generate(*workload, seed=1)


def measure(contender, workload, options, pipe):
    """In a process of its own. Host arrays go in and come out, so a GPU's transfers count."""

    def timed(work, *args):
        pipe.send(None)  # restarts the time limit
        start, answer = time.perf_counter(), work(*args)
        return time.perf_counter() - start, answer

    X, y, X_test, y_test = load(workload, options)
    if contender.startswith(PEERS):
        X, X_test = common.zero_filled(X), common.zero_filled(X_test)
    warm = build(contender)
    if "n_intervals" in warm.get_params():
        warm.set_params(n_estimators=4, n_intervals=2)
    few = common.generate(20, 300)
    warm.fit(*few).predict(few[0])
    runs, model = [], build(contender)
    while len(runs) < options.repeats and sum(run[0] + run[1] for run in runs) < options.repeat_for:
        fit = timed(model.fit, X, y)[0]
        predict, labels = timed(model.predict, X_test)
        runs.append((fit, predict, np.mean(labels == y_test)))
    fit, predict, accuracy = map(float, np.median(runs, axis=0))
    result = {"runs": len(runs), "fit s": fit, "predict s": predict}
    result |= {"series/s": len(X_test) / predict, "points/s": X_test.size / predict}
    result |= {"peak MB": common.peak_memory() / 1e6, "accuracy": 100 * accuracy}
    if workload == options.workloads[0] or isinstance(workload, str):
        ones = [timed(model.predict, X_test[:1])[0] for _ in range(5)]
        result["one series ms"] = 1000 * np.median(ones)
    if contender in ("cpu", "cuda"):
        result["stages"] = stage_seconds(model, X, y)
    pipe.send(result)


def run(contender, workload, options):
    """The measurements, or in their place why there are none."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    # Not a daemon: in one, joblib would hold the peers to a single job.
    process = context.Process(target=measure, args=(contender, workload, options, theirs))
    process.start()
    theirs.close()
    limit = options.limit if contender.startswith(LIMITED) else None
    wait = None  # the limit starts after the warm-up, which compiles
    try:
        while ours.poll(wait):
            if result := ours.recv():
                return result
            wait = limit
        process.kill()
        return {"runs": f"skipped: over {limit:g} s"}
    except (EOFError, BrokenPipeError):  # out of memory, say; Windows raises the second
        return {"runs": "failed"}
    finally:
        process.join()


def parse():
    parser = common.parser(__doc__, "optional")
    add = parser.add_argument
    add("--quick", action="store_true", help="two generated workloads, in under two minutes")
    add("--long", type=Path, help="a folder of real long recordings, laid out as for --data")
    add("--only", nargs="+", metavar="WORKLOAD", help="names of sets, or shapes such as 500x4096")
    add("--contenders", nargs="+", help="such as cpu cuda multiscale/cpu aeon/1 minirocket quant")
    add("--limit", type=float, help="seconds for a peer's fit or predict (default: 60, quick: 25)")
    add("--repeats", type=int, default=3)
    add(
        "--repeat-for",
        type=float,
        help="seconds after which no repeat starts (default: 60, quick: 2)",
    )
    add("--out", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    options.limit = options.limit or (25 if options.quick else 60)
    options.repeat_for = options.repeat_for or (2 if options.quick else 60)
    named = [common.shape(w) if w[0].isdigit() else w for w in options.only or ()]
    real = [
        *(common.set_names(options.long) if options.long else ()),
        *common.SEVEN * bool(options.data),
    ]
    options.workloads = named or (QUICK if options.quick else (*real, *GENERATED))
    if not options.contenders:
        backends = sorted({"cpu", get_backend("auto").name.partition(":")[0]})
        options.contenders = [*backends, *(f"multiscale/{b}" for b in backends)]
        if find_spec("aeon"):  # its RSTSF is slower with more jobs
            options.contenders += [
                "aeon/1",
                "minirocket",
                *(["quant"] if find_spec("torch") else []),
            ]
    return options


def main():
    options, results = parse(), []
    options.out.mkdir(parents=True, exist_ok=True)
    for workload in options.workloads:
        shape = None if isinstance(workload, str) else workload
        name = f"{shape[0]}x{shape[1]}" if shape else workload
        for contender in options.contenders:
            # What failed on a workload would fail on one that is larger both ways.
            failures = (
                {"runs": row["runs"]}
                for row in results
                if row["contender"] == contender and "fit s" not in row and row["shape"]
                if shape and np.all(np.array(shape) >= row["shape"])
            )
            print(f"{name}: {contender}", file=sys.stderr)
            result = next(failures, None) or run(contender, workload, options)
            results.append({"workload": name, "shape": shape, "contender": contender} | result)
            record = {"hardware": common.hardware(), "results": results}
            (options.out / "throughput.json").write_text(json.dumps(record, indent=1))

    print(common.hardware(), end="\n\n")
    report.print_tables(results)
    if any(row["shape"] for row in results) and find_spec("matplotlib"):
        report.plot(results, options.out / "scaling.png")


if __name__ == "__main__":
    main()
