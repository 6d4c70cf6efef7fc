"""Counting lost samples from the number that a board puts on each package."""

from __future__ import annotations

import numpy as np

from edge.recordings.timing import counter_step

# With no counter to go by, only a silence this long is taken for a loss.
_SILENCE_S = 0.25
_BACKLOG_S = 10.0


class PackageCounter:
    """Learns the counter's step from the first samples, since no two boards count alike.

    A Cyton counts every sample up to 255, and with a Daisy in twos. A Ganglion puts two samples in
    a package, and a Muse twelve.
    """

    def __init__(self, first_numbers: np.ndarray, sample_rate: float, one_byte: bool) -> None:
        self._pattern = counter_step(first_numbers)
        self._rate = sample_rate
        step = self._pattern[0] if self._pattern else 1
        self._lowest = float(first_numbers[0] % step if one_byte else np.inf)
        self._highest = self._lowest + 256 - step if one_byte else -np.inf
        self._last: tuple[float, float] | None = None

    def losses(self, numbers: np.ndarray, stamps_s: np.ndarray, waited_s: float) -> np.ndarray:
        """The samples missing before each row. `waited_s` is monotonic time since the last call."""
        previous, previous_s = self._last or (numbers[0], stamps_s[0])
        self._last = (numbers[-1], stamps_s[-1])
        # The stamps come from the wall clock, which may be set while we run.
        steps_s = np.minimum(np.diff(stamps_s, prepend=previous_s), waited_s + _BACKLOG_S)
        by_time = np.nan_to_num(steps_s) * self._rate - 1
        if self._pattern is None:
            return np.where(steps_s > _SILENCE_S, by_time, 0).round().clip(0).astype(np.int64)

        step, rows = self._pattern
        before = np.concatenate([[previous], numbers[:-1]])
        counted = numbers[numbers > 0] if rows == 2 else numbers
        self._lowest = min(self._lowest, counted.min(initial=np.inf))
        self._highest = max(self._highest, numbers.max())
        cycle = max(step, self._highest - self._lowest + step)
        moves = np.where(numbers < before, numbers - before + cycle, numbers - before)
        lost = np.maximum(0, np.ceil(moves / step) - 1) * rows
        if rows == 2:
            lost[(numbers == 0) | (before == 0)] = 0  # A Ganglion's package 0 is out of sequence.
        # The counter cannot show that it went all the way round.
        cycle_samples = max(cycle / step * rows, 2 * _SILENCE_S * self._rate)
        lost += np.maximum(0, np.floor((by_time - lost) / cycle_samples + 0.25)) * cycle_samples
        return np.asarray(np.nan_to_num(lost).round().astype(np.int64))
