"""What the emulator can count of the CUDA path, with no GPU. Needs g++ and the [nvrtc] extra."""

import time
from collections import defaultdict
from pathlib import Path

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._method import choice, fit, forest
from rstsf_gpu._running import features
from rstsf_gpu._running.devices import get_backend
from tests.emulator import emulated_gpu, nvrtc

from . import common
from .stages import own_seconds

SECTOR = 32  # bytes
WARP = 32


def resources():
    used = defaultdict(list)
    for architecture in nvrtc.ARCHITECTURES:
        _, log = nvrtc.compile_kernels(architecture)
        for kernel, figures in nvrtc.resources(log).items():
            used[kernel].append(figures)
    return [
        {"kernel": kernel}
        | {key: max(f[key] for f in found) for key in ("registers", "shared", "spill stores")}
        for kernel, found in used.items()
    ]


def least_seconds(launch, card):
    """The slowest of four limits. A warp issues at most one instruction a cycle."""
    cycles = card.multiprocessors * card.clock * 1e9  # of all multiprocessors in a second
    return max(
        max(SECTOR * launch.distinct - 1e6 * card.cache, 0) / (1e9 * card.bandwidth),
        WARP * launch.doubles / (card.float64_rate * cycles),
        WARP * (launch.doubles + launch.others) / (card.issue_rate * cycles),
        launch.chain / (card.clock * 1e9),
    )


def per_kernel(tallies, card):
    launches = defaultdict(list)
    for launch in tallies:
        launches[launch.kernel].append(launch)
    rows = []
    for kernel, own in [*launches.items(), ("all", tallies)]:
        row = {"kernel": kernel, "launches": len(own)}
        row["million sectors"] = sum(launch.requested for launch in own) / 1e6
        row["MB touched"] = SECTOR * sum(launch.distinct for launch in own) / 1e6
        row["million float64"] = sum(launch.doubles for launch in own) / 1e6
        row["million others"] = sum(launch.others for launch in own) / 1e6
        row["longest chain"] = f"{max(launch.chain for launch in own):,}"
        row["lower bound, ms"] = 1000 * sum(least_seconds(launch, card) for launch in own)
        rows.append(row)
    return sorted(rows, key=lambda row: -row["lower bound, ms"])


def totals(machine):
    return {
        "launches, CuPy's included": machine.launches.total(),
        "bytes up": f"{sum(machine.uploads):,}",
        "bytes down": f"{sum(machine.downloads):,}",
        "modules compiled": machine.counts["modules"],
    }


def host_seconds(machine, call):
    """Each stage's own time on one thread. The emulator's is left out."""
    places = {
        "trees": (forest, "grow"),
        "quantising": (features, "quantise"),
        "validation": (choice, "stack"),
        "ridges": (fit, "fit_ridge"),
    }
    spent = own_seconds(call, places, lambda: time.perf_counter() - machine.counts["seconds"])
    return {f"host s: {stage}": float(seconds) for stage, seconds in spent.items()}


def count_calls(machine, options):
    X, y = common.generate(*options.shape)
    if options.set:
        X, y, _, _ = common.load_set(options.set.parent, options.set.name)
    kind = MultiScaleRSTSFClassifier if options.multiscale else RSTSFClassifier
    model = kind(backend=options.fit_on, n_jobs=1, random_state=0)
    calls = {
        "self-test": lambda: get_backend("cuda"),
        "fit": lambda: model.fit(X, y).set_params(backend="cuda"),
        "predict": lambda: model.predict(X[: options.predicted]),
        "predict one": lambda: model.predict(X[:1]),
        "predict another": lambda: model.predict(X[1:2]),
    }
    rows = []
    for name, call in calls.items():
        machine.reset_counts()
        machine.count_work(name in options.count)
        seconds = host_seconds(machine, call)
        rows.append({"call": name} | totals(machine) | seconds)
        if machine.tallies:
            print(f"{name}:\n")
            common.print_table(per_kernel(machine.tallies, options))
    machine.count_work(False)
    common.print_table(rows)
    print("The bound is for the card that the options describe. It leaves out cuFFT and transfers.")


def parse(argv=None):
    parser = common.parser(__doc__)
    add = parser.add_argument
    add("--shape", type=common.shape, default=(100, 4096), help="to fit")
    add("--set", type=Path, help="instead, a folder NAME that holds NAME_TRAIN.* and NAME_TEST.*")
    add("--predicted", type=int, default=100, help="how many of those series")
    add("--multiscale", action="store_true")
    add("--fit-on", choices=["cuda", "cpu"], default="cuda", help="the emulator's fit is slow")
    calls = ["fit", "predict"]
    add("--count", nargs="*", choices=calls, default=calls, help="counting is slow too")
    card = parser.add_argument_group("the card; by default a T4").add_argument
    card("--bandwidth", type=float, default=320, help="of its memory, in GB/s")
    card("--cache", type=float, default=4, help="L2, in MB")
    card("--multiprocessors", type=int, default=40)
    card("--clock", type=float, default=1.59, help="in GHz")
    card("--float64-rate", type=float, default=2, help="operations a cycle and multiprocessor")
    card("--issue-rate", type=float, default=128, help="the same for all operations")
    add("--resources", action="store_true", help="instead, each kernel's registers and memory")
    return parser.parse_args(argv)


if __name__ == "__main__":
    options = parse()
    if options.resources:
        common.print_table(resources())
    else:
        with emulated_gpu(order="forward", pooled=True) as machine:
            machine.memory = machine.capacity = 24 << 30
            count_calls(machine, options)
