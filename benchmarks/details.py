"""The smaller speed figures: the forest alone, threads, growth, start-up, reading, explaining."""

import hashlib
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier, RSTSFTransformer, read_dataset
from rstsf_gpu._running.threads import map_in_order

from . import common
from .forest import grow_on_features

KINDS = RSTSFClassifier, MultiScaleRSTSFClassifier
ours = partial(RSTSFClassifier, backend="cpu", random_state=0)


def forest(folder):
    rows = []
    for name in common.SEVEN:
        X, y, _, _ = common.load_set(folder, name)
        features = (
            RSTSFTransformer(backend="cpu", random_state=0).fit_transform(X, y).astype(np.float32)
        )
        by_column = np.asfortranarray(features)  # the faster order for both
        options = {"criterion": "entropy", "class_weight": "balanced", "n_jobs": common.CORES}
        theirs = ExtraTreesClassifier(500, **options)
        mine = partial(grow_on_features, by_column, y, 500, common.CORES)
        slow, fast = common.side_by_side(partial(theirs.fit, by_column, y), mine, repeats=2)
        rows.append({"set": name, "scikit-learn s": slow, "ours s": fast, "ratio": slow / fast})
    return [
        *rows,
        {"set": "geometric mean", "ratio": common.geometric_mean([r["ratio"] for r in rows])},
    ]


def threads(folder):
    X, y, X_test, _ = common.load_set(folder, "LargeKitchenAppliances")
    models = ours(n_jobs=1), ours(n_jobs=2)
    works = [partial(m.fit, X, y) for m in models] + [partial(m.predict, X_test) for m in models]
    # Hashing shares nothing and frees the GIL, so it shows what this machine's second core gives.
    chunks = [bytes(2 << 20)] * 32
    works += [lambda n=n: list(map_in_order(hashlib.sha256, chunks, n)) for n in (1, 2)]
    one, two = common.side_by_side(*works, repeats=30).reshape(3, 2).T
    titles = ("two threads against one: fit", "predict", "hashing, as a control")
    return [dict(zip(titles, one / two, strict=True))]


def _fit_cost(kind, shape):
    """Seconds, and the peak of the arrays' bytes, as NumPy reports them."""
    fit = partial(kind(backend="cpu", random_state=0).fit, *common.generate(*shape))
    tracemalloc.start()
    fit()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return np.array([common.seconds(fit), peak])


def growth(_):
    rows = []
    for kind in KINDS:
        for shapes in (((500, 1024), (500, 10_240)), ((2000, 256), (20_000, 256))):
            small, large = (_fit_cost(kind, shape) for shape in shapes)
            row = {"classifier": kind.__name__, "from": shapes[0], "to": shapes[1]}
            rows.append(
                row | dict(zip(("times the fit", "the memory"), large / small, strict=True))
            )
    return rows


def _fit_and_predict(kind, X, y, **options):
    kind(backend="cpu", random_state=0, **options).fit(X, y).predict(X)


def primes(_):
    rows = []
    for kind, lengths in product(KINDS, ((4099, 4096), (16_381, 16_384), (39_989, 40_000))):
        works = (partial(_fit_and_predict, kind, *common.generate(100, n)) for n in lengths)
        prime, even = common.side_by_side(*works, repeats=3)
        rows.append({"classifier": kind.__name__, "lengths": lengths, "ratio": prime / even})
    return rows


def tight(_):
    X, y = common.generate(100, 131_072)
    rows = []
    for kind in KINDS:
        limits = None, "2500MB", "1500MB"
        fits = (partial(kind(backend="cpu", max_memory=limit).fit, X, y) for limit in limits)
        free, *others = common.side_by_side(*fits, repeats=1)
        ratios = {f"times the fit, {m}": s / free for m, s in zip(limits[1:], others, strict=True)}
        rows.append({"classifier": kind.__name__} | ratios)
    return rows


def ragged(_):
    X, y = common.generate(400, 8000)
    X[np.arange(8000) >= np.random.default_rng(0).integers(2000, 8001, (400, 1))] = np.nan

    uneven, even = common.side_by_side(
        *(partial(_fit_and_predict, RSTSFClassifier, Z, y) for Z in (X, np.nan_to_num(X)))
    )
    return [{"unequal lengths over their zero-filled twin": uneven / even}]


def startup(_):
    data = "import numpy as np; X = np.random.rand(20, 60); y = np.arange(20) % 2\n"
    mine = data + "from rstsf_gpu import *; RSTSFClassifier(backend='cpu').fit(X, y).predict(X)"
    aeon = (
        data
        + "from aeon.classification.interval_based import RSTSF; RSTSF(500).fit(X, y).predict(X)"
    )

    def run(code, **environment):
        subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)

    def cold(code):
        with tempfile.TemporaryDirectory() as empty:
            return common.seconds(partial(run, code, NUMBA_CACHE_DIR=empty))

    warm = common.side_by_side(partial(run, mine), partial(run, "import numba, sklearn.ensemble"))
    cases = {
        "warm, against the imports": warm,
        "empty cache, against aeon": (cold(mine), cold(aeon)),
    }
    return [
        {"first prediction": k, "ours s": a, "other s": b, "ratio": a / b}
        for k, (a, b) in cases.items()
    ]


def reading(_):
    from aeon import datasets

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for shape in ((200, 500), (2000, 500)):
            X, y = common.generate(*shape)
            pairs = [([f"{v:.7g}" for v in row], label) for row, label in zip(X, y, strict=True)]
            ts = "@problemName x\n@timestamps false\n@univariate true\n@equalLength true\n"
            arff = "".join(f"@attribute t{i} numeric\n" for i in range(shape[1]))
            texts = {
                "tsv": "".join("\t".join([str(c), *v]) + "\n" for v, c in pairs),
                "ts": f"{ts}@classLabel true 0 1 2 3\n@data\n"
                + "".join(f"{','.join(v)}:{c}\n" for v, c in pairs),
                "arff": f"@relation x\n{arff}@attribute c {{0,1,2,3}}\n@data\n"
                + "".join(f"{','.join(v)},{c}\n" for v, c in pairs),
            }
            for form, text in texts.items():
                (path := Path(folder, f"x.{form}")).write_text(text)
                peer = partial(getattr(datasets, f"load_from_{form}_file"), str(path))
                mine, theirs = common.side_by_side(partial(read_dataset, path), peer, repeats=3)
                rows.append(
                    {
                        "shape": shape,
                        "format": form,
                        "ours s": mine,
                        "times aeon's speed": theirs / mine,
                    }
                )
    return rows


def explaining(folder):
    rows = []
    for name in ("LargeKitchenAppliances", "PigCVP"):
        X, y, X_test, _ = common.load_set(folder, name)
        for kind in KINDS:
            model = kind(backend="cpu", random_state=0).fit(X, y)
            works = partial(model.explain().contributions, X_test), partial(model.predict, X_test)
            slow, fast = common.side_by_side(*works, repeats=3)
            rows.append(
                {"set": name, "classifier": kind.__name__, "contributions / predict": slow / fast}
            )
    return rows


if __name__ == "__main__":
    measures = forest, threads, growth, primes, tight, ragged, startup, reading, explaining
    parts = {f.__name__: f for f in measures}
    parser = common.parser(__doc__, "required")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    print(common.hardware(), end="\n\n")
    for part in options.only:
        common.print_table(parts[part](options.data))
