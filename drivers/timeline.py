"""Giving each frame its true number, although neither chip counts its own conversions.

A bus numbers the DRDY edges that it sees. Two things can still put a frame in the wrong place:
an edge that the host never saw, and a read so late that it fetched the following frame.
Frames whose number stays in doubt are dropped, so they are reported as lost.
"""

from __future__ import annotations

import math

import numpy as np

from edge.drivers.bus import Frames

_NEIGHBOURS = 4  # frames on each side of a delay that decide whether it hid an edge
_LONGEST_STEP = 8  # across more periods than this, the clock's error could pass for an edge
_CLOCK_TOLERANCE = 0.03
_BASELINE_PERIODS = 100
_LONGEST_LATE_RUN = 64


class UnseenEdges:
    """Finds edges that merged or slipped past the interrupt controller.

    A delayed interrupt is followed by punctual ones. After an unseen edge, every later frame
    seems a whole period late.
    """

    def __init__(self, period_s: float) -> None:
        self.count = 0
        self._nominal_ns = self._period_ns = period_s * 1e9
        self._first: tuple[int, int] | None = None  # sequence and time
        self._last_seen = -(2**62)
        self._recent: Frames | None = None  # numbered as the bus did, already passed on
        self._undecided: Frames | None = None

    def renumber(self, frames: Frames) -> Frames:
        steps = np.diff(frames.sequence, prepend=self._last_seen)
        self._last_seen = int(frames.sequence[-1])
        restarts = np.flatnonzero(steps > _LONGEST_STEP).tolist()
        ends = [*restarts, len(frames)]
        result = self._renumber_run(frames[: ends[0]])
        for start, end in zip(restarts, ends[1:], strict=True):
            self._recent = self._undecided = None
            result = self._renumber_run(frames[start:end]).after(result)
        self._measure_period(result)
        return result

    def _renumber_run(self, new: Frames) -> Frames:
        if not new:
            return new
        known = len(self._recent or ())
        frames = new.after(self._undecided).after(self._recent)
        sequence, late = frames.sequence + self.count, frames.late.copy()
        lateness = (frames.time_ns - frames.time_ns[0]) / self._period_ns - sequence
        keep = np.ones(len(frames), bool)
        end = len(frames)
        for row in _delayed_rows(lateness, known):
            usual = lateness[max(row - _NEIGHBOURS, 0) : row].min()
            if lateness[row] - usual <= 0.5:
                continue
            lasting = lateness[row : row + _NEIGHBOURS].min() - usual
            unseen = max(math.floor(lasting + 0.25), 0)
            if unseen and row + _NEIGHBOURS > len(frames):
                end = row
                break
            late[row], keep[row] = True, not unseen
            sequence[row:] += unseen
            lateness[row:] -= unseen
            self.count += unseen
        keep[:known] = keep[end:] = False
        numbered = Frames(sequence, frames.time_ns, late, frames.data)
        self._undecided = frames[end:]
        self._recent = numbered[max(end - _NEIGHBOURS, 0) : end]
        self._recent.sequence = self._recent.sequence - self.count
        return numbered[keep]

    def _measure_period(self, frames: Frames) -> None:
        if not frames:
            return
        self._first = self._first or (int(frames.sequence[0]), int(frames.time_ns[0]))
        periods = int(frames.sequence[-1]) - self._first[0]
        if periods >= _BASELINE_PERIODS:
            ratio = (int(frames.time_ns[-1]) - self._first[1]) / periods / self._nominal_ns
            ratio = min(max(ratio, 1 - _CLOCK_TOLERANCE), 1 + _CLOCK_TOLERANCE)
            self._period_ns = self._nominal_ns * ratio


def _delayed_rows(lateness: np.ndarray, known: int) -> list[int]:
    """The rows, from `known` on, that came over half a period later than those just before."""
    usual = np.full(len(lateness), np.inf)
    for back in range(1, _NEIGHBOURS + 1):
        np.minimum(usual[back:], lateness[:-back], out=usual[back:])
    rows: list[int] = (known + np.flatnonzero(lateness[known:] - usual[known:] > 0.5)).tolist()
    return rows


class LateReads:
    """Settles reads that the next DRDY overlapped.

    Such a read holds its own frame or the next. If the next is known and differs, it was its own.
    """

    def __init__(self, reread_bits: int = 0) -> None:
        """`reread_bits` are those of the first byte that change when a frame is read twice."""
        self._first_byte_mask = 0xFF ^ reread_bits
        self._waiting: Frames | None = None

    def settle(self, frames: Frames) -> Frames:
        frames, self._waiting = frames.after(self._waiting), None
        if not frames.late.any():
            return frames
        certain = ~frames.late
        end = int(np.flatnonzero(certain)[-1]) + 1 if certain.any() else 0
        self._waiting = frames[max(end, len(frames) - _LONGEST_LATE_RUN) :]

        data = frames.data.copy()
        changes = data[:-1] ^ data[1:]
        changes[:, 0] &= self._first_byte_mask
        differs, adjacent = changes.any(axis=1), np.diff(frames.sequence) == 1
        for row in np.flatnonzero(frames.late[:end])[::-1].tolist():
            if certain[row + 1] and adjacent[row]:
                certain[row] = differs[row]
                if not differs[row]:
                    data[row + 1] = data[row]  # the first reading is the one marked as new
        return Frames(frames.sequence, frames.time_ns, frames.late, data)[certain]
