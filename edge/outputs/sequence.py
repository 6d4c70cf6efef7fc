"""Sequence numbers that the runtime and its guardian share without talking."""

from __future__ import annotations

import time


class SequenceClock:
    """Rising numbers, read from the monotonic clock that every process on a machine sees.

    Two clocks with one `offset` continue each other, and a step of the wall clock changes nothing.
    """

    def __init__(self, tick_ns: int, since_unix_s: int = 0) -> None:
        self._tick_ns = tick_ns
        self._last = 0
        # Starting from the date makes the numbers rise from one run to the next, too.
        self.offset = (time.time_ns() - since_unix_s * 10**9 - time.monotonic_ns()) // tick_ns

    def now(self) -> int:
        return self.offset + time.monotonic_ns() // self._tick_ns

    def next(self) -> int:
        self._last = max(self._last + 1, self.now())
        return self._last
