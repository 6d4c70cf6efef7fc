"""Thresholds and scores for lights.

People go on looking at a light between trials, and some start before the mark. So a light's
command in a pause that has no class is no error, and rest has a budget of its own.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from edge.control.intent import REST, IntentSettings
from edge.models.scores import GRACE_S, Track, control_scores
from edge.models.ssvep.fitting import LOG_ODDS_A_DEVIATION
from edge.models.thresholds import settings_at, with_intents
from edge.models.trials import Trial

_JUDGED_S = 5.0
_TOUCHING_S = 0.1
_ACCEPTS = (1 / (1 + np.exp(-np.arange(-1.0, 4.6, 0.07)))).round(3)  # up to 0.99
_MOST_FALSE = 2.0  # a larger budget would lower the threshold to where a command may stick
# Someone whose lights are all caught at a higher threshold gets that one.
_AMPLE_ACCEPTS, _AMPLE_CAUGHT = (0.7, 0.85), 0.95


def choose_thresholds(
    tracks: Sequence[Track], classes: Sequence[str], hop_s: float, false_per_minute: float
) -> IntentSettings:
    """The threshold that keeps most people within the budget, raised until it keeps this one.

    A minute of rest is too little to lower it by. False commands fall by a factor of e with each
    further deviation of evidence.
    """

    def scores_at(accept: float) -> dict[str, Any]:
        settings = settings_at(accept, classes)
        return light_scores([with_intents(track, classes, settings, hop_s) for track in tracks])

    least = 1 / (1 + min(max(false_per_minute, 1e-3), _MOST_FALSE) ** LOG_ODDS_A_DEVIATION)
    ample = [each for each in _AMPLE_ACCEPTS if (scores_at(each)["caught"] or 0) >= _AMPLE_CAUGHT]
    for accept in _ACCEPTS[max([least, *ample]) <= _ACCEPTS].tolist():
        if worst_false_per_minute(scores_at(accept)) <= false_per_minute:
            break
    return settings_at(accept, classes)


def worst_false_per_minute(scores: dict[str, Any]) -> float:
    """At rest or over all, whichever is more."""
    return float(max(scores["false_per_minute"], scores["false_per_minute_of_rest"] or 0))


def light_scores(tracks: Sequence[Track]) -> dict[str, Any]:
    """A light is caught when it is the commonest intent in the second half of its first 5 s."""
    caught = [_caught(track, trial) for track in tracks for trial in track.cued]
    rests = [(track, rest) for track in tracks for rest in _rests(track)]
    rest_minutes = sum(rest.end_s - rest.start_s for _, rest in rests) / 60
    false_at_rest = sum(_commands_in(track, rest) for track, rest in rests)
    return {
        "caught": float(np.mean(caught)) if caught else None,
        "false_per_minute": control_scores(list(map(_with_pauses, tracks))).false_per_minute,
        "false_per_minute_of_rest": false_at_rest / rest_minutes if rests else None,
        "rest_minutes": rest_minutes,
    }


def _caught(track: Track, trial: Trial) -> bool:
    length_s = min(trial.end_s - trial.start_s, _JUDGED_S)
    first, last = np.searchsorted(track.times_s, trial.start_s + np.array([0.5, 1]) * length_s)
    if track.epoched:  # the window is still filling
        first += np.isnan(track.probabilities[first:last, 0]).sum()
    return [name for name, _ in Counter(track.intents[first:last]).most_common(1)] == [trial.name]


def _commands_in(track: Track, rest: Trial) -> int:
    first, last = np.searchsorted(track.times_s, [rest.start_s, rest.end_s])
    before = track.intents[first - 1] if first else REST
    pairs = itertools.pairwise([before, *track.intents[first:last]])
    return sum(new not in (old, REST) for old, new in pairs)


def _rests(track: Track) -> list[Trial]:
    """Each run of trials of rest, from when the light before it has had time to fade."""
    rests, free_s = [], 0.0
    for name, run in itertools.groupby(track.trials, lambda trial: trial.name):
        trials = list(run)
        start_s, end_s = max(trials[0].start_s, free_s), trials[-1].end_s
        if name == REST and end_s > start_s:
            rests.append(Trial(start_s, end_s, REST))
        elif name not in (REST, None):
            free_s = end_s + GRACE_S
    return rests


def _with_pauses(track: Track) -> Track:
    """Each light's trial, widened over the stretches with no class that touch it."""
    trials = list(track.trials)
    for place, (first, second) in enumerate(itertools.pairwise(track.trials)):
        if second.start_s > first.end_s + _TOUCHING_S:
            continue
        if first.name is None and second.name not in (REST, None):
            trials[place + 1] = dataclasses.replace(second, start_s=first.start_s)
        elif second.name is None and first.name not in (REST, None):
            end_s = max(first.end_s, second.end_s)
            trials[place] = dataclasses.replace(trials[place], end_s=end_s)
    return dataclasses.replace(track, trials=trials)
