"""Choosing how much evidence makes a command, for a budget of false ones."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.control.intent import REST, IntentAccumulator, IntentSettings
from edge.engines.classical.steps import Array
from edge.models.scores import JUDGED_UNTIL_S, Control, Track, control_scores

_PACED_TIME_CONSTANT_S = 1.0
_ACCEPTS = (1 / (1 + np.exp(-np.arange(4.6, -2.0, -0.07)))).round(3)  # from 0.99 down
_LEAST_LEAD = 0.1
_AMPLE_ACCEPT, _AMPLE_HITS = 0.7, 0.9
_TRIED_SHARES = np.linspace(1 / 3, 4 / 3, 21)  # of the false commands that the budget allows
_USUAL_FALSE_COMMANDS = 4.0  # the usual odds count as much as this many, seen in validation
_FALL_WITH_ODDS = 1.5  # false commands fall as this power of the threshold's odds


@dataclass(frozen=True)
class Habit:
    """What is known of a kind of decoder before it is validated."""

    time_constant_s: float = 0.3
    # The threshold at which most people give one false command a minute, with two commands.
    usual_odds: float | None = None


ANY_DECODER, RHYTHMS_HABIT = Habit(), Habit(0.2, 1.5)


def with_intents(
    track: Track, classes: Sequence[str], settings: IntentSettings, hop_s: float
) -> Track:
    """Accumulate the track's probabilities as the live loop does, prompting at its own cues."""
    prompts_s = _prompts(track, settings, hop_s) if settings.cue_s else ()
    update = IntentAccumulator(classes, settings, hop_s, prompts_s).update
    rows = zip(track.probabilities.tolist(), track.times_s.tolist(), strict=True)
    intents = [update(None if math.isnan(row[0]) else row, t_s) for row, t_s in rows]
    return dataclasses.replace(track, intents=intents)


def _prompts(track: Track, settings: IntentSettings, hop_s: float) -> list[float]:
    """One at each cue, and as many as fit in the rests between, where none should be answered."""
    cycle_s = settings.pause_s + settings.cue_s + settings.hold_s
    prompts_s = [trial.start_s for trial in track.cued]
    rests_from_s = [0.0, *(trial.end_s for trial in track.cued)]
    for from_s, until_s in zip(rests_from_s, [*prompts_s, track.times_s[-1]], strict=True):
        prompts_s += np.arange(until_s - settings.cue_s - 2 * hop_s, from_s, -cycle_s).tolist()
    return sorted(prompts_s)


def settings_at(
    accept: float, classes: Sequence[str], cue_s: float = 0.0, habit: Habit = ANY_DECODER
) -> IntentSettings:
    time_constant_s = _PACED_TIME_CONSTANT_S if cue_s else habit.time_constant_s
    return IntentSettings(time_constant_s, accept, round((_unsure(classes) + accept) / 2, 3), cue_s)


def _unsure(classes: Sequence[str]) -> float:
    """What a decoder that knows nothing says of each command."""
    return 0.5 / (len(classes) - 1) if REST in classes else 1 / len(classes)


def choose_thresholds(
    tracks: Sequence[Track],
    classes: Sequence[str],
    hop_s: float,
    false_per_minute: float,
    cue_paced: bool,
    least_accept: float = 0.0,
    habit: Habit = ANY_DECODER,
) -> IntentSettings:
    """The lowest threshold that should keep the budget on new signal, unless a higher is ample."""
    lengths_s = [trial.end_s - trial.start_s for track in tracks for trial in track.cued]
    cue_s = (
        round(min(JUDGED_UNTIL_S, float(np.median(lengths_s or [JUDGED_UNTIL_S]))), 2)
        if cue_paced
        else 0.0
    )
    allowed = false_per_minute * sum(track.duration_s for track in tracks) / 60
    accepts = _ACCEPTS[max(_unsure(classes) + _LEAST_LEAD, least_accept) <= _ACCEPTS].tolist()

    @functools.cache
    def at(position: int) -> tuple[IntentSettings, Control]:
        settings = settings_at(accepts[position], classes, cue_s, habit)
        return settings, control_scores([with_intents(t, classes, settings, hop_s) for t in tracks])

    # The strict thresholds that stay far within the budget need not all be tried.
    strict = range(sum(accept > _AMPLE_ACCEPT for accept in accepts))
    few = max(allowed * _TRIED_SHARES[0] - 2, 0)
    first = max(bisect.bisect(strict, few, key=lambda each: at(each)[1].false_commands) - 1, 0)
    tried = []
    for position in range(first, len(accepts)):
        tried.append(at(position))
        if tried[-1][1].false_commands > allowed * _TRIED_SHARES[-1] + 1:
            break
    worst = np.maximum.accumulate([control.false_commands for _, control in tried])
    estimate = _where_spent(worst, allowed)
    if habit.usual_odds and REST in classes and lengths_s and allowed and not cue_paced:
        budget_for_two = 2 * false_per_minute / (len(classes) - 1)
        odds = habit.usual_odds / budget_for_two ** (1 / _FALL_WITH_ODDS)
        usual = np.abs(np.subtract(accepts, odds / (1 + odds))).argmin()
        doubt = _USUAL_FALSE_COMMANDS / (_USUAL_FALSE_COMMANDS + allowed)
        estimate += doubt * (usual - first - estimate)
    lowest = max(0, min(round(estimate), int(np.searchsorted(worst, allowed, "right")) - 1))
    for settings, control in tried[:lowest]:
        if settings.accept <= _AMPLE_ACCEPT and (control.hit_rate or 0) >= _AMPLE_HITS:
            return settings
    return tried[lowest][0]


def _where_spent(worst: Array, allowed: float) -> float:
    """Where the budget runs out, given the most false commands at each threshold or a stricter.

    A few minutes hold only a few false commands, so the point where they pass the allowance is
    mostly luck. This averages the points where they reach from a third to four thirds of it,
    which errs on the safe side, since a new recording is never quite like the training's.
    """
    counts = np.arange(1, worst[-1] + 2)
    return np.interp(allowed * _TRIED_SHARES, counts, np.searchsorted(worst, counts)).mean() - 1
