"""The default decoder: how each rhythm's covariance differs from the person's own at rest.

A decision needs only the newest second's covariance, since the older seconds' features were
computed when they were the newest. No matrix is decomposed between a sample and its command.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from edge.engines.classical.spatial import POWER_FLOOR, inverse_root
from edge.engines.classical.steps import Array, Step, Stream, softmax

SHRINKAGE = 1e-3
# A slice's last sample is added apart, so that the others can be summed before it arrives.
_LAST_SAMPLES = 1
# A burst counts for no more than this, in log power, and as this many times the usual power.
_LOUDEST, _LOUDEST_LEARNT = 1.5, 2.0
# The stored reference weighs as much as this much new signal, unless the signal starts far off.
_FIRST_MEMORY_S, _LEAST_FIRST_MEMORY_S, _USUAL_DISTANCE = 12.0, 0.5, 0.6
_SETTLING_S = 5.0
# Not zero: a shift that looks like a command must become the new rest in the end.
_LEARNING_IN_COMMAND = 0.1
_SURE_COMMAND = 0.7  # a probability
_MOST_CAUTION = 1.5  # in log odds


def scatter(signal: Array) -> Array:
    return signal @ signal.swapaxes(-1, -2)


def shrunk(matrices: Array) -> Array:
    """Pulled towards a multiple of the identity, to be invertible whatever the cap's reference."""
    power = np.einsum("...ii->...i", matrices).mean(axis=-1)[..., None, None]
    return matrices + (SHRINKAGE * power + POWER_FLOOR) * np.eye(matrices.shape[-1])


@dataclass
class Rhythms(Step):
    """Windows (count, bands * channels, samples) to scores.

    A window is cut into slices, `lag` samples apart, and each is whitened by the reference. Its
    features are the upper triangle of each band's matrix of correlations, with log powers on the
    diagonal. In a stream, the reference follows the signal.
    """

    reference: Array  # (bands, channels, channels): the mean covariance in training, in µV²
    weights: Array  # (slices, features, classes), the newest slice first
    bias: Array
    lag: int
    sample_rate: float
    memory_s: float  # of the running reference; 0 keeps the stored one
    rest: int  # the class that the reference is to stand for, or -1 for all of them

    def __call__(self, batch: Array) -> Array:
        return np.array([self.stream().scores(window, 0) for window in batch])

    def stream(self) -> RhythmStream:
        return RhythmStream(self)


class _Whitening:
    """From signal to features, against one reference."""

    def __init__(self, reference: Array) -> None:
        bands, channels, _ = reference.shape
        rows, columns = np.triu_indices(channels)
        self._upper = (np.arange(bands)[:, None] * channels**2 + rows * channels + columns).ravel()
        self._shape = bands, channels, -1
        self._cells = np.zeros(reference.shape, np.float32)
        self._diagonal = np.einsum("bii->bi", self._cells)
        self.centre_on(reference)

    def centre_on(self, reference: Array) -> None:
        matrix = inverse_root(full := shrunk(reference))
        self._matrix = matrix.astype(np.float32)
        self._floor = (matrix @ (full - reference) @ matrix).astype(np.float32)

    def part(self, signal: Array) -> Array:
        """The whitened scatter of (rows, samples)."""
        return scatter(self._matrix @ signal.reshape(self._shape))

    def first_part(self, signal: Array, slice_samples: int) -> Array:
        return self.part(signal) + self._floor * slice_samples

    def of_covariance(self, covariance: Array) -> Array:
        return self.features(self._matrix @ covariance @ self._matrix, self._floor, 1)

    def features(self, first_part: Array, last_part: Array | int, samples: int) -> Array:
        np.add(first_part, last_part, out=self._cells, casting="same_kind")
        log_power = np.log(self._diagonal / samples)
        size = np.sqrt(self._diagonal)
        self._cells /= size[:, :, None] * size[:, None, :]
        np.minimum(log_power, _LOUDEST, out=self._diagonal)
        return self._cells.take(self._upper)

    def powers(self, covariance: Array) -> Array:
        """(bands, channels), as multiples of the reference's."""
        return np.einsum("bii->bi", self._matrix @ covariance @ self._matrix + self._floor)


