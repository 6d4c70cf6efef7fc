"""Fitting the starter to PhysioNet's motor recordings."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.common.errors import InputError
from edge.control.intent import REST
from edge.engines.classical.rhythms import Rhythms
from edge.engines.classical.steps import Array
from edge.models.cleanup import Cleanup
from edge.models.methods import rhythms_method
from edge.models.options import TrainingOptions
from edge.models.rhythms import features
from edge.models.rhythms.personal import example_windows
from edge.models.starter import BAND_SETS, MOVEMENTS, PAIRS, Knowledge, Starter, scalp
from edge.models.study import Material, Study, prepare_study, with_bands
from edge.models.trials import Labelling
from edge.recordings import read_recording

CHANNELS = (
    *("FC3", "FCz", "FC4"),
    *("C5", "C3", "C1", "Cz", "C2", "C4", "C6"),
    *("CP3", "CPz", "CP4", "P3", "Pz", "P4"),
)
CLASSES = (REST, *MOVEMENTS)
HANDS = Labelling({"T0": REST, "T1": "left", "T2": "right"})
LIMBS = Labelling({"T0": REST, "T1": "fists", "T2": "feet"})
REST_RUN, HAND_RUNS, LIMB_RUNS = 1, (3, 4, 7, 8, 11, 12), (5, 6, 9, 10, 13, 14)
_FILE = re.compile(r"(S\d{3})R(\d\d)\.edf", re.IGNORECASE)
_RATE, _MAINS_HZ = 160.0, 60.0
MIRRORED_CLASSES = [0, 2, 1, 3, 4]
TWINS = np.array(scalp.mirrored(CHANNELS))
_PENALTY_FOR_EACH_BAND = 0.125
# Rhythms rebound in the pauses between trials, which makes those a poor picture of a long rest.
_WEIGHT_OF_PLAIN_REST = 10.0
# Together, the patterns give a new person's weights as much room as this many features do.
_PATTERNS, _FREEDOM_OF_PATTERNS = 8, 32.0

Runs = dict[int, Path]


@dataclass(frozen=True)
class Moments:
    """All that the fit needs of one person, for one set of bands."""

    decoder: Rhythms  # untrained, with the person's mean covariance
    bands: Array
    # Each is for the cued runs, and then for the runs of plain rest.
    counts: Array  # (2, classes), of examples
    sums: Array  # (2, classes, features)
    products: Array  # (2, features, features)

    @functools.cached_property
    def own_weights(self) -> Array:
        """(movements, slices, features), from this person alone."""
        return _discriminants([self], 0)[0].reshape(len(MOVEMENTS), len(self.decoder.weights), -1)


def find_people(folder: Path) -> dict[str, Runs]:
    people: dict[str, Runs] = {}
    for path in sorted(folder.rglob("*")):
        if (name := _FILE.fullmatch(path.name)) and int(name[2]) in (
            REST_RUN,
            *HAND_RUNS,
            *LIMB_RUNS,
        ):
            people.setdefault(name[1].upper(), {})[int(name[2])] = path
    people = {who: runs for who, runs in people.items() if set(runs) != {REST_RUN}}
    if not people:
        raise InputError(f"{folder} has no PhysioNet runs. Their names are like S001R04.edf.")
    return people


def study_of(runs: Runs) -> Study:
    """One person's runs, imagined and executed, in the wide bands."""
    recordings = [read_recording(path) for path in runs.values()]
    trials = [
        (LIMBS if run in LIMB_RUNS else HANDS).trials(recording)
        for run, recording in zip(runs, recordings, strict=True)
    ]
    cued = {trial.name for each in trials for trial in each}
    commands = tuple(name for name in MOVEMENTS if name in cued)
    material = Material(recordings, trials, commands, _RATE, _MAINS_HZ, TrainingOptions())
    cleanup = Cleanup(list(CHANNELS), None, list(CHANNELS))
    return prepare_study(material, [rhythms_method("wide")], cleanup, features.WINDOW_S)


def moments_of(wide: Study) -> dict[str, Moments]:
    moments = {}
    cued = [any(t.name in MOVEMENTS for t in trials) for trials in wide.material.trials]
    for name in BAND_SETS:
        study = with_bands(wide, features.split_band(name, wide.band))
        decoder = features.untrained(study.draft, features.mean_covariance(study))
        indices = example_windows(study)
        inputs = features.features_of(study, decoder, indices)
        members = (study.targets.names[indices] == np.array(CLASSES)[:, None]).astype(np.float32)
        is_cued = np.take(cued, study.windows.recordings[indices])
        parts = [
            (members[:, own].sum(1), members[:, own] @ inputs[own], inputs[own].T @ inputs[own])
            for own in (is_cued, ~is_cued)
        ]
        moments[name] = Moments(
            decoder, np.array(study.bands), *map(np.array, zip(*parts, strict=True))
        )
    return moments


