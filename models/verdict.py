"""Saying plainly when a decoder should not be trusted, and what would help."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from edge.control.intent import REST

_SIGNIFICANCE = 0.05
_FEWEST_HITS = 0.3
_PLENTY_OF_TRIALS = 40  # for each class
_FAIR_ACCURACY = 0.7
_MOST_UNFIT = 0.25


def warning_for(
    scores: dict[str, Any], classes: Sequence[str], false_per_minute: float, cue_paced: bool
) -> str:
    """Empty when validation found nothing wrong."""
    advice = "Check the electrodes with `edge doctor`, practise, or try other imagined movements."
    if scores["trials"] < _PLENTY_OF_TRIALS * len(set(classes) - {REST}):
        advice = (
            f"Record more trials ({_PLENTY_OF_TRIALS} a class), and check the electrodes with "
            "`edge doctor`."
        )
    if scores["p_value"] is None or scores["p_value"] > _SIGNIFICANCE:
        return (
            f"This decoder is no better than chance, and unfit to drive: it got "
            f"{scores['accuracy'] or 0:.0%} of {scores['trials']} held-out trials right, which "
            f"guessing could match. {advice}"
        )
    if REST not in classes:
        return (
            "This decoder is unfit to drive: it has never seen rest, so it may take rest for a "
            "command. Record trials of rest too, and label them rest."
        )
    if scores["false_per_minute"] > false_per_minute:
        return (
            f"This decoder is unfit to drive: even at its strictest it gave "
            f"{scores['false_per_minute']:.1f} false commands a minute. {advice}"
        )
    if scores["hit_rate"] < _FEWEST_HITS:
        if not cue_paced and scores["accuracy"] >= _FAIR_ACCURACY:
            advice = f"Try --cue-paced. {advice}"
        if (scores["unfit_share"] or 0) > _MOST_UNFIT:
            advice = f"{scores['unfit_share']:.0%} of the signal was unfit. {advice}"
        return (
            f"This decoder is unfit to drive: within {false_per_minute:g} false a minute it caught "
            f"only {scores['hit_rate']:.0%} of held-out commands. {advice}"
        )
    return ""
