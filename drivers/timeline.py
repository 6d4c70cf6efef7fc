"""Giving each frame its true number, although neither chip counts its own conversions.

A bus numbers the DRDY edges that it sees. Two things can still put a frame in the wrong place:
an edge that the host never saw, and a read so late that it fetched the following frame.
Frames whose number stays in doubt are dropped, so they are reported as lost.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from edge.drivers.bus import Frames

Periods = NDArray[np.float64]

_NEIGHBOURS = 4  # frames on each side of a delay that decide whether it hid an edge
_DELAYED = 0.65  # of a period; a read after a longer delay may have got the next frame
_CATCHING_UP = 0.2  # of a period, made up within the neighbours
_LONGEST_STEP = 8  # across more periods than this, the clock's error could pass for an edge
_CLOCK_TOLERANCE = 0.03
_BASELINE_PERIODS = 100
_LONGEST_LATE_RUN = 64


class UnseenEdges:
    """Finds edges that merged or slipped past the interrupt controller.

    A delayed interrupt is followed by punctual ones. After an unseen edge, every later frame
    seems a whole period late. A backlog of old edges looks the same until it has been worked off,
    so nothing is decided while the frames are catching up.
    """

    def __init__(self, period_s: float) -> None:
        self.count = 0
        self._nominal_ns = self._period_ns = period_s * 1e9
        self._first: tuple[int, int] | None = None  # sequence and time
        self._last_seen = -(2**62)
        self._origin = 0, 0  # sequence and time of the last frame passed on
        self._recent: Periods = np.empty(0)
        self._undecided: Frames | None = None

    def renumber(self, frames: Frames) -> Frames:
        before, self._last_seen = self._last_seen, int(frames.sequence[-1])
        if self._last_seen - before - len(frames) < _LONGEST_STEP:
            result = self._renumber_run(frames)
        else:
            steps = np.diff(frames.sequence, prepend=before)
            bounds = [*np.flatnonzero(steps > _LONGEST_STEP).tolist(), len(frames)]
            result = self._renumber_run(frames[: bounds[0]])
            for start, end in pairwise(bounds):
                self._recent, self._undecided = np.empty(0), None
                result = self._renumber_run(frames[start:end]).after(result)
        self._measure_period(result)
        return result

    def _renumber_run(self, new: Frames) -> Frames:
        if not new:
            return new
        frames, self._undecided = new.after(self._undecided), None
        numbered = Frames(frames.sequence + self.count, frames.time_ns, frames.late, frames.data)
        known, lateness = len(self._recent), self._lateness(numbered)
        delayed = _delayed_rows(lateness, known)
        if not delayed:
            self._remember(numbered, lateness)
            return numbered

        numbered.late, keep = frames.late.copy(), np.ones(len(frames), bool)
        for place in delayed:
            row, usual = place - known, lateness[max(place - _NEIGHBOURS, 0) : place].min()
            if lateness[place] - usual <= _DELAYED:
                continue
            steady = _end_of_catching_up(lateness, place)
            lasting = lateness[place : steady + _NEIGHBOURS].min() - usual
            unseen = max(math.floor(lasting + 0.25), 0)
            if unseen and steady + _NEIGHBOURS > len(lateness):
                self._undecided, numbered = frames[row:], numbered[:row]
                break
            numbered.late[row], keep[row] = True, not unseen
            behind = lateness[place : steady + 1] - usual - unseen
            numbered.late[row : row + len(behind)] |= behind > _DELAYED
            keep[row : row + len(behind)] &= behind < 1
            numbered.sequence[row:] += unseen
            lateness[place:] -= unseen
            self.count += unseen
        if numbered:
            self._remember(numbered, lateness[: known + len(numbered)])
        return numbered[keep[: len(numbered)]]

    def _lateness(self, frames: Frames) -> Periods:
        """How late the recent frames came, and then these, compared with the last recent one."""
        sequence, time_ns = self._origin
        own = (frames.time_ns - time_ns) / self._period_ns - (frames.sequence - sequence)
        return np.concatenate([self._recent, own])

    def _remember(self, frames: Frames, lateness: Periods) -> None:
        self._origin = int(frames.sequence[-1]), int(frames.time_ns[-1])
        self._recent = lateness[-_NEIGHBOURS:] - lateness[-1]

    def _measure_period(self, frames: Frames) -> None:
        if not frames:
            return
        self._first = self._first or (int(frames.sequence[0]), int(frames.time_ns[0]))
        periods = int(frames.sequence[-1]) - self._first[0]
        if periods >= _BASELINE_PERIODS:
            ratio = (int(frames.time_ns[-1]) - self._first[1]) / periods / self._nominal_ns
            ratio = min(max(ratio, 1 - _CLOCK_TOLERANCE), 1 + _CLOCK_TOLERANCE)
            self._period_ns = self._nominal_ns * ratio


def _end_of_catching_up(lateness: Periods, place: int) -> int:
    """The first row, from `place` on, that is about as punctual as those just after it."""
    while lateness[place] - lateness[place : place + _NEIGHBOURS].min() > _CATCHING_UP:
        place += 1
    return place


def _delayed_rows(lateness: Periods, known: int) -> list[int]:
    """The rows, from `known` on, that were delayed in comparison with those just before."""
    if lateness.max() - lateness.min() <= _DELAYED:
        return []
    usual = np.full(len(lateness), np.inf)
    for back in range(1, _NEIGHBOURS + 1):
        np.minimum(usual[back:], lateness[:-back], out=usual[back:])
    rows: list[int] = (known + np.flatnonzero(lateness[known:] - usual[known:] > _DELAYED)).tolist()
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
        doubtful = frames.late.nonzero()[0].tolist()
        end = len(frames)
        while doubtful and doubtful[-1] == end - 1:
            end = doubtful.pop()
        if end < len(frames):
            self._waiting = frames[max(end, len(frames) - _LONGEST_LATE_RUN) :]
            frames = frames[:end]

        dropped: set[int] = set()
        for row in reversed(doubtful):
            if row + 1 in dropped or frames.sequence[row + 1] - frames.sequence[row] != 1:
                dropped.add(row)
            elif self._content(frames, row) == self._content(frames, row + 1):
                frames.data[row + 1] = frames.data[row]  # the first reading is the one marked new
                dropped.add(row)
        return frames[np.delete(np.arange(end), list(dropped))] if dropped else frames

    def _content(self, frames: Frames, row: int) -> tuple[int, bytes]:
        data = frames.data[row].tobytes()
        return data[0] & self._first_byte_mask, data[1:]
