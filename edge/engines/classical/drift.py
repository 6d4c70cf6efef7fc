"""Following a signal that has moved since training, as when the cap is put on another day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge.engines.classical.steps import Array, Step, Transform

_REST_TO_SEE = 0.2  # as a share of the first memory


@dataclass
class Recentre(Step):
    """Shifts a stream's scores so that their running mean stays between `low` and `high`.

    Scores are taken against the class `anchor`, which is rest. The range spans what resting more
    or less would explain, so a long rest is not mistaken for drift and turned into commands.
    For a linear classifier, this is the same as re-centring its features.

    Once the stream has been seen at rest, scores far above the mean are more likely a held command
    than drift, so they count as only `headroom` above it, and with the longest memory.
    """

    anchor: int
    low: Array
    high: Array
    headroom: Array
    # In windows: how far back the mean reaches at the start of a stream, and at most.
    first_memory: float
    memory: float

    def __call__(self, batch: Array) -> Array:
        return batch

    def follow(self) -> Transform:
        mean, memory = (self.low + self.high) / 2, self.first_memory
        rest_to_see = self.first_memory * _REST_TO_SEE

        def recentre(batch: Array) -> Array:
            nonlocal mean, memory, rest_to_see
            shifted = batch - batch[:, self.anchor, None]
            for scores in shifted:
                drift = mean - np.minimum(np.maximum(mean, self.low), self.high)
                if not np.isfinite(scores.sum()):
                    continue
                if rest_to_see <= 0 and (scores > mean + self.headroom).any():
                    mean = mean + np.minimum(scores - mean, self.headroom) / self.memory
                else:
                    mean = mean + (scores - mean) / memory
                    memory = min(memory + 1, self.memory)
                scores -= drift
                rest_to_see -= scores.argmax() == self.anchor
            return shifted

        return recentre
