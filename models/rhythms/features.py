"""The decoder's bands and slices, and its features as the live stream computes them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from edge.bundle import Bundle
from edge.control.intent import REST
from edge.engines.classical.rhythms import Rhythms, RhythmStream, scatter
from edge.engines.classical.steps import Array
from edge.models.options import Band
from edge.models.study import Study
from edge.models.validation import spread

WINDOW_S, SLICES = 3.0, 3
# With no rest to follow, the reference is the mean of all classes, which takes many trials.
MEMORY_S, _MEMORY_WITHOUT_REST_S = 45.0, 180.0
# A band has a feature for each pair of channels, so only a small cap can afford narrow ones.
_MOST_CHANNELS_FOR_NARROW = 4
_EDGES_HZ = {"wide": (14.0,), "narrow": (11.0, 14.0, 18.0, 24.0)}
_NARROWEST_HZ = 2.0
_FEWEST_SLICE_SAMPLES = 8
_WINDOWS_FOR_REFERENCE = 200
_SHORT_COMMAND_S, _AFTER_TRIAL_S = 5.0, 0.5
# How freely a power's weight may move, and a correlation's.
_FREEDOM_OF_POWER, _FREEDOM_OF_CORRELATION = 3.0, 2.0


def band_set(channels: int) -> str:
    return "narrow" if channels <= _MOST_CHANNELS_FOR_NARROW else "wide"


def split_band(name: str, band: Band) -> tuple[Band, ...]:
    low, high = band
    inner = [hz for hz in _EDGES_HZ[name] if low + _NARROWEST_HZ <= hz <= high - _NARROWEST_HZ]
    return tuple(zip([low, *inner], [*inner, high], strict=True))


def untrained(draft: Bundle, reference: Array, recentre: bool = True) -> Rhythms:
    """The decoder for a draft's window and classes, with no weights yet."""
    third, hop = draft.window_samples // SLICES, draft.hop_samples
    # Whole hops apart, one window's older slices are other windows' newest.
    lag = round(third / hop) * hop if 3 * hop <= third else third
    slices = SLICES if third >= _FEWEST_SLICE_SAMPLES else 1
    bands, rows, _ = reference.shape
    weights = np.zeros((slices, bands * rows * (rows + 1) // 2, len(draft.classes)), np.float32)
    rest = draft.classes.index(REST) if REST in draft.classes else -1
    memory_s = recentre * (MEMORY_S if rest >= 0 else _MEMORY_WITHOUT_REST_S)
    bias = np.zeros(len(draft.classes))
    return Rhythms(reference, weights, bias, lag, draft.sample_rate, memory_s, rest)


def mean_covariance(study: Study) -> Array:
    """Of the fit windows, by band. Loud ones count for no more than twice the usual."""
    fit = np.flatnonzero(study.windows.fit)
    shape = len(study.bands), -1, study.windows.length
    windows = study.windows.in_order(spread(fit, min(len(fit), _WINDOWS_FOR_REFERENCE)))
    each = np.array([scatter(window.reshape(shape).astype(np.float64)) for window in windows])
    power = np.einsum("wbii->wb", each) + 1e-30
    each *= np.minimum(2 * np.median(power, axis=0) / power, 1)[..., None, None]
    return each.mean(axis=0) / study.windows.length


def walk(study: Study, step: Rhythms) -> Iterator[tuple[int, RhythmStream, Array, int]]:
    """Each fit window's index, its recording's stream, the window, and the samples moved."""
    windows, fit = study.windows, np.flatnonzero(study.windows.fit)
    recording = last = -1
    for index, window in zip(fit.tolist(), windows.in_order(fit), strict=True):
        moved = (index - last) * study.draft.hop_samples
        if windows.recordings[index] != recording:
            recording, stream, moved = windows.recordings[index], step.stream(), windows.length
        last = index
        yield index, stream, window, moved


def features_of(study: Study, step: Rhythms, wanted: Array) -> Array:
    """The features of these fit windows, with the reference following all but held commands."""
    features = np.zeros((len(wanted), step.weights[..., 0].size), np.float32)
    places = {index: place for place, index in enumerate(wanted.tolist())}
    resting = (~_in_held_command(study, step) | (step.rest < 0)).tolist()
    for index, stream, window, moved in walk(study, step):
        stream.scores(window, moved)
        if index in places:
            features[places[index]] = stream.features.ravel()
        stream.prepare(resting[index])
    return features


def _in_held_command(study: Study, step: Rhythms) -> Array:
    """For each window, whether the part that a stream would learn from is late in a long command.

    Live, the reference takes in most short commands too, and so it does here.
    """
    windows = study.windows
    held = np.zeros(len(windows), bool)
    for number, trials in enumerate(study.material.trials):
        (own,) = np.nonzero(windows.recordings == number)
        middles_s = windows.times_s[own] - 1.5 * step.lag / step.sample_rate
        since_s = until_s = -np.inf
        for trial in trials:
            if trial.name in study.material.commands:
                since_s = trial.start_s if trial.start_s > until_s else since_s
                until_s = trial.end_s + _AFTER_TRIAL_S
                first, last = np.searchsorted(middles_s, [since_s + _SHORT_COMMAND_S, until_s])
                held[own[first:last]] = True
    return held


def freedoms(step: Rhythms) -> Array:
    rows, columns = np.triu_indices(step.reference.shape[1])
    one_matrix = np.where(rows == columns, _FREEDOM_OF_POWER, _FREEDOM_OF_CORRELATION)
    return np.tile(one_matrix, len(step.weights) * len(step.reference))


def mirrored_features(step: Rhythms, twins: Sequence[int] | Array) -> Array:
    """The order of the features when each channel changes places with its twin."""
    rows, columns = np.triu_indices(len(twins))
    places = np.zeros((len(twins), len(twins)), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    one_matrix = places[np.take(twins, rows), np.take(twins, columns)]
    matrices = np.arange(len(step.weights) * len(step.reference))
    return (matrices[:, None] * len(rows) + one_matrix).ravel()
