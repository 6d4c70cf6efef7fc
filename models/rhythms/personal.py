"""Fitting and validating the default decoder on one person's trials, from the starter onwards."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from edge.common.progress import Progress
from edge.control.intent import REST
from edge.engines.classical.rhythms import Rhythms
from edge.engines.classical.steps import Array, softmax
from edge.models import validation
from edge.models.rhythms import features
from edge.models.rhythms.ridge import Belief, Mirror, fit_ridge
from edge.models.starter import MOVEMENTS, PAIRS, load_starter, movement, scalp
from edge.models.study import Study
from edge.models.validation import Validation

_EXAMPLE_EVERY_S = 0.3
_MOST_EXAMPLE_VALUES = 2**24
# The pull towards the starter, against trials that each pull with 1. Past some number, more
# trials earn no more trust: the next day will differ from them all.
_PENALTY_IN_TRIALS, _MOST_TRUSTED_TRIALS = 30.0, 50
_MIRRORED_TRIALS = 20.0
# The starter gives log odds, and these bring them to the size of a regression on three classes.
# Other people know more of moving against a long rest than a few cued trials can teach.
_TRUST_IN_MOVING, _TRUST_IN_WHICH = 0.24, 0.2
# Other people are left out only if the person's own trials clearly speak against them.
_CLEAR_LEAD = 0.05
# The usual factor from scores to log odds, and the seconds of commands that it counts as.
_SHARPNESS_FOR_EACH_CLASS, _USUAL_SHARPNESS_S = 1.5, 100.0

Classifier = tuple[Array, Array]  # weights (features, classes), and a bias


@dataclass(frozen=True)
class _Examples:
    indices: Array  # of their windows
    inputs: Array
    targets: Array
    spans: Array  # each one's trial, or -1 for rest
    recency: Array


@dataclass(frozen=True)
class _Recipe:
    """What is assumed beyond the person's own trials."""

    belief: Belief
    twins: tuple[Array, Array] | None = None  # of the features and of the classes
    has_starter: bool = False

    def fit(self, examples: _Examples, among: Array, all_trials: int) -> Classifier:
        kept = among[examples.indices]
        targets, recency = examples.targets[kept], examples.recency[kept]
        classes = self.belief.start.shape[1]
        importance = recency / np.bincount(targets, recency)[targets] / classes
        # Folds set the thresholds, so they are held back no more than the last fit is.
        trials = min(all_trials, _MOST_TRUSTED_TRIALS)
        penalty = _PENALTY_IN_TRIALS / trials
        share = 0.5 * _MIRRORED_TRIALS / (_MIRRORED_TRIALS + trials / 3)
        mirror = self.twins and Mirror(*self.twins, share)
        inputs = examples.inputs if kept.all() else examples.inputs[kept]
        return fit_ridge(inputs, targets, importance, self.belief, penalty, mirror or None)


def validate(study: Study, recentre: bool, stage: str, progress: Progress) -> Validation:
    """Held-out probabilities are from the live stream, with each fold's weights in turn."""
    splits = validation.splits_for(study)
    progress(stage, 0, 3)
    step = features.untrained(study.draft, features.mean_covariance(study), recentre)
    examples = _examples(study, step)
    progress(stage, 1, 3)
    trials = len(np.unique(examples.spans[examples.spans >= 0]))
    folds = np.argmax([held_out for _, held_out in splits], axis=0)
    tried = []
    for rank, recipe in enumerate(_recipes(study, step)):
        fitted = [recipe.fit(examples, training, trials) for training, _ in splits]
        each_fold = np.array([examples.inputs @ weights + bias for weights, bias in fitted])
        scores = each_fold[folds[examples.indices], np.arange(len(examples.indices))]
        sharpness, loss = validation.calibrate(scores, examples.targets)
        skill = 1 - loss / np.log(len(study.learnt))
        tried.append((skill - rank * _CLEAR_LEAD, sharpness, recipe, fitted))
    _, sharpness, recipe, fitted = max(tried, key=lambda each: each[0])
    sharpness = _towards_usual(sharpness, study)
    progress(stage, 2, 3)

    def decoder(classifier: Classifier) -> Rhythms:
        weights = (sharpness * classifier[0]).reshape(step.weights.shape).astype(np.float32)
        bias = sharpness * classifier[1] + validation.rest_prior(study.draft.classes)
        return dataclasses.replace(step, weights=weights, bias=bias)

    probabilities = streamed(study, list(map(decoder, fitted)), folds)
    progress(stage, 3, 3)
    everything = np.ones(len(folds), bool)
    return Validation(
        study,
        everything,
        probabilities,
        lambda: decoder(recipe.fit(examples, everything, trials)),
        recipe.has_starter,
    )


