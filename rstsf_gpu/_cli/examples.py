"""Generated data for `rstsf-gpu demo` and `check-gpu`."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import wavfile

RATE = 4000  # hertz
PER_CLASS = 40


def short_series() -> tuple[np.ndarray, np.ndarray]:
    """Noisy series with a bump, a dip, a burst of oscillation or nothing, at a random time."""
    generator = np.random.default_rng(0)
    steps = np.arange(256)
    y = np.array(["bump", "dip", "burst", "plain"] * 150)
    envelopes = np.exp(-(((steps - generator.uniform(80, 176, (len(y), 1))) / 14) ** 2))
    shapes = {"bump": 1.5, "dip": -1.5, "burst": 2.5 * np.sin(steps), "plain": 0.0}
    signals = [envelope * shapes[label] for envelope, label in zip(envelopes, y, strict=True)]
    return generator.normal(size=envelopes.shape) + signals, y


def noisy_series(
    n_series: int, length: int, seed: int = 0, dtype: Any = np.float64
) -> tuple[np.ndarray, np.ndarray]:
    """Four overlapping classes: noise, with or without a local shift and a tone of random phase."""
    generator = np.random.default_rng(seed)
    y = np.arange(n_series) % 4
    X = generator.standard_normal((n_series, length), dtype)
    strength = length**-0.5
    X[y % 2 == 1, length // 4 : length // 2] += 8 * strength
    for row in np.flatnonzero(y > 1):
        X[row] += 6 * strength * np.sin(0.4 * np.arange(length) + generator.uniform(0, 7))
    return X, y


def write_recordings(folder: Path) -> int:
    """Into a new or empty folder. Returns their number."""
    if folder.exists() and any(folder.iterdir()):
        raise ValueError(f"{folder} is not empty. Give the name of a new folder.")
    files = _wav_files(folder)
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return len(files)


def has_recordings(folder: Path) -> bool:
    """Whether all that `write_recordings` writes is there, unchanged."""
    files = _wav_files(folder)
    return all(path.is_file() and path.read_bytes() == content for path, content in files.items())


def _wav_files(folder: Path) -> dict[Path, bytes]:
    """Two seconds each of a humming machine that is healthy, or knocks, or squeals once."""
    generator = np.random.default_rng(0)
    files = {}
    for kind in ("healthy", "knock", "squeal"):
        for number in range(PER_CLASS):
            samples = np.round(2000 * _machine(kind, generator)).astype(np.int16)
            content = io.BytesIO()
            wavfile.write(content, RATE, samples)
            files[folder / kind / f"{number:02}.wav"] = content.getvalue()
    return files


def _machine(kind: str, generator: np.random.Generator) -> np.ndarray:
    seconds = np.arange(2 * RATE) / RATE

    def tone(low: float, high: float) -> np.ndarray:
        return np.sin(2 * np.pi * (generator.uniform(low, high) * seconds + generator.random()))

    sound = tone(45, 55) + generator.normal(0, generator.uniform(0.4, 0.6), len(seconds))
    if kind == "knock":
        since_knock = (seconds + generator.random()) % generator.uniform(0.24, 0.26)
        sound += 1.2 * np.exp(-since_knock / 0.02) * tone(280, 320)
    if kind == "squeal":
        from_squeal = seconds - generator.uniform(0.3, 1.7)
        sound += np.exp(-((from_squeal / 0.08) ** 2)) * tone(1100, 1300)
    return sound
