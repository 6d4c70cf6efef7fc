"""Releasing prepared samples at the pace of a real converter."""

from __future__ import annotations

import time
from collections.abc import Callable


class Pacer:
    """Holds a stream to `speed` times its sample rate. At infinite speed it never waits."""

    def __init__(
        self,
        sample_rate: float,
        speed: float = 1.0,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._samples_per_s = sample_rate * speed
        self._clock, self._sleep = clock, sleep
        self._start_s: float | None = None

    def wait(self, samples: int, timeout_s: float) -> bool:
        """Sleep until the first `samples` samples are due. False if the time-out came first."""
        if self._start_s is None:
            self._start_s = self._clock()
        # Counting from the start keeps each sleep's overshoot from adding up.
        remaining_s = self._start_s + samples / self._samples_per_s - self._clock()
        if remaining_s > 0:
            self._sleep(min(remaining_s, timeout_s))
        return remaining_s <= timeout_s
