"""Settling what the user left open: the channels, the window and the method."""

from __future__ import annotations

import numpy as np

from edge.channels import match_channels
from edge.errors import InputError, unknown
from edge.models import montage, survey
from edge.models.cleanup import CLEANUPS, Cleanup, fit_cleanup
from edge.models.methods import AUTO, parse_decoder
from edge.models.networks import AUGMENTATIONS
from edge.models.options import TrainingOptions
from edge.models.parts import Method
from edge.models.ssvep import named_frequency
from edge.models.study import Material, prepare_study
from edge.models.survey import Notify
from edge.models.validation import Validation, validate
from edge.progress import Progress

_WINDOW_S = 2.0


def check_decoder(options: TrainingOptions) -> None:
    """Refuse a mistyped or ill-matched decoder before any work is done."""
    methods = () if options.decoder == AUTO else parse_decoder(options.decoder)
    if options.augment and options.augment not in AUGMENTATIONS:
        raise unknown("augmentation", options.augment, AUGMENTATIONS)
    if options.cleanup and options.cleanup not in CLEANUPS:
        raise unknown("clean-up", options.cleanup, CLEANUPS)
    if options.augment and not any(method.is_network for method in methods):
        raise InputError("--augment varies a network's windows. Choose one with --decoder.")


def select(material: Material, progress: Progress, notify: Notify) -> tuple[str, Validation]:
    """The decoder's name, and its validation."""
    name = material.options.decoder
    if name == AUTO:
        name = "ssvep" if all(map(named_frequency, material.commands)) else "riemann"
    methods = parse_decoder(name)
    cleanup = _channels(material, methods[0], notify)
    study = prepare_study(material, methods, cleanup, _window_s(material))
    return name, validate(study, methods, f"Validating {name}", progress)


def _channels(material: Material, method: Method, notify: Notify) -> Cleanup:
    options, recordings = material.options, material.recordings
    shared = survey.shared_channels(recordings)
    if options.channels:
        first = recordings[0]
        picks = match_channels(options.channels, first.info.channels, first.name)
        channels = [first.info.channels[pick] for pick in dict.fromkeys(picks)]
    else:
        channels = (montage.visual_channels if method.is_visual else montage.motor_channels)(shared)
    if not channels:
        raise InputError(
            "Every channel is close to the eyes, and would decode them instead of the brain. "
            "To use them anyway, name them with --channels."
        )
    channels = survey.live_channels(recordings, channels, notify)
    rate = material.sample_rate
    return fit_cleanup(options.cleanup, channels, shared, recordings, rate, options.seed)


def _window_s(material: Material) -> float:
    lengths_s = [
        trial.end_s - trial.start_s
        for trials in material.trials
        for trial in trials
        if trial.name in material.commands
    ]
    return material.options.window_s or max(0.25, min(_WINDOW_S, 0.7 * float(np.median(lengths_s))))
