"""`rstsf-gpu check-gpu`: a GPU's answers and times beside the CPU's, as text for a bug report."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from rstsf_gpu._backends.cuda.probe import CudaMissing, open_device
from rstsf_gpu._estimators.classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._estimators.regressor import RSTSFRegressor
from rstsf_gpu._running.blocks import rows_to_fill_device
from rstsf_gpu._running.devices import check_backend_name

from .doctor import doctor
from .examples import noisy_series

SHAPES = ((100, 1, 16_384), (500, 1, 4096), (40, 1, 131_072), (200, 32, 1024))
MODELS: dict[str, Any] = {
    "r-STSF": RSTSFClassifier,
    "multi-scale": MultiScaleRSTSFClassifier,
    "regressor": RSTSFRegressor,
}
# A feature's last bit may differ, which now and then turns a tie or one tree's vote.
LEAST_SHARED = 0.95
GREATEST_DIFFERENCE = 0.02
HEADER = "shape of X       | model       | fit s, CPU / GPU | predict s     | same features | gap"


class Timed(NamedTuple):
    seconds: float
    result: Any


def check_gpu(device: int) -> int:
    """Fails if a self-test does, or if the answers differ."""
    gpu = f"cuda:{device}"
    check_backend_name(gpu)
    try:
        open_device(device)
    except CudaMissing as error:  # here the CPU is no remedy
        raise CudaMissing(str(error).replace(", or use backend='cpu'", "")) from None
    if doctor(device):
        return 1
    print(f"\n{HEADER}", flush=True)
    agreements = [_compare(title, shape, gpu) for shape in SHAPES for title in MODELS]
    print("\nEach time is the shorter of two runs, with transfers, on generated series.")
    print("The gap is the greatest difference in any output, with one model on both.\n")
    agreements += [_compare_routes(title, device) for title in MODELS]
    print(f"{gpu} {'agrees' if all(agreements) else 'DISAGREES'} with the CPU.")
    return 0 if all(agreements) else 1


def _generate(
    n_series: int, n_channels: int, length: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The channels share a source, which tells the class."""
    source, y = noisy_series(n_series, length, seed)
    noise = np.random.default_rng([seed, 1]).normal(size=(n_series, n_channels, length))
    return source[:, None] + noise * np.arange(n_channels)[:, None] / n_channels, y


def _outputs(model: Any, X: Any) -> Any:
    return model.predict_proba(X) if is_classifier(model) else model.predict(X)


def _compare(title: str, shape: tuple[int, int, int], gpu: str) -> bool:
    X, y = _generate(*shape, seed=0)
    new, _ = _generate(*shape, seed=1)
    on_cpu, on_gpu = (MODELS[title](backend=name, random_state=0) for name in ("cpu", gpu))
    fits = _timed(on_cpu.fit, X, y), _timed(on_gpu.fit, X, y)
    first, second = set(on_cpu.intervals_.tolist()), set(on_gpu.intervals_.tolist())
    shared = len(first & second) / max(len(first), len(second))

    predictions = [_timed(_outputs, on_gpu.set_params(backend=one), new) for one in ("cpu", gpu)]
    difference = np.abs(predictions[0].result - predictions[1].result).max()
    times = [" / ".join(f"{run.seconds:.2f}" for run in runs) for runs in (fits, predictions)]
    cells = " x ".join(map(str, shape)), title, *times, f"{shared:.1%}", f"{difference:.1g}"
    widths = map(len, HEADER.split(" | "))
    print(" | ".join(map(str.ljust, cells, widths)), flush=True)
    return bool(shared >= LEAST_SHARED and difference <= GREATEST_DIFFERENCE)


def _compare_routes(title: str, device: int) -> bool:
    """The other ways to a GPU: blocks that go up while it works, and series that are there."""
    gpu = open_device(device)
    n_series, _, length = SHAPES[0]
    X, y = noisy_series(n_series, length)
    new, _ = noisy_series(2 * rows_to_fill_device(length) + 1, length, seed=1)
    model = MODELS[title](backend=gpu.name, random_state=0).fit(gpu.to_device(X), y)
    from_host = _outputs(model, new)
    from_device = gpu.to_host(_outputs(model, gpu.to_device(new)))
    expected = _outputs(model.set_params(backend="cpu"), new)
    gaps = [np.abs(found - expected).max() for found in (from_host, from_device)]
    print(
        f"{title}, {len(new)} x {length} in several blocks: "
        f"gap {gaps[0]:.1g} from the host, {gaps[1]:.1g} from a device array.",
        flush=True,
    )
    return all(gap <= GREATEST_DIFFERENCE for gap in gaps)


def _timed(work: Callable[..., Any], *arguments: Any) -> Timed:
    """Twice, since the first run may compile kernels and plan transforms."""
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        result = work(*arguments)
        seconds.append(time.perf_counter() - start)
    return Timed(min(seconds), result)
