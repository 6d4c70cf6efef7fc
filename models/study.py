"""The recordings made ready for one choice of channels, window and methods."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.bundle import Bundle
from edge.common.errors import InputError
from edge.control.intent import REST
from edge.control.levels import typical_microvolts
from edge.dsp.design import design_filters
from edge.dsp.resampling import PASS_BAND
from edge.engines.classical.steps import Array
from edge.models.cleanup import Cleanup
from edge.models.options import Band, TrainingOptions
from edge.models.parts import Method
from edge.models.scores import Track
from edge.models.targets import Targets, find_targets
from edge.models.trials import Trial
from edge.models.windows import Windows, find_windows, segment_filter
from edge.recordings.recording import Recording

FEWEST_TRIALS = 4


@dataclass(frozen=True)
class Material:
    """What all the candidate decoders are trained on."""

    recordings: Sequence[Recording]
    trials: list[list[Trial]]  # by recording
    commands: tuple[str, ...]  # the classes other than rest
    sample_rate: float
    mains_hz: float | None
    options: TrainingOptions


@dataclass(frozen=True)
class Study:
    material: Material
    draft: Bundle  # complete but for its model, thresholds and scores
    cleanup: Cleanup
    band: Band
    bands: list[Band]  # every method's, in the order of a window's rows
    windows: Windows
    targets: Targets
    learnt: tuple[str, ...]  # the classes that have examples

    def rows_of(self, bands: Sequence[Band]) -> Array:
        every = np.arange(self.draft.rows).reshape(len(self.bands), -1)
        return every[[self.bands.index(band) for band in bands]].ravel()

    def tracks(self, probabilities: Array, covered: Array) -> list[Track]:
        """The `covered` windows' probabilities by recording, with the trials that they cover."""
        tracks = []
        for number, recording in enumerate(self.material.recordings):
            own = self.windows.recordings == number
            times_s, inside = self.windows.times_s[own], covered[own]
            if not inside.any():
                continue
            trials = [
                trial
                for trial in self.material.trials[number]
                if inside[max(np.searchsorted(times_s, trial.end_s - 0.01) - 1, 0)]
            ]
            # The uncovered window after each stretch stays, so that no evidence carries over it.
            kept = inside | np.roll(inside, 1)
            duration_s = recording.duration_s * float(inside.mean())
            decisions = times_s[kept], probabilities[own][kept]
            tracks.append(
                Track(recording.name, duration_s, trials, *decisions, epoched=recording.epoched)
            )
        return tracks


def prepare_study(
    material: Material, methods: Sequence[Method], cleanup: Cleanup, window_s: float
) -> Study:
    visual = methods[0].is_visual
    band, bands = bands_of(material, methods)
    draft = draft_bundle(material, cleanup, bands, window_s)
    windows = find_windows(material.recordings, draft)
    targets = find_targets(windows, material.trials, draft.window_s, methods[0].is_sliced)
    learnt = _learnt_classes(material, windows, targets, visual)
    classes = (REST, *material.commands) if visual else learnt
    draft = with_classes(draft, classes)
    return Study(material, draft, cleanup, band, bands, windows, targets, learnt)


def with_classes(draft: Bundle, classes: tuple[str, ...]) -> Bundle:
    unknown = np.zeros((1, len(classes)), np.float32)
    return dataclasses.replace(draft, classes=classes, check_probabilities=unknown)


def bands_of(material: Material, methods: Sequence[Method]) -> tuple[Band, list[Band]]:
    """The pass band, and every method's bands within it."""
    low, high = methods[0].band
    band = material.options.band or (low, min(high, round(PASS_BAND * material.sample_rate)))
    return band, list(dict.fromkeys(each for method in methods for each in method.bands(band)))


def with_bands(study: Study, bands: Sequence[Band]) -> Study:
    """The same windows through another filter bank."""
    material, old = study.material, study.draft
    draft = draft_bundle(material, study.cleanup, list(bands), old.window_s, old.typical_microvolts)
    draft = with_classes(draft, old.classes)
    windows = dataclasses.replace(
        study.windows, filtered=segment_filter(material.recordings, draft)
    )
    return dataclasses.replace(study, draft=draft, bands=list(bands), windows=windows)


def draft_bundle(
    material: Material,
    cleanup: Cleanup,
    bands: list[Band],
    window_s: float,
    typical: tuple[float, ...] = (),
) -> Bundle:
    rate, options = material.sample_rate, material.options
    filters = design_filters(
        rate,
        source_rate=material.recordings[0].info.sample_rate,
        notch_hz=material.mains_hz,
        band=bands[0] if len(bands) == 1 else None,
        plugins=options.plugins,
        matrix=cleanup.matrix,
        bands=bands if len(bands) > 1 else (),
    )
    samples = round(window_s * rate)
    return Bundle(
        decoder=options.decoder,
        channels=tuple(cleanup.channels),
        classes=(REST, "command"),
        filters=filters,
        window_samples=samples,
        hop_samples=max(1, round(options.hop_s * rate)),
        model={},
        files={},
        check_windows=np.zeros((1, filters.width(len(cleanup.channels)), samples), np.float32),
        check_probabilities=np.zeros((1, 2), np.float32),
        typical_microvolts=typical
        or typical_microvolts(material.recordings, cleanup.channels, rate),
    )


def _learnt_classes(
    material: Material, windows: Windows, targets: Targets, visual: bool
) -> tuple[str, ...]:
    """Rest and the commands. Rest is left out if it was never marked and there is too little."""
    marked = Counter(trial.name for trials in material.trials for trial in trials)
    has_rest = len(targets.usable_spans(REST)) >= FEWEST_TRIALS
    needs_rest = len(material.commands) < 2 or (marked[REST] > 0 and not visual)
    classes = (REST, *material.commands) if has_rest or needs_rest else material.commands
    for name in classes:
        if (usable := len(targets.usable_spans(name))) >= FEWEST_TRIALS:
            continue
        remedy = "Record more, or use a shorter --window"
        if sum(windows.faults.values()) > len(windows) / 4:
            fault = windows.faults.most_common(1)[0][0]
            remedy = f"Much of the signal is unfit: {fault}. Mend that, or use other --channels"
        raise InputError(
            f"The class {name!r} has too few trials that fill a window with fit signal: {usable}, "
            f"where training needs {FEWEST_TRIALS}. {remedy}."
        )
    return classes
