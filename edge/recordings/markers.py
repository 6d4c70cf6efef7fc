"""Events from a stim channel or a column, and the annotations that stand for gaps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from edge.recordings.contents import Run, samples_of_rows, without_spans
from edge.recordings.recording import Event

# MNE's name for samples that were never acquired and are only filled in.
GAP_LABEL = "BAD_ACQ_SKIP"


def number_label(value: float) -> str:
    """`1.0` is the label `1`."""
    return str(int(value)) if float(value).is_integer() else f"{value:.7g}"


def level_starts(values: np.ndarray) -> np.ndarray:
    """The rows at which a new value starts, the first row included."""
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))


def stim_events(
    values: np.ndarray, sample_rate: float, to_samples: Callable[[np.ndarray], np.ndarray]
) -> list[Event]:
    """An event wherever the channel steps to a code other than zero. Its length is not known."""
    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    rows = level_starts(values)
    rows = rows[values[rows] != 0]
    return [
        Event(float(sample / sample_rate), 0.0, number_label(value))
        for sample, value in zip(to_samples(rows), values[rows], strict=True)
    ]


def channel_events(values: np.ndarray, sample_rate: float, runs: list[Run]) -> list[Event]:
    """As `stim_events`, for a channel with one value for each row of the EEG."""
    return stim_events(values, sample_rate, lambda rows: samples_of_rows(runs, rows))


def biosemi_codes(status: np.ndarray) -> np.ndarray:
    """The trigger inputs of a Status channel, without the amplifier's flags or unwired pins."""
    codes = status & 0xFFFF
    unwired = bool(((codes >> 8) == 0xFF).all())
    return codes & 0xFF if unwired else codes


def cut_marked_gaps(
    runs: list[Run], events: list[Event], sample_rate: float
) -> tuple[list[Run], list[Event]]:
    """Turn the annotations that mark filled-in samples into real gaps."""
    spans = [
        (round(gap.onset_s * sample_rate), round((gap.onset_s + gap.duration_s) * sample_rate))
        for gap in events
        if gap.label == GAP_LABEL
    ]
    return without_spans(runs, spans), [event for event in events if event.label != GAP_LABEL]


def merge_events(annotated: list[Event], stim: list[Event], sample_rate: float) -> list[Event]:
    """Both lists, less the stim events that an annotation repeats."""
    known = {(round(event.onset_s * sample_rate), event.label) for event in annotated}
    return annotated + [
        event for event in stim if (round(event.onset_s * sample_rate), event.label) not in known
    ]
