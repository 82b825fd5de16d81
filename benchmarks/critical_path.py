"""A bound on what many cores can gain in a fit: its work over its critical path.

The fit is cut into tasks as for a machine with many cores, and they are run and timed one by one.
Tasks that go to the threads together depend on all that came before them, and on nothing else. So
the longest of them lies on the critical path, as does all that is in no task. The bound takes no
account of memory bandwidth, or of the interpreter's lock within tasks.
"""

import time
from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._running import blocks, features, threads, training

from . import common

SHAPES = ((100, 16_384), (500, 4096), (10_000, 256))


def work_and_path(kind, shape, n_jobs):
    """In seconds."""
    saved = [0.0]  # for the fit, and each task that is running: what threads would save within it

    def map_and_time(function, items, n_threads, team=None):
        paths = []
        for item in items:
            saved.append(0.0)
            start = time.perf_counter()
            result = function(item)
            elapsed = time.perf_counter() - start
            within = saved.pop()
            paths.append(elapsed - within)
            saved[-1] += within
            if len(paths) == len(items):
                saved[-1] += sum(paths) - max(*paths, sum(paths) / n_threads)
            yield result

    X, y = common.generate(*shape)
    model = kind(backend="cpu", n_jobs=n_jobs, random_state=0)
    with ExitStack() as stack:
        for module in (blocks, features, threads, training):
            stack.enter_context(patch.object(module, "map_in_order", map_and_time))
        work = common.seconds(lambda: model.fit(X, y))
    return work, work - saved[0]


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--cores", type=int, default=64)
    n_jobs = parser.parse_args().cores
    rows = []
    for kind, shape in product((RSTSFClassifier, MultiScaleRSTSFClassifier), SHAPES):
        work, path = min(work_and_path(kind, shape, n_jobs) for _ in range(3))
        row = {"classifier": kind.__name__, "fit": "{:,} x {:,}".format(*shape)}
        row |= {"work s": work, "critical path s": path}
        rows.append(row | {"bound on the speed-up": work / path})
    print(common.hardware(), end="\n\n")
    common.print_table(rows)


if __name__ == "__main__":
    main()
