"""Features of the covariance between channels: CSP and the tangent space."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.engines.classical.steps import Array, Step

# In µV². It keeps logarithms finite on a window of zeros.
POWER_FLOOR = 1e-12


def map_eigenvalues(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """A function of symmetric matrices, such as their logarithm."""
    values, vectors = np.linalg.eigh(matrices)
    mapped = function(np.maximum(values, POWER_FLOOR))
    return (vectors * mapped[..., None, :]) @ vectors.swapaxes(-1, -2)


def inverse_root(matrices: Array) -> Array:
    return map_eigenvalues(matrices, lambda values: values**-0.5)


@dataclass
class Covariances(Step):
    """Windows (count, bands * channels, samples) to (count, bands * slices, channels, channels).

    Each of a window's consecutive `slices` gets its own matrix. `shrinkage` pulls it towards a
    multiple of the identity, so that it stays invertible whatever the reference.
    """

    bands: int
    slices: int
    shrinkage: float

    def __call__(self, batch: Array) -> Array:
        length = batch.shape[-1] // self.slices
        newest = batch[..., batch.shape[-1] - length * self.slices :]
        signal = newest.reshape(len(batch), self.bands, -1, self.slices, length).swapaxes(2, 3)
        matrices = (signal @ signal.swapaxes(-1, -2)).astype(np.float64) / length
        diagonal = np.einsum("...ii->...i", matrices)
        diagonal += self.shrinkage * diagonal.mean(axis=-1, keepdims=True) + POWER_FLOOR
        return matrices.reshape(len(batch), -1, *matrices.shape[-2:])


@dataclass
class Limiter(Step):
    """Turns down each `frame` of samples that has over `ratio` times the window's median power.

    Without it, one twitch would decide a whole covariance.
    """

    frame: int
    ratio: float

    def __call__(self, batch: Array) -> Array:
        frames = batch.shape[-1] // self.frame
        newest = batch[..., batch.shape[-1] - frames * self.frame :]
        framed = newest.reshape(*batch.shape[:2], frames, self.frame)
        power = np.einsum("wcfs,wcfs->wf", framed, framed) + POWER_FLOOR
        limit = self.ratio * np.sort(power)[:, frames // 2, None]
        gains = np.sqrt(np.minimum(limit / power, 1))
        return newest * gains.repeat(self.frame, axis=1)[:, None]


@dataclass
class LogVariance(Step):
    """The log power through each of CSP's `filters` (bands, filters, channels)."""

    filters: Array

    def __call__(self, batch: Array) -> Array:
        power = ((self.filters @ batch) * self.filters).sum(axis=-1)
        return np.log(power + POWER_FLOOR).reshape(len(batch), -1)


@dataclass
class TangentSpace(Step):
    """Covariances as vectors, in the tangent space at the matrix that `whitener` whitens."""

    whitener: Array  # (matrices, channels, channels)

    def __post_init__(self) -> None:
        self._rows, self._columns = np.triu_indices(self.whitener.shape[-2])
        self._lengths = np.where(self._rows == self._columns, 1, np.sqrt(2))

    def __call__(self, batch: Array) -> Array:
        logs = map_eigenvalues(self.whitener @ batch @ self.whitener.swapaxes(-1, -2), np.log)
        return (logs[..., self._rows, self._columns] * self._lengths).reshape(len(batch), -1)
