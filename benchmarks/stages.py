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


def stage_seconds(classifier, X, y):
    """Each stage's own time in a fit on one thread, which is what lets the stages add up."""
    backend, totals, nested = get_backend(classifier.backend), Counter(), [0.0]

    def clock():
        if not backend.on_host:
            backend.cupy.cuda.Device(backend.device).synchronize()
        return time.perf_counter()

    def timed(stage, function):
        def call(*args, **kwargs):
            nested.append(0.0)
            start = clock()
            result = function(*args, **kwargs)
            elapsed = clock() - start
            totals[stage] += elapsed - nested.pop()
            nested[-1] += elapsed
            return result

        return call

    places = {
        "representations": (Layout, "values"),
        "index": (type(backend), "build_index"),
        "search": (choice, "search"),
        "families": (Shard, "values"),
        "weighing": (choice, "weigh"),
        "features": (LocalTrainingSet, "features"),
        "forest": (features, "grow_trees"),
    }
    with ExitStack() as stack:
        for stage, (owner, name) in places.items():
            stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        timed("other", clone(classifier).set_params(n_jobs=1).fit)(X, y)
    return {stage: totals[stage] for stage in [*places, "other"]}
