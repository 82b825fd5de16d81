"""What can be counted of the CUDA path with no GPU. Needs g++ and the [nvrtc] extra."""

import numpy as np

from rstsf_gpu import RSTSFClassifier
from rstsf_gpu._running.devices import get_backend
from tests.emulator import emulated_gpu, nvrtc

from . import common


def kernels():
    used = {}
    for architecture in nvrtc.ARCHITECTURES:
        _, log = nvrtc.compile_kernels(architecture)
        for kernel, figures in nvrtc.resources(log).items():
            used.setdefault(kernel, []).append(figures)
    return [
        {"kernel": kernel}
        | {key: max(f[key] for f in found) for key in ("registers", "shared", "spill stores")}
        for kernel, found in used.items()
    ]


def traffic(machine):
    rows = []
    for n_series, n_intervals in ((32, 2), (256, 2), (32, 50)):
        (X, y), model = (
            common.generate(n_series, 128),
            RSTSFClassifier(50, n_intervals, backend="cuda", random_state=0),
        )
        for call, args in (("fit", (X, y)), ("predict", (X,))):
            machine.reset_counts()
            getattr(model, call)(*args)
            row = {"call": call, "series of 128": n_series, "n_intervals": n_intervals}
            counts = {
                "launches": machine.launches.total(),
                "downloads": len(machine.downloads),
                "bytes up": sum(machine.uploads),
                "bytes down": sum(machine.downloads),
            }
            rows.append(row | {key: f"{count:,}" for key, count in counts.items()})
    return sorted(rows, key=lambda row: row["call"])


def agreement(folder):
    rows = []
    for name in ("ECG200", "OSULeaf", "HouseTwenty", "Rock"):
        X, y, X_test, y_test = common.load_set(folder, name)
        models = [
            RSTSFClassifier(500, 3, backend=b, random_state=0).fit(X, y) for b in ("cpu", "cuda")
        ]
        cpu, cuda = (set(model.intervals_.tolist()) for model in models)
        row = {
            "set": name,
            "length": X.shape[1],
            "same intervals": f"{len(cpu & cuda)} of {max(len(cpu), len(cuda))}",
        }
        rows.append(row | {m.backend_: 100 * np.mean(m.predict(X_test) == y_test) for m in models})
    return rows


if __name__ == "__main__":
    folder = common.parser(__doc__, "optional").parse_args().data
    common.print_table(kernels())
    with emulated_gpu() as machine:
        get_backend("cuda")  # the self-test is not counted
        common.print_table(traffic(machine))
        if folder:
            common.print_table(agreement(folder))
