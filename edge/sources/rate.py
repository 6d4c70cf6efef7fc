"""Estimating a stream's true sample rate from when its samples arrive."""

from __future__ import annotations

from collections import deque

import numpy as np

_SPACING_S = 0.1
_POINTS = 600
_MIN_SPAN_S = 1.5


class RateEstimator:
    """A robust slope of sample number against arrival time, over about the last minute."""

    def __init__(self) -> None:
        self._points: deque[tuple[int, float]] = deque(maxlen=_POINTS)

    def add(self, sample: int, arrival_s: float) -> None:
        if not self._points or arrival_s - self._points[-1][1] >= _SPACING_S:
            self._points.append((sample, arrival_s))

    def estimate(self) -> float | None:
        points = np.array(self._points.copy())
        if len(points) < 4 or points[-1, 1] - points[0, 1] < _MIN_SPAN_S:
            return None
        # The median over long baselines ignores the arrivals that a busy computer delayed.
        half = len(points) // 2
        samples, seconds = (points[half : 2 * half] - points[:half]).T
        return float(np.median(samples / seconds))
