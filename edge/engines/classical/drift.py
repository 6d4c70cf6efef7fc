"""Following a signal that has moved since training, as when the cap is put on another day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge.engines.classical.steps import Array, Step, Transform


@dataclass
class Recentre(Step):
    """Shifts a stream's scores so that their running mean stays between `low` and `high`.

    Scores are taken against the class `anchor`, which is rest. The range spans what resting more
    or less would explain, so a long rest is not mistaken for drift and turned into commands.
    For a linear classifier, this is the same as re-centring its features.
    """

    anchor: int
    low: Array
    high: Array
    # In windows: how far back the mean reaches at the start of a stream, and at most.
    first_memory: float
    memory: float

    def __call__(self, batch: Array) -> Array:
        return batch

    def follow(self) -> Transform:
        mean, memory = (self.low + self.high) / 2, self.first_memory

        def recentre(batch: Array) -> Array:
            nonlocal mean, memory
            shifted = batch - batch[:, self.anchor, None]
            for scores in shifted:
                drift = mean - np.minimum(np.maximum(mean, self.low), self.high)
                if np.isfinite(scores.sum()):
                    mean = mean + (scores - mean) / memory
                    memory = min(memory + 1, self.memory)
                scores -= drift
            return shifted

        return recentre
