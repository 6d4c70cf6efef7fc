"""Choosing how much evidence makes a command, for a budget of false ones."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from edge.control.intent import REST, IntentAccumulator, IntentSettings
from edge.models.scores import JUDGED_UNTIL_S, Track, control_scores

_TIME_CONSTANT_S = 0.3
_ACCEPTS = 1 / (1 + np.exp(-np.arange(4.6, -0.1, -0.1)))  # 0.99 down to 0.5


def with_intents(
    track: Track, classes: Sequence[str], settings: IntentSettings, hop_s: float
) -> Track:
    """Accumulate the track's probabilities as the live loop does, prompting at its own cues."""
    prompts_s = [trial.start_s for trial in track.trials if trial.name]
    update = IntentAccumulator(classes, settings, hop_s, prompts_s).update
    rows = zip(track.probabilities.tolist(), track.times_s.tolist(), strict=True)
    intents = [update(None if math.isnan(row[0]) else row, t_s) for row, t_s in rows]
    return dataclasses.replace(track, intents=intents)


def choose_thresholds(
    tracks: Sequence[Track],
    classes: Sequence[str],
    hop_s: float,
    false_per_minute: float,
    cue_paced: bool,
) -> IntentSettings:
    """Come down from the strictest threshold for as long as the budget holds."""
    lengths_s = [trial.end_s - trial.start_s for track in tracks for trial in track.cued]
    cue_s = round(min(JUDGED_UNTIL_S, float(np.median(lengths_s))), 2) if cue_paced else 0.0
    chosen = None
    for accept in _ACCEPTS.round(3).tolist():
        floor = 0.0 if REST in classes else 1 / len(classes)
        release = round(max(0.7 * accept, (floor + accept) / 2), 3)
        settings = IntentSettings(_TIME_CONSTANT_S, accept, min(release, accept), cue_s)
        control = control_scores([with_intents(t, classes, settings, hop_s) for t in tracks])
        if chosen and control.false_per_minute > false_per_minute:
            break
        chosen = settings
    assert chosen
    return chosen
