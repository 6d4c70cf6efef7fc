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
    """Windows (count, bands * channels, samples) to (count, bands, channels, channels).

    `weights` says how much each sample counts. `shrinkage` pulls each matrix towards a multiple
    of the identity, so that it stays invertible whatever the reference.
    """

    bands: int
    weights: Array
    shrinkage: float

    def __call__(self, batch: Array) -> Array:
        signal = batch.reshape(len(batch), self.bands, -1, batch.shape[-1])
        matrices = ((signal * self.weights) @ signal.swapaxes(-1, -2)).astype(np.float64)
        diagonal = np.einsum("...ii->...i", matrices)
        diagonal += self.shrinkage * diagonal.mean(axis=-1, keepdims=True) + POWER_FLOOR
        return matrices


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

    whitener: Array  # (bands, outputs, channels)

    def __post_init__(self) -> None:
        self._rows, self._columns = np.triu_indices(self.whitener.shape[-2])
        self._lengths = np.where(self._rows == self._columns, 1, np.sqrt(2))

    def __call__(self, batch: Array) -> Array:
        logs = map_eigenvalues(self.whitener @ batch @ self.whitener.swapaxes(-1, -2), np.log)
        return (logs[..., self._rows, self._columns] * self._lengths).reshape(len(batch), -1)