def fit_starter(people: Mapping[str, Mapping[str, Moments]]) -> Starter:
    if not people:
        raise InputError("Nobody is left to train the starter on. Leave out fewer people.")
    sets = {name: _knowledge([each[name] for each in people.values()]) for name in BAND_SETS}
    return Starter(CHANNELS, tuple(people), sets)


def _knowledge(people: Sequence[Moments]) -> Knowledge:
    decoder = people[0].decoder
    moving, means, factor = _discriminants(people, _WEIGHT_OF_PLAIN_REST)
    which, _, its_factor = _discriminants(people, 0)
    # Plain rest teaches what a pair's movements have in common, and only blurs how they differ.
    weights = factor * _pair_means(moving) + its_factor * (which - _pair_means(which))
    references = np.array([each.decoder.reference for each in people])
    powers = np.einsum("pbii->pb", references)[..., None, None]
    covariance = (references / powers).mean(axis=0) * np.median(powers, axis=0)
    covariance = (covariance + covariance[:, TWINS][:, :, TWINS]) / 2
    by_slice = len(MOVEMENTS), len(decoder.weights), -1
    halved = np.where(np.eye(len(CHANNELS)), 1, 0.5)
    return Knowledge(
        people[0].bands,
        covariance,
        _matrices(weights.reshape(by_slice)) * halved,
        _matrices(((means[0] + means[1:]) / 2).reshape(by_slice)),
        _matrices(np.array([_variations(people, pair) for pair in PAIRS])) * halved,
    )


def _pair_means(weights: Array) -> Array:
    return weights.reshape(len(PAIRS), 2, -1).mean(axis=1).repeat(2, axis=0)


def _discriminants(people: Sequence[Moments], rest_weight: float) -> tuple[Array, Array, float]:
    """Each movement's weights against rest, the classes' means, and the factor to log odds.

    Everyone is also seen mirrored. A movement that nobody made is taken to look like rest.
    """
    decoder = people[0].decoder
    order = features.mirrored_features(decoder, TWINS)
    counts, sums, products = (
        np.tensordot([1, rest_weight], sum(getattr(each, name) for each in people), 1)
        for name in ("counts", "sums", "products")
    )
    counts = counts + counts[MIRRORED_CLASSES]
    sums = sums + sums[MIRRORED_CLASSES][:, order]
    products = (products + products[np.ix_(order, order)]) / counts.sum()
    means = sums / np.maximum(counts, 1)[:, None]
    within = products - (means.T * counts / counts.sum()) @ means
    means[counts == 0] = means[0]
    penalties = _PENALTY_FOR_EACH_BAND * len(decoder.reference) / features.freedoms(decoder)
    changes = means[1:] - means[0]
    weights = np.linalg.solve(within + np.diag(penalties), changes.T).T
    return weights, means, np.sum(weights * changes) / np.sum(weights @ within * weights)


def _variations(people: Sequence[Moments], pair: tuple[str, str]) -> Array:
    """The main patterns among the weights that tell the pair apart in each person alone."""
    first, second = map(list(MOVEMENTS).index, pair)
    own = np.array([each.own_weights[first] - each.own_weights[second] for each in people])
    _, sizes, directions = np.linalg.svd(own.mean(axis=1), full_matrices=False)
    patterns = np.zeros((_PATTERNS, own.shape[2]))
    patterns[: len(sizes)] = (sizes[:, None] * directions)[:_PATTERNS]
    freedom = np.sum(np.tile(patterns, own.shape[1]) ** 2 / features.freedoms(people[0].decoder))
    return patterns * np.sqrt(_FREEDOM_OF_PATTERNS / freedom) if freedom else patterns


def _matrices(vectors: Array) -> Array:
    """One slice's features, on the last axis, as each band's symmetric matrix."""
    rows, columns = np.triu_indices(len(CHANNELS))
    upper = vectors.reshape(*vectors.shape[:-1], -1, len(rows))
    matrices = np.zeros((*upper.shape[:-1], len(CHANNELS), len(CHANNELS)))
    matrices[..., rows, columns] = matrices[..., columns, rows] = upper
    return matrices
