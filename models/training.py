"""From recordings to a bundle."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np

from edge.bundle import Bundle
from edge.bundle.contents import MAX_CLASSES
from edge.common.errors import InputError, unknown
from edge.common.progress import Progress, no_progress
from edge.control.intent import REST
from edge.engines.classical.rhythms import Rhythms
from edge.models import neural, ssvep, survey
from edge.models.course.advice import with_scheme
from edge.models.judging import scores_for, thresholds_for
from edge.models.methods import AUTO, STARTER
from edge.models.options import TrainingOptions
from edge.models.selection import check_decoder, select
from edge.models.ssvep import resting
from edge.models.starter import CREDIT, MOVEMENTS, bundles, movement
from edge.models.study import FEWEST_TRIALS, Material
from edge.models.survey import Notify
from edge.models.thresholds import with_intents
from edge.models.trials import Labelling
from edge.models.validation import Validation, spread
from edge.models.verdict import warning_for
from edge.recordings.recording import Recording

__all__ = ["Labelling", "TrainingOptions", "train"]

_MOST_DECISIONS = 500_000
_NEED_NO_CUES = (STARTER, ssvep.UNTRAINED)


def train(
    recordings: Sequence[Recording],
    options: TrainingOptions | None = None,
    progress: Progress = no_progress,
    notify: Notify = lambda message: None,
) -> Bundle:
    """Choose, validate and fit a decoder. `notify` hears of what was left out or assumed.

    The bundle's `scores` are from held-out trials, and its `warning` says if they are poor.
    """
    options = options or TrainingOptions()
    options = dataclasses.replace(options, labelling=options.labelling.ignoring_case(recordings))
    if options.lights and options.decoder == AUTO:
        options = dataclasses.replace(options, decoder=ssvep.UNTRAINED)
    check_decoder(options)
    progress("Looking at the recordings", 0, 1)
    material = _gather(recordings, options)
    decoder, validation = select(material, progress, notify)
    progress("Choosing thresholds", 0, 1)
    bundle = _with_thresholds(validation, decoder)
    progress(f"Fitting {decoder} on all the trials", 0, 1)
    program = validation.fit_on_everything()
    windows, checks = validation.study.windows, None
    if not isinstance(program, Rhythms):
        checks = windows.cut(spread(np.flatnonzero(windows.fit), neural.CHECK_WINDOWS))
    labels = shared_labels(recordings, options.labelling)
    if decoder in _NEED_NO_CUES:
        labels = {label: name for label, name in labels.items() if name in bundle.classes}
    bundle = dataclasses.replace(bundle, labels=labels)
    return neural.with_model(bundle, program, checks)


def check_recordings(recordings: Sequence[Recording], hop_s: float) -> None:
    """Refuse none, too much, or the same one twice."""
    if not recordings:
        raise InputError("There is nothing to train on. Give at least one recording.")
    if sum(recording.duration_s for recording in recordings) / hop_s > _MOST_DECISIONS:
        raise InputError(
            f"Training takes up to {_MOST_DECISIONS} hops of signal, which at this --hop is "
            f"{_MOST_DECISIONS * hop_s / 3600:.1f} hours. Give less, or a longer --hop."
        )
    seen: dict[str, Recording] = {}
    for recording in recordings:
        mark = survey.fingerprint(recording)
        if mark in seen:
            raise InputError(
                f"{recording.name} holds the same signal as {seen[mark].name}, which would "
                "flatter the validation. Give each recording once."
            )
        seen[mark] = recording


def _gather(recordings: Sequence[Recording], options: TrainingOptions) -> Material:
    check_recordings(recordings, options.hop_s)
    labelling = options.labelling
    needs_cues = options.decoder not in _NEED_NO_CUES and not options.lights
    if needs_cues or labelling.labels or labelling.by_file:
        labelling.check(recordings)
    trials = [labelling.trials(recording) for recording in recordings]
    counts = Counter(trial.name for marked in trials for trial in marked if trial.name)
    if options.lights or options.decoder == ssvep.UNTRAINED:
        commands = resting.lights(list(counts), options)
        names: dict[str | None, str] = {name: name for name in (REST, *commands)}
        trials = [[dataclasses.replace(t, name=names.get(t.name)) for t in own] for own in trials]
    elif options.decoder == STARTER:
        commands = _starter_commands(counts, labelling)
        known = (REST, *commands)
        trials = [[trial for trial in marked if trial.name in known] for marked in trials]
    else:
        commands = _commands(counts, labelling)
    rate = options.sample_rate or survey.decoder_rate(recordings)
    mains_hz = options.mains_hz
    if mains_hz is None:
        mains_hz = survey.mains_hz(recordings, survey.shared_channels(recordings))
        mains_hz = mains_hz if mains_hz and mains_hz + 2 < rate / 2 else None
    return Material(recordings, trials, commands, rate, mains_hz, options)


def _commands(counts: Counter[str], labelling: Labelling) -> tuple[str, ...]:
    """The classes other than rest, in the order in which they were given."""
    tables = [labelling.labels, *(labels for _, labels in labelling.by_file)]
    given = [name for table in tables for name in table.values()]
    commands = [n for n in dict.fromkeys([*given, *sorted(counts)]) if n != REST and n in counts]
    if not 0 < len(commands) < MAX_CLASSES:
        raise InputError(
            f"Training needs 1 to {MAX_CLASSES - 1} classes besides rest, not {len(commands)}. "
            "Say which events are which with --labels, as in T0=rest,T1=left,T2=right."
        )
    for name in commands:
        if counts[name] < FEWEST_TRIALS:
            raise InputError(
                f"The class {name!r} has too few trials: {counts[name]}, where training needs "
                f"{FEWEST_TRIALS}. Record more, or leave it out of --labels."
            )
    return tuple(commands)


def _starter_commands(counts: Counter[str], labelling: Labelling) -> tuple[str, ...]:
    """Left and right, unless the recordings cue movements that it knows, to be scored on."""
    for name in (name for name in counts if name != REST and not movement(name)):
        if labelling.labels or labelling.by_file:
            raise unknown("movement for the starter", name, MOVEMENTS)
    cued = sorted(
        filter(movement, counts), key=lambda name: list(MOVEMENTS).index(str(movement(name)))
    )
    return bundles.COMMANDS if set(cued) <= set(bundles.COMMANDS) else tuple(cued)


def _with_thresholds(validation: Validation, decoder: str) -> Bundle:
    study = validation.study
    draft, options = dataclasses.replace(study.draft, decoder=decoder), study.material.options
    tracks = study.tracks(validation.probabilities, validation.covered)
    budget = options.false_per_minute
    untested = not any(track.cued for track in tracks)
    least = bundles.LEAST_ACCEPT if untested else 0.0
    if untested and decoder == STARTER:
        least = bundles.least_accept(len(draft.channels))
    intent = thresholds_for(draft, tracks, budget, options.cue_paced, least)
    tracks = [with_intents(track, draft.classes, intent, draft.hop_s) for track in tracks]
    draft = dataclasses.replace(draft, intent=intent)
    scores = scores_for(draft, tracks) | {
        "false_budget": budget,
        "trial_s": options.labelling.trial_s,
        "trained_on": [survey.fingerprint(each) for each in study.material.recordings],
    }
    if validation.has_starter:
        scores["starter"] = CREDIT
    warning = (
        bundles.UNTESTED
        if untested
        else warning_for(scores, draft.classes, budget, options.cue_paced)
    )
    return with_scheme(dataclasses.replace(draft, scores=scores, warning=warning))


def shared_labels(recordings: Sequence[Recording], labelling: Labelling) -> dict[str, str]:
    """The labels that meant the same in every recording."""
    pairs = sorted({pair for each in recordings for pair in labelling.labels_for(each).items()})
    meanings = Counter(label for label, _ in pairs)
    return {label: name for label, name in pairs if meanings[label] == 1}
