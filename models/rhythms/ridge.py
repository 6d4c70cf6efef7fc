"""Ridge regression that starts from given weights, and may learn mirror images too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.engines.classical.steps import Array

_MOST_STEPS, _TOLERANCE = 200, 1e-3


@dataclass(frozen=True)
class Mirror:
    features: Array  # their order in the mirror image
    classes: Array
    share: float  # of the examples' weight that goes to their images


@dataclass(frozen=True)
class Belief:
    """What the weights are expected to be, before any example is seen."""

    start: Array  # (features, classes)
    # They stray from it with these variances, and also along these patterns, (count, features).
    freedoms: Array
    patterns: Array

    def pull(self) -> Callable[[Array], Array]:
        """Multiplies by the inverse of that covariance, without writing it down."""
        scaled = self.patterns / self.freedoms
        undone = np.linalg.solve(np.eye(len(scaled)) + scaled @ self.patterns.T, scaled)
        return lambda change: change / self.freedoms[:, None] - scaled.T @ (undone @ change)


def fit_ridge(
    inputs: Array,
    targets: Array,
    importance: Array,
    belief: Belief,
    penalty: float,
    mirror: Mirror | None,
) -> tuple[Array, Array]:
    """Weights (features, classes) and a bias that predict each example's class as one among zeros.

    `penalty` is the strength of the belief, and `importance` sums to 1.
    """

    def with_images(own: Array) -> Array:
        if mirror is None:
            return own
        image = own[mirror.features] if own.ndim == 1 else own[mirror.features][:, mirror.classes]
        return own + mirror.share * (image - own)

    start, pull = belief.start, belief.pull()
    importance = importance.astype(np.float32)[:, None]
    wanted = np.eye(start.shape[1], dtype=np.float32)[targets]
    mean, shares = with_images(importance[:, 0] @ inputs), importance[:, 0] @ wanted

    def covariance_times(weights: Array) -> Array:
        both = weights if mirror is None else np.hstack([weights, weights[mirror.features]])
        product = ((importance * (inputs @ both.astype(np.float32))).T @ inputs).T
        if mirror:
            own, image = np.hsplit(product, 2)
            product = own + mirror.share * (image[mirror.features] - own)
        return product - np.outer(mean, mean @ weights)

    unexplained = with_images(inputs.T @ (importance * wanted)) - np.outer(mean, shares)
    weights = start + _conjugate_gradients(
        lambda change: covariance_times(change) + penalty * pull(change),
        unexplained - covariance_times(start),
    )
    return weights, shares - mean @ weights


def _conjugate_gradients(times: Callable[[Array], Array], wanted: Array) -> Array:
    """Solves a positive definite system that is too large to write down on a small board."""
    residual = direction = wanted.astype(np.float64)
    solution, size = np.zeros_like(residual), np.sum(residual**2)
    enough = size * _TOLERANCE**2
    for _ in range(_MOST_STEPS):
        if size <= enough:
            break
        image = times(direction)
        length = size / np.sum(direction * image)
        solution += length * direction
        residual = residual - length * image
        size, before = np.sum(residual**2), size
        direction = residual + size / before * direction
    return solution
