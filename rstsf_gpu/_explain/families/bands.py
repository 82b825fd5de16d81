"""Bands, their rhythms and their beats."""

import numpy as np

from rstsf_gpu._backends import bands
from rstsf_gpu._backends.base import Array
from rstsf_gpu._explain.evidence import Evidence, Patch
from rstsf_gpu._explain.units import Units
from rstsf_gpu._method.aggregations import OPERATIONS, PERCENTS
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.families.bands import Bands, band_edges, windows_and_bands
from rstsf_gpu._method.table import Feature, FeatureTable, Representation

from .base import Explainer

HIGH_PERCENT = 90


class BandExplainer(Explainer):
    view = "bands"

    def phrase(self, feature: Feature, units: Units) -> str:
        window, _ = feature.representation.parameters
        low, high = frequencies(feature.representation)
        energy = f"energy at {units.frequency(low, high)}{units.of_channel(feature.channel)}"
        noun = feature.aggregation.noun
        kind = feature.aggregation.operation
        if kind >= bands.RATE:
            apart = units.duration(bands.RADII[feature.start] * window / 2)
            return _beats_phrase(feature, f"beats of {energy} (more than {apart} apart)", units)
        if kind >= bands.PEAK:
            period = units.duration(
                *np.array([feature.start - 0.5, feature.end - 0.5]) * window / 2
            )
            return f"{energy} repeats every {period} ({noun})"
        if kind == bands.PART:
            first, last = (100 * part / bands.N_PARTS for part in (feature.start, feature.end))
            part = "" if last - first == 100 else f", from {first:.0f} to {last:.0f}% of the series"
            return f"mean {energy}, in dB above all bands{part}"
        above = {
            bands.LEVEL: "",
            bands.SWING: " above its median",
            bands.CONTRAST: " above all bands",
        }
        return f"{noun} {energy}, in dB{above[kind]}"

    def time_spans(self, table: FeatureTable, length: int) -> tuple[np.ndarray, np.ndarray]:
        first, last = _parts(table)
        return first * length // bands.N_PARTS, -(-last * length // bands.N_PARTS)

    def locate(self, table: FeatureTable, amounts: np.ndarray, evidence: Evidence) -> None:
        """A peak or a rhythm lies where its band is loud. The rest speak of all their frames."""
        windows, numbers = windows_and_bands(table)
        is_high = PERCENTS[table.aggregations] >= HIGH_PERCENT
        at_peaks = is_high | (OPERATIONS[table.aggregations] >= bands.PEAK)
        places = np.vstack([_parts(table), at_peaks])
        for window, channel in np.unique([windows, table.channels], axis=1).T.tolist():
            edges = band_edges(window)
            power = evidence.power(channel, edges)
            found = np.zeros_like(power)
            own = (windows == window) & (table.channels == channel)
            for place in np.unique(places[:, own], axis=1).T:
                first, last, exponent = place
                rows = own & (place == places.T).all(axis=1)
                by_band = np.bincount(numbers[rows], amounts[rows], power.shape[1])
                start = first * len(power) // bands.N_PARTS
                end = -(-last * len(power) // bands.N_PARTS)
                weights = power[start:end] ** exponent
                found[start:end] += by_band * weights / weights.sum(axis=0)
            evidence.add_patch(Patch(channel, edges, found))


def frequencies(representation: Representation) -> tuple[float, float]:
    """A band's ends, in cycles per time step."""
    window, number = representation.parameters
    low, high = band_edges(window)[number : number + 2] - 0.5
    return low / window, min(high / window, 0.5)


def spectrum(length: int) -> Representation:
    """For pictures: the periodogram of the series as given, whose axis the bands share."""

    def compute(batch: Batch) -> Array:
        inside = np.arange(batch.given.shape[2]) < batch.lengths[:, None, None]
        centred = batch.given - batch.given.mean(axis=2, where=inside, keepdims=True)
        return np.abs(np.fft.rfft(centred * inside, length))[:, :, : length // 2]

    return Representation(Bands.name, "spectrum", "pitch", length // 2, compute, Bands.name)


def spectrum_spans(table: FeatureTable, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each band lies in `spectrum`. Other features get its first bin."""
    ends = [
        frequencies(one) if one.family == Bands.name else (0, 0) for one in table.representations
    ]
    starts, stops = np.round(length * np.array(ends)[table.sources].T).astype(np.int64)
    starts = np.minimum(starts, length // 2 - 1)
    return starts, np.clip(stops, starts + 1, length // 2)


def _beats_phrase(feature: Feature, beats: str, units: Units) -> str:
    kind, noun, _, percent = feature.aggregation
    if kind == bands.JITTER:
        return f"{noun} change in the gap between {beats}, as a share of the median gap"
    if kind == bands.GAP and percent < 50:
        return f"{noun} gap between {beats}, as a share of the median gap"
    if kind == bands.GAP:
        return f"median gap between {beats}, as a share of the {noun} gap"
    return f"{noun} of {beats}, per {'second' if units.rate else 'time step'}"


def _parts(table: FeatureTable) -> np.ndarray:
    """(2, n_features): the 24ths of the series at which each one starts and ends."""
    is_part = OPERATIONS[table.aggregations] == bands.PART
    return np.where(is_part, [table.starts, table.ends], [[0], [bands.N_PARTS]])