def _towards_usual(sharpness: float, study: Study) -> float:
    """A few trials say little of how sure to be."""
    in_command = validation.learnable(study) & (study.targets.names != REST)
    doubt = _USUAL_SHARPNESS_S / (_USUAL_SHARPNESS_S + in_command.sum() * study.draft.hop_s)
    return sharpness ** (1 - doubt) * (_SHARPNESS_FOR_EACH_CLASS * len(study.learnt)) ** doubt


def streamed(study: Study, decoders: list[Rhythms], choices: Array) -> Array:
    """Each window's probabilities from the decoder of its choice, or NaN if it is unfit."""
    scores = np.full((len(study.windows), len(study.draft.classes)), np.nan)
    in_use = None
    for index, stream, window, moved in features.walk(study, decoders[0]):
        if in_use != (stream, choice := choices[index]):
            in_use = stream, choice
            stream.use(decoders[choice].weights, decoders[choice].bias)
        scores[index] = stream.scores(window, moved)
        stream.prepare()
    return softmax(scores)


def example_windows(study: Study, most: float = np.inf) -> Array:
    """Windows that show one class, spaced out, and the same number at most from each class."""
    names, learnable = study.targets.names, validation.learnable(study)
    chosen = []
    for name in study.learnt:
        (own,) = np.nonzero(learnable & (names == name))
        spaced = len(own) * min(1, study.draft.hop_s / _EXAMPLE_EVERY_S)
        count = min(
            max(spaced, 2 * len(study.targets.usable_spans(name))), most / len(study.learnt)
        )
        chosen.append(validation.spread(own, min(round(count), len(own))))
    return np.sort(np.concatenate(chosen))


def _examples(study: Study, step: Rhythms) -> _Examples:
    indices = example_windows(study, _MOST_EXAMPLE_VALUES / step.weights[..., 0].size)
    targets = study.targets
    return _Examples(
        indices,
        features.features_of(study, step, indices),
        validation.class_indices(study)[indices],
        np.where(targets.names[indices] == REST, -1, targets.spans[indices]),
        validation.recency(study)[indices],
    )


def _recipes(study: Study, step: Rhythms) -> list[_Recipe]:
    """In order of preference. A class called `left` may stand for any thought that turns left."""
    classes, cleanup = study.draft.classes, study.cleanup
    freedoms = features.freedoms(step)
    size = len(freedoms)
    alone = _Recipe(Belief(np.zeros((size, len(classes))), freedoms, np.zeros((0, size))))
    movements = [movement(name) for name in classes]
    if not any(movements) or not scalp.covers_both_hands(cleanup.channels):
        return [alone]
    recipe = alone
    swapped = [{"left": "right", "right": "left"}.get(each or "", each) for each in movements]
    twins = scalp.mirrored(cleanup.channels)
    known = all(each or name == REST for each, name in zip(movements, classes, strict=True))
    paired = len(set(movements)) == len(movements) and set(swapped) == set(movements)
    if known and paired and twins is not None and cleanup.matrix is None:
        orders = (
            features.mirrored_features(step, twins),
            np.array(list(map(movements.index, swapped))),
        )
        recipe = dataclasses.replace(recipe, twins=orders)
    starter = load_starter(study.material.options.starter)
    if starter and len(step.weights) == features.SLICES:
        band_set = features.band_set(len(step.reference[0]))
        prior = starter.on(band_set, study.bands, cleanup.channels, cleanup.matrix)
        odds = dict(zip(MOVEMENTS, prior.weights.reshape(len(MOVEMENTS), -1), strict=True))
        # Of another command, such as the tongue, all that is known is that it is a movement.
        any_movement = np.mean([odds[each] for each in movements if each], axis=0)
        which = np.column_stack([odds.get(m or "", any_movement) - any_movement for m in movements])
        start = _TRUST_IN_MOVING * any_movement[:, None] + _TRUST_IN_WHICH * which
        start *= np.array([name != REST for name in classes]) * 3 / len(classes)
        start -= start.mean(axis=1, keepdims=True)
        cued = [bool(set(pair) & set(movements)) for pair in PAIRS]
        patterns = np.tile(
            prior.variations[cued].reshape(-1, size // len(step.weights)), len(step.weights)
        )
        belief = Belief(start, freedoms, patterns)
        recipe = dataclasses.replace(recipe, belief=belief, has_starter=True)
    return [alone] if recipe is alone else [recipe, alone]
