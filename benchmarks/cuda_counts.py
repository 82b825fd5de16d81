"""What the emulator can count of the CUDA path, with no GPU. Needs g++ and the [nvrtc] extra."""

import time
from collections import Counter, defaultdict
from unittest.mock import patch

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._method import choice, fit
from rstsf_gpu._running import features
from rstsf_gpu._running.devices import get_backend
from tests.emulator import emulated_gpu, nvrtc

from . import common

SECTOR = 32  # bytes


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


def per_kernel(sectors, bandwidth, cache):
    """A launch must move each byte that it touches at least once, unless the cache had it."""
    launches = defaultdict(list)
    for launch in sectors:
        launches[launch.kernel].append(launch)
    rows = []
    for kernel, own in [*launches.items(), ("all", sectors)]:
        moved = sum(max(SECTOR * launch.distinct - cache, 0) for launch in own)
        row = {"kernel": kernel, "launches": len(own)}
        row["million sectors requested"] = sum(launch.requested for launch in own) / 1e6
        row["MB touched"] = SECTOR * sum(launch.distinct for launch in own) / 1e6
        rows.append(row | {"lower bound, ms": 1000 * moved / bandwidth})
    return sorted(rows, key=lambda row: -row["million sectors requested"])


def totals(machine):
    return {
        "launches, CuPy's included": machine.launches.total(),
        "bytes up": f"{sum(machine.uploads):,}",
        "bytes down": f"{sum(machine.downloads):,}",
        "modules compiled": machine.counts["modules"],
    }


def host_seconds(machine, call):
    """The emulator's own time is left out. Grading is the first step of growing trees."""
    spent = Counter()

    def timed(owner, name):
        function = getattr(owner, name)

        def run(*args):
            start = time.perf_counter()
            result = function(*args)
            spent[name] += time.perf_counter() - start
            return result

        return patch.object(owner, name, run)

    with (
        timed(features, "grade"),
        timed(features, "grow_trees"),
        timed(choice, "weigh"),
        timed(fit, "fit_ridge"),
    ):
        whole = common.seconds(call) - machine.counts["seconds"]
    return {
        "host s: trees": float(spent["grow_trees"]),
        "of which grading": float(spent["grade"]),
        "weighing": float(spent["weigh"]),
        "ridges": float(spent["fit_ridge"]),
        "the rest": whole - spent["grow_trees"] - spent["weigh"] - spent["fit_ridge"],
    }


def count_calls(machine, options):
    X, y = common.generate(*options.shape)
    kind = MultiScaleRSTSFClassifier if options.multiscale else RSTSFClassifier
    model = kind(backend="cuda", n_jobs=1, random_state=0)
    calls = {
        "self-test": lambda: get_backend("cuda"),
        "fit": lambda: model.fit(X, y),
        "predict": lambda: model.predict(X[:100]),
        "predict one": lambda: model.predict(X[:1]),
        "predict another": lambda: model.predict(X[1:2]),
    }
    rows = []
    for name, call in calls.items():
        machine.reset_counts()
        machine.count_sectors(name in options.sectors)
        seconds = host_seconds(machine, call)
        rows.append({"call": name} | totals(machine) | seconds)
        if machine.sectors:
            print(f"{name}:\n")
            bandwidth, cache = 1e9 * options.bandwidth, 1e6 * options.cache
            common.print_table(per_kernel(machine.sectors, bandwidth, cache))
    machine.count_sectors(False)
    common.print_table(rows)
    print(
        f"The bound is on the time of our kernels at {options.bandwidth:g} GB/s, with "
        f"{options.cache:g} MB of cache. It leaves out cuFFT, transfers, launches and arithmetic."
    )


def parse(argv=None):
    parser = common.parser(__doc__)
    add = parser.add_argument
    add("--shape", type=common.shape, default=(100, 4096), help="to fit; 100 are then predicted")
    add("--multiscale", action="store_true")
    add("--bandwidth", type=float, default=1000, help="of the device's memory in GB/s")
    add("--cache", type=float, default=6, help="the device's L2 cache in MB")
    calls = ["fit", "predict"]
    add("--sectors", nargs="*", choices=calls, default=calls, help="counting them is slow")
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
