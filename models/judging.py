"""Thresholds and scores for a bundle's tracks. Lights are judged in a way of their own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from edge.bundle import Bundle
from edge.control.intent import REST, IntentSettings
from edge.models import ssvep, thresholds
from edge.models.methods import RHYTHMS, STARTER
from edge.models.scores import Track, score
from edge.models.ssvep import pauses
from edge.models.thresholds import ANY_DECODER, RHYTHMS_HABIT


def thresholds_for(
    bundle: Bundle,
    tracks: Sequence[Track],
    false_per_minute: float,
    cue_paced: bool,
    least_accept: float = 0.0,
) -> IntentSettings:
    asked = tracks, bundle.classes, bundle.hop_s, false_per_minute
    if _is_for_lights(bundle) and REST in bundle.classes and not cue_paced:
        return pauses.choose_thresholds(*asked)
    habit = RHYTHMS_HABIT if bundle.decoder in (RHYTHMS, STARTER) else ANY_DECODER
    return thresholds.choose_thresholds(*asked, cue_paced, least_accept, habit)


def scores_for(bundle: Bundle, tracks: Sequence[Track]) -> dict[str, Any]:
    """Everything that `edge evaluate --json` prints."""
    scores = score(tracks, bundle.classes)
    if _is_for_lights(bundle):
        scores["lights"] = pauses.light_scores(tracks)
        if bundle.intent.cue_s:  # the one decision comes after the time that catching judges
            scores["lights"]["caught"] = None
    return scores


def _is_for_lights(bundle: Bundle) -> bool:
    commands = [name for name in bundle.classes if name != REST]
    return bundle.decoder in ssvep.DECODERS or all(map(ssvep.named_frequency, commands))
