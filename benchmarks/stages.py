"""Where a fit's time goes."""

import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

from sklearn.base import clone

from rstsf_gpu._method import choice
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._running import features
from rstsf_gpu._running.devices import get_backend
from rstsf_gpu._running.local import LocalTrainingSet
from rstsf_gpu._running.shard import Shard


def own_seconds(call, places, clock):
    """The time in each of the `places`, (owner, name), less that of those within it."""
    totals, nested = Counter(), [0.0]

    def timed(stage, function):
        def run(*args, **kwargs):
            nested.append(0.0)
            start = clock()
            result = function(*args, **kwargs)
            elapsed = clock() - start
            totals[stage] += elapsed - nested.pop()
            nested[-1] += elapsed
            return result

        return run

    with ExitStack() as stack:
        for stage, (owner, name) in places.items():
            stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        timed("other", call)()
    return {stage: totals[stage] for stage in [*places, "other"]}


def stage_seconds(classifier, X, y):
    """Each stage's own time in a fit on one thread, which is what lets the stages add up."""
    backend = get_backend(classifier.backend)

    def clock():
        if not backend.on_host:
            backend.cupy.cuda.Device(backend.device).synchronize()
        return time.perf_counter()

    places = {
        "representations": (Layout, "values"),
        "index": (type(backend), "build_index"),
        "search": (choice, "search"),
        "families": (Shard, "values"),
        "validation": (choice, "stack"),
        "features": (LocalTrainingSet, "features"),
        "forest": (features, "grow_trees"),
    }
    return own_seconds(lambda: clone(classifier).set_params(n_jobs=1).fit(X, y), places, clock)
