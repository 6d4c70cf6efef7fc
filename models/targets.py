"""Which class each window is to be learnt as, and which windows validation holds out together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.control.intent import REST
from edge.engines.classical.steps import Array
from edge.models.scores import GRACE_S
from edge.models.trials import Trial
from edge.models.windows import Windows

# A window stands for a class from when this share of it lies after the person has reacted.
_REACTION_S, _SHARE_INSIDE = 0.3, 0.6
# A decoder that weighs its window's slices apart can learn from a window that holds a change.
_SLICED_REACTION_S, _SLICED_SHARE_INSIDE = 0.6, 0.3
# A command is learnt sooner, so that it is caught sooner, unless the window is very long.
_ONSET_S, _MOST_BEFORE_CUE_S = 1.2, 1.8
_REST_PIECE_S = 6.0
# Filters ring, so windows that merely touch are still not independent.
_GUARD_S = 0.5


@dataclass(frozen=True)
class Targets:
    """A span is a cued trial, or a stretch of rest between trials."""

    span_names: Array  # each span's class
    spans: Array  # each window's span
    clear: Array  # True for the fit windows that show their span's class and nothing else

    @property
    def names(self) -> Array:
        return self.span_names[self.spans]

    def usable_spans(self, name: str) -> Array:
        return np.unique(self.spans[self.clear & (self.names == name)])


def find_targets(
    windows: Windows, trials: Sequence[Sequence[Trial]], window_s: float, is_sliced: bool = False
) -> Targets:
    """Rest is whatever is marked as rest, and all the time that is not marked at all."""
    names: list[str] = []
    spans, clear = np.zeros(len(windows), int), np.zeros(len(windows), bool)
    reaction_s = _SLICED_REACTION_S if is_sliced else _REACTION_S
    settle_s = reaction_s + (_SLICED_SHARE_INSIDE if is_sliced else _SHARE_INSIDE) * window_s
    onset_s = min(settle_s, max(_ONSET_S, window_s - _MOST_BEFORE_CUE_S))
    for number, marked in enumerate(trials):
        (indices,) = np.nonzero(windows.recordings == number)
        if not len(indices):
            continue
        times_s = windows.times_s[indices]
        cued = [trial for trial in marked if trial.name not in (REST, None)]
        shown = [(t, t.start_s + min(onset_s, 0.75 * (t.end_s - t.start_s))) for t in cued]
        shown += _rest_pieces(marked, times_s[-1], settle_s)
        shown.sort(key=lambda pair: pair[0].start_s)
        starts_s = [trial.start_s for trial, _ in shown]
        owners = np.searchsorted(starts_s, times_s - min(GRACE_S, window_s / 2), "right") - 1
        spans[indices] = len(names) + np.maximum(owners, 0)
        for trial, from_s in shown:
            first, last = np.searchsorted(times_s, [from_s, trial.end_s + reaction_s])
            spans[indices[first:last]], clear[indices[first:last]] = len(names), True
            names.append(str(trial.name))
    return Targets(np.array([*names, ""]), spans, clear & windows.fit)


def _rest_pieces(
    trials: Sequence[Trial], end_s: float, settle_s: float
) -> list[tuple[Trial, float]]:
    """The time outside other trials, in pieces, each with the time from which it is clear."""
    rest = [trial for trial in trials if trial.name == REST]
    rest_starts_s = np.array([trial.start_s for trial in rest])
    busy = [trial for trial in trials if trial.name not in (REST, None)]
    for trial in trials:
        # An event that has no class may be another task, unless it is marked as rest too.
        before = np.searchsorted(rest_starts_s, trial.start_s, "right") - 1
        if trial.name is None and (before < 0 or trial.start_s >= rest[before].end_s - 0.01):
            after = np.searchsorted(rest_starts_s, trial.start_s, "right")
            until_s = rest_starts_s[after] if after < len(rest) else math.inf
            busy.append(Trial(trial.start_s, min(trial.end_s, until_s), None))
    pieces, free_s = [], 0.0
    for trial in [*sorted(busy, key=lambda t: t.start_s), Trial(end_s, end_s, None)]:
        if (length_s := trial.start_s - free_s) > settle_s:
            edges_s = np.linspace(free_s, trial.start_s, max(1, int(length_s / _REST_PIECE_S)) + 1)
            for start_s, stop_s in zip(edges_s, edges_s[1:], strict=False):
                pieces.append((Trial(start_s, stop_s, REST), max(start_s, free_s + settle_s)))
        free_s = max(free_s, trial.end_s)
    return pieces


def assign_folds(targets: Targets, among: Array, folds: int) -> Array:
    """Each window's fold. Each class's spans `among` these windows are dealt in order of time."""
    span_folds = np.full(len(targets.span_names), -1)
    for name in np.unique(targets.names[among]):
        spans = np.unique(targets.spans[among & (targets.names == name)])
        span_folds[spans] = np.arange(len(spans)) * folds // len(spans)
    # A span with nothing to learn from goes with the one before it.
    dealt = np.maximum.accumulate(np.where(span_folds >= 0, np.arange(len(span_folds)), 0))
    return np.maximum(span_folds[dealt], 0)[targets.spans]


def apart_from(windows: Windows, held_out: Array, sample_rate: float) -> Array:
    """True for the windows that share no sample with a held-out one, nor come close to it."""
    reach = windows.length + round(_GUARD_S * sample_rate)
    places = windows.ends + windows.segments * reach
    taken = np.concatenate([[-np.inf], places[held_out], [np.inf]])
    after = np.searchsorted(taken, places)
    return np.minimum(taken[after] - places, places - taken[after - 1]) >= reach
