"""`--decoder starter`: a bundle from other people's trials, centred on this person's rest."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from edge.bundle import Bundle
from edge.common.errors import InputError
from edge.common.stream import StreamInfo
from edge.control.intent import REST
from edge.engines.classical.rhythms import Rhythms
from edge.engines.classical.steps import Array
from edge.models import montage, survey
from edge.models.cleanup import Cleanup
from edge.models.methods import STARTER, rhythms_method
from edge.models.neural import with_model
from edge.models.options import Band, TrainingOptions
from edge.models.rhythms import features
from edge.models.rhythms.personal import streamed
from edge.models.starter import MOVEMENTS, load_starter, movement, scalp
from edge.models.study import Material, Study, bands_of, draft_bundle, with_classes
from edge.models.targets import find_targets
from edge.models.thresholds import RHYTHMS_HABIT, settings_at
from edge.models.validation import Validation, rest_prior
from edge.models.windows import find_windows
from edge.recordings.recording import Recording

COMMANDS = ("left", "right")
# On its own 16 channels, this keeps most people under one false command a minute.
LEAST_ACCEPT, _FULL_CAP, _GUESS = 0.68, 16, 0.25
UNTESTED = (
    "This decoder has seen none of your commands, so nobody knows yet if it is fit to drive. "
    "Try it on the practice course, and run `edge calibrate` before any real vehicle."
)
_LEAST_SIGNAL_S = 20.0


def least_accept(channels: int) -> float:
    """Fewer channels give less sure scores. The person's own rest may call for a higher one."""
    return round(_GUESS + (LEAST_ACCEPT - _GUESS) * min(channels / _FULL_CAP, 1) ** 0.4, 3)


def centred(material: Material, cleanup: Cleanup, recentre: bool) -> Validation:
    """The starter at these recordings' mean. It learns no label, so every window is held out."""
    band, bands, draft = _draft(material, cleanup)
    windows = find_windows(material.recordings, draft)
    if (fit_s := windows.fit.sum() * draft.hop_s) < _LEAST_SIGNAL_S:
        why = "".join(f" ({fault})" for fault, _ in windows.faults.most_common(1))
        raise InputError(
            f"The starter needs {_LEAST_SIGNAL_S:g} s of fit signal, and there are {fit_s:.0f} s"
            f"{why}. Record a minute of rest, sitting still with open eyes."
        )
    targets = find_targets(windows, material.trials, draft.window_s)
    study = Study(material, draft, cleanup, band, bands, windows, targets, draft.classes)
    decoder = _decoder(material, draft, cleanup, bands, features.mean_covariance(study), recentre)
    probabilities = streamed(study, [decoder], np.zeros(len(windows), int))
    return Validation(study, np.ones(len(windows), bool), probabilities, lambda: decoder, True)


def for_source(info: StreamInfo, commands: Sequence[str]) -> Bundle | None:
    """For a signal that has not been heard yet. None if the starter does not know the task or cap.

    It starts from a typical person, and centres itself within the first seconds.
    """
    channels = montage.motor_channels(info.channels)
    if not all(map(movement, commands)) or not scalp.covers_both_hands(channels):
        return None
    silence = [Recording("The source", info, ())]
    options, cleanup = TrainingOptions(decoder=STARTER), Cleanup(channels, None, channels)
    material = Material(silence, [], tuple(commands), survey.decoder_rate(silence), None, options)
    _, bands, draft = _draft(material, cleanup)
    bundle = with_model(draft, _decoder(material, draft, cleanup, bands, None, True))
    intent = settings_at(least_accept(len(channels)), draft.classes, habit=RHYTHMS_HABIT)
    return dataclasses.replace(bundle, intent=intent, warning=UNTESTED)


def _draft(material: Material, cleanup: Cleanup) -> tuple[Band, list[Band], Bundle]:
    if not scalp.covers_both_hands(cleanup.channels):
        raise InputError(
            "The starter needs a channel at or next to C3 and another at or next to C4, named as "
            f"in the 10-10 system, and these are {', '.join(cleanup.channels[:20])}. "
            "Name or move the electrodes, or train on your own trials with `edge calibrate`."
        )
    band, bands = bands_of(material, [rhythms_method(features.band_set(len(cleanup.outputs)))])
    draft = draft_bundle(material, cleanup, bands, material.options.window_s or features.WINDOW_S)
    return band, bands, with_classes(draft, (REST, *material.commands))


def _decoder(
    material: Material,
    draft: Bundle,
    cleanup: Cleanup,
    bands: Sequence[Band],
    reference: Array | None,
    recentre: bool,
) -> Rhythms:
    starter = load_starter(material.options.starter)
    if starter is None:
        raise InputError("--decoder starter needs a starter. Leave out --starter none.")
    prior = starter.on(
        features.band_set(len(cleanup.outputs)), bands, cleanup.channels, cleanup.matrix
    )
    step = features.untrained(draft, prior.reference if reference is None else reference, recentre)
    if len(step.weights) != features.SLICES or not prior.weights.any():
        raise InputError("The starter knows 3 s of 8 to 30 Hz. Leave out --window and --band.")
    for column, name in enumerate(material.commands, 1):
        row = list(MOVEMENTS).index(str(movement(name)))
        step.weights[..., column], step.bias[column] = prior.weights[row], prior.bias[row]
    step.bias += rest_prior(draft.classes)
    return step
