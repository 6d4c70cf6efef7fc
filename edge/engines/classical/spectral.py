"""Features of each channel's spectrum and shape, from windows (count, channels, samples)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.engines.classical.spatial import POWER_FLOOR, inverse_root
from edge.engines.classical.steps import Array, Step


def _log(values: Array) -> Array:
    return np.log(values + POWER_FLOOR)


def _flat(*parts: Array) -> Array:
    return np.hstack([part.reshape(len(part), -1) for part in parts]).astype(np.float64)


def _pooled(values: Array, pieces: int) -> Array:
    """The mean over each of a few stretches of the last axis."""
    stretches = np.array_split(values, min(pieces, values.shape[-1]), axis=-1)
    return np.stack([stretch.mean(axis=-1) for stretch in stretches], axis=-1)


def _envelopes(signal: Array, wavelets: Array) -> Array:
    """The modulus through each wavelet, given as a spectrum that may be longer than the signal."""
    spectrum = np.fft.fft(signal, wavelets.shape[-1])[..., None, :]
    return np.abs(np.fft.ifft(spectrum * wavelets)[..., : signal.shape[-1]])


@dataclass
class BandPower(Step):
    """Each band's log intensity and share of the whole, and the entropy of those shares."""

    bins: Array  # (FFT bins, bands): 1 where the bin is in the band

    def __call__(self, batch: Array) -> Array:
        intensity = np.abs(np.fft.rfft(batch)) @ self.bins + POWER_FLOOR
        shares = intensity / intensity.sum(axis=-1, keepdims=True)
        entropy = -(shares * np.log(shares)).sum(axis=-1) / np.log(max(shares.shape[-1], 2))
        return _flat(np.log(intensity), shares, entropy)


@dataclass
class Hjorth(Step):
    """Log activity, mobility and complexity, then skewness and kurtosis."""

    def __call__(self, batch: Array) -> Array:
        centred = batch - batch.mean(axis=-1, keepdims=True, dtype=np.float64)
        activity, slope, curve = (np.diff(centred, n).var(axis=-1) + POWER_FLOOR for n in range(3))
        mobility = np.sqrt(slope / activity)
        squares = centred * centred
        skewness = (squares * centred).mean(axis=-1) / activity**1.5
        kurtosis = (squares * squares).mean(axis=-1) / activity**2
        return _flat(
            np.log(activity), mobility, np.sqrt(curve / slope) / mobility, skewness, kurtosis
        )


@dataclass
class ShortTimePower(Step):
    """Log power of half-overlapping frames, in the chosen `bins`, over each stretch of time."""

    taper: Array
    bins: Array
    pieces: int

    def __call__(self, batch: Array) -> Array:
        length = len(self.taper)
        stride = max(length // 2, 1)
        first = (batch.shape[-1] - length) % stride  # so that the last frame is the newest
        frames = sliding_window_view(batch, length, axis=-1)[..., first::stride, :]
        power = np.abs(np.fft.rfft(frames * self.taper)[..., self.bins]) ** 2
        return _flat(_log(_pooled(power.swapaxes(-1, -2), self.pieces)))


@dataclass
class WaveletPower(Step):
    """Log power through each Morlet wavelet, over each stretch of time."""

    wavelets: Array
    pieces: int

    def __call__(self, batch: Array) -> Array:
        return _flat(_log(_pooled(_envelopes(batch, self.wavelets) ** 2, self.pieces)))


@dataclass
class Scattering(Step):
    """Two orders of wavelet scattering: how strong each rhythm is, and how it waxes and wanes."""

    wavelets: Array
    stride: int  # the first order's envelopes are slow, so the second takes every so many samples
    envelope_wavelets: Array

    def __call__(self, batch: Array) -> Array:
        envelopes = _envelopes(batch, self.wavelets)[..., :: self.stride]
        first = envelopes.mean(axis=-1, keepdims=True)
        second = _envelopes(envelopes - first, self.envelope_wavelets).mean(axis=-1)
        return _flat(_log(first), _log(second) - _log(first))


@dataclass
class CanonicalCorrelation(Step):
    """How well each band can be mixed into each light's sine waves: (count, lights * bands)."""

    bands: int
    references: Array  # (lights, samples, waves), orthonormal for each light

    def __call__(self, batch: Array) -> Array:
        signal = batch.reshape(len(batch), 1, self.bands, -1, batch.shape[-1]).astype(np.float64)
        scatter = signal @ signal.swapaxes(-1, -2)
        diagonal = np.einsum("...ii->...i", scatter)
        diagonal += 1e-6 * diagonal.mean(axis=-1, keepdims=True)
        overlap = inverse_root(scatter) @ (signal @ self.references[:, None])
        return _flat(np.linalg.svd(overlap, compute_uv=False)[..., 0])
