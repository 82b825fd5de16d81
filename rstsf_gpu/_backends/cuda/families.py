"""Launches the kernels for shapes, runs and bands."""

from typing import Any

import numpy as np
from numpy import int32, int64

from rstsf_gpu._backends.bands import N_RADII, RATE, Energies, frame_offsets, taper, window_of
from rstsf_gpu._backends.base import Array
from rstsf_gpu._backends.signals import N_RUN_FEATURES, N_WORDS, Mixes, Signals, finest_steps

from .launch import BLOCK, WARP, Launcher


class FamilyOperations(Launcher):
    def sum_signals(self, given: Array, lengths: np.ndarray, mixes: Mixes) -> Signals:
        n, n_channels, width = given.shape
        n_signals = len(mixes.channels)
        signals = Signals(
            sums=self.empty((n_signals, width + 1, n), int64),
            units=self.empty((n_signals, n), np.float64),
            lengths=self._recent(mixes.channels, "lengths", lengths.astype(int32)),
        )
        finest = self._recent(mixes.channels, "finest", finest_steps(lengths))
        small = finest, *map(self.constant, mixes)
        sizes = int64(n), int32(n_channels), int32(width)
        args = self._contiguous(given), signals.lengths, *small, *sizes
        self._launch("sum_signals", n_signals * n * BLOCK, *args, signals.sums, signals.units)
        return signals

    def count_shapes(self, signals: Signals, jobs: np.ndarray) -> Array:
        _, n_sums, n = signals.sums.shape
        features = self.empty((len(jobs) * N_WORDS, n), np.float32)
        sizes = int64(n), int32(n_sums - 1), int32(len(jobs))
        args = signals.sums, signals.lengths, self.constant(jobs), *sizes
        self._launch("count_shapes", len(jobs) * n, *args, features, block=2 * WARP)
        return features

    def count_runs(self, signals: Signals, jobs: np.ndarray) -> Array:
        _, n_sums, n = signals.sums.shape
        features = self.empty((len(jobs) * N_RUN_FEATURES, n), np.float32)
        sizes = int64(n), int32(n_sums - 1), int32(len(jobs))
        self._launch("count_runs", len(jobs) * n, *signals, self.constant(jobs), *sizes, features)
        return features

    def band_power(
        self, given: Array, lengths: np.ndarray, channels: np.ndarray, edges: np.ndarray
    ) -> Energies:
        n, n_channels, width = given.shape
        window = window_of(edges)
        offsets = frame_offsets(lengths, len(channels), window)
        frames = self.empty((int(offsets[-1]), window), np.float64)
        small = (
            self._recent(edges, "lengths", lengths.astype(int32)),
            self.constant(channels),
            self._recent(edges, "offsets", offsets),
            self._residents.get(edges, "taper", lambda: taper(window)),
        )
        sizes = int64(n), int32(n_channels), int32(width), int64(len(offsets) - 1), int32(window)
        given = self._contiguous(given)
        self._launch("cut_frames", frames.size, given, *small, *sizes, frames)
        spectra = self._rfft(frames)
        power = self.empty((len(frames), len(edges) - 1), np.float64)
        args = spectra, self.constant(edges), int64(len(frames)), int32(len(edges) - 1)
        self._launch("sum_bands", power.size, *args, power)
        return Energies(power, offsets)

    def summarise_bands(
        self, energies: Energies, queries: np.ndarray, weights: np.ndarray
    ) -> Array:
        power = energies.power
        n_signals, n_bands = len(energies.offsets) - 1, power.shape[1]
        n_lags = weights.shape[1]
        offsets = self._recent(queries, "offsets", energies.offsets)
        envelopes = self.empty(power.shape, np.float32)
        levels = self.empty(power.shape, int32)
        contrasts = self.empty(power.shape, int32)
        args: tuple[Any, ...] = power, offsets, int32(n_bands), envelopes, levels, contrasts
        self._launch("find_levels", n_signals * BLOCK, *args)

        centred = self.empty(power.shape, int32)
        units = self.empty((n_signals, n_bands), np.float64)
        args = envelopes, offsets, int64(n_signals), int32(n_bands), centred, units
        self._launch("centre_envelopes", units.size, *args)
        covariances = self.empty((n_signals, n_lags, n_bands), np.float64)
        args = centred, units, offsets, int64(n_signals), int32(n_lags), int32(n_bands)
        self._launch("find_covariances", covariances.size, *args, covariances)

        n_radii = N_RADII if queries[:, 0].max() >= RATE else 0
        n_beats = self.empty((n_radii, n_signals, n_bands), int32)
        gaps, jitters = self.empty((2, n_radii, *power.shape), int32)
        args = levels, offsets, int64(n_signals), int32(n_bands), n_beats, gaps, jitters
        self._launch("find_beats", n_beats.size, *args)

        features = self.empty((len(queries), n_bands, n_signals), np.float32)
        asked = map(self.constant, (queries, weights))
        sizes = int64(n_signals), int32(len(queries)), int32(n_lags), int32(n_bands)
        args = levels, contrasts, covariances, offsets, n_beats, gaps, jitters, *asked, *sizes
        self._launch("summarise_bands", features.size, *args, features)
        return features