class RhythmStream(Stream):
    """Keeps each slice's features, and re-centres on what it takes for rest.

    A held command is barely learnt, so it does not wear off. A weak decoder overlooks most
    commands, so its reference lies between them and rest, and a long rest would draw rest's scores
    up towards the thresholds. So drift away from the commands is not taken out, up to a limit.
    """

    lead_samples = _LAST_SAMPLES

    def __init__(self, step: Rhythms) -> None:
        self._step, self._reference = step, step.reference.astype(np.float64)
        self._whitening, self._stored = _Whitening(step.reference), _Whitening(step.reference)
        self.features = np.zeros(step.weights.shape[:2], np.float32)  # of the newest window
        self._flat_features = self.features.reshape(-1)
        self._commands = np.arange(len(step.bias)) != step.rest
        self._caution = 0.0
        self.use(step.weights, step.bias)
        self._position = self._learnt_until = 0  # in samples
        self._slices: dict[int, Array] = {}  # features, by the position of their slice's end
        self._begun: tuple[int, Array] | None = None
        self._decoded: tuple[Array, Array] | None = None
        self._memory_s = self._learnt_s = 0.0

    def use(self, weights: Array, bias: Array) -> None:
        """Change the classifier, as validation does from one fold to the next."""
        self._weights = np.ascontiguousarray(weights.reshape(-1, len(bias)).T, np.float32)
        self._bias, self._offset = bias, bias - self._caution * self._commands
        level = weights.sum(axis=0)
        self._towards_commands = level[:, self._commands].mean(axis=1) - level[:, self._step.rest]

    def scores(self, window: Array, moved_samples: int) -> Array:
        self._position += moved_samples
        begun, self._begun = self._begun, None
        if begun is None or begun[0] != self._position:
            begun = self._begin(window, self._position, 0)
        scores = self._finish(window, begun[1])
        self._decoded = window, scores
        return scores

    def skip(self, moved_samples: int) -> None:
        self._position += moved_samples
        self._begun = self._decoded = None

    def anticipate(self, window: Array, missing_samples: int, moved_samples: int) -> None:
        if missing_samples <= _LAST_SAMPLES:
            self._begun = self._begin(window, self._position + moved_samples, missing_samples)

    def rehearse(self, window: Array) -> None:
        _, first_part = self._begun or self._begin(window, self._position, 0)
        softmax(self._finish(window, first_part))

    def prepare(self, resting: bool | None = None) -> None:
        """Training says whether the person was `resting`. Live, the last decision does."""
        if self._decoded is None:
            return
        (window, scores), self._decoded = self._decoded, None
        step, slices = self._step, self._slices
        slices[self._position] = self.features[0].copy()
        while (oldest := next(iter(slices))) < self._position - window.shape[1]:
            del slices[oldest]
        # The newest samples wait, since a command in them would not have shown yet.
        until = self._position - step.lag
        fresh = min(until - self._learnt_until, window.shape[1] - step.lag)
        if step.memory_s and fresh >= step.lag:
            self._learnt_until = until
            if resting is None:
                resting = step.rest < 0 or softmax(scores)[self._commands].max() < _SURE_COMMAND
            self._learn(window[:, -step.lag - fresh : -step.lag], resting)

    def _slice_samples(self, window: Array) -> int:
        return window.shape[1] - (len(self.features) - 1) * self._step.lag

    def _begin(self, window: Array, position: int, missing: int) -> tuple[int, Array]:
        """Everything but the last samples, for the window that ends `missing` samples on."""
        samples, end = self._slice_samples(window), window.shape[1] + missing
        whitening, lag = self._whitening, self._step.lag
        for age in range(1, len(self.features)):
            if (features := self._slices.get(position - age * lag)) is None:
                signal = window[:, end - age * lag - samples : end - age * lag]
                features = whitening.features(whitening.first_part(signal, samples), 0, samples)
            self.features[age] = features
        signal = window[:, end - samples : end - _LAST_SAMPLES]
        return position, whitening.first_part(signal, samples)

    def _finish(self, window: Array, first_part: Array) -> Array:
        last_part = self._whitening.part(window[:, -_LAST_SAMPLES:])
        samples = self._slice_samples(window)
        self.features[0] = self._whitening.features(first_part, last_part, samples)
        return self._weights.dot(self._flat_features) + self._offset

    def _learn(self, signal: Array, resting: bool) -> None:
        step, samples = self._step, signal.shape[1]
        by_band = signal.reshape(*self._reference.shape[:2], samples).astype(np.float64)
        covariance, seconds = scatter(by_band) / samples, samples / step.sample_rate
        if not np.isfinite(covariance).all():
            return
        if not self._learnt_s:
            self._weigh_stored_reference(covariance)
        loudness = self._whitening.powers(covariance).mean(axis=1) / _LOUDEST_LEARNT
        covariance /= np.maximum(loudness, 1)[:, None, None]
        if resting or self._learnt_s < _SETTLING_S:
            self._memory_s = min(self._memory_s + seconds, max(step.memory_s, 2 * seconds))
            share = seconds / self._memory_s
        else:
            share = _LEARNING_IN_COMMAND * seconds / step.memory_s
        self._learnt_s += seconds
        self._reference += share * (covariance - self._reference)
        self._whitening.centre_on(self._reference)
        if step.rest >= 0:
            drift = float(self._stored.of_covariance(self._reference) @ self._towards_commands)
            self._caution = min(max(-drift, 0.0), _MOST_CAUTION)
            self._offset = self._bias - self._caution * self._commands

    def _weigh_stored_reference(self, covariance: Array) -> None:
        """On another day or another cap, it is soon forgotten."""
        logs = np.log(self._whitening.powers(covariance))
        trust = (_USUAL_DISTANCE / max(math.sqrt(np.mean(logs**2)), _USUAL_DISTANCE)) ** 4
        self._memory_s = max(trust * _FIRST_MEMORY_S, _LEAST_FIRST_MEMORY_S)
        if trust < 1:
            self._reference *= np.exp((1 - trust) * logs.mean(axis=1))[:, None, None]
            self._whitening.centre_on(self._reference)
            self._slices.clear()
