"""Fitted classifiers, from features (count, features) to scores that softmax makes probable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge.engines.classical.steps import Array, Step


@dataclass
class Linear(Step):
    weights: Array  # (inputs, outputs)
    bias: Array

    def __call__(self, batch: Array) -> Array:
        return batch @ self.weights + self.bias


@dataclass
class Sigmoid(Step):
    def __call__(self, batch: Array) -> Array:
        return 0.5 + 0.5 * np.tanh(0.5 * batch)


@dataclass
class _Distances(Step):
    points: Array  # (points, features)

    def __post_init__(self) -> None:
        self._squares = (self.points**2).sum(axis=1)

    def squared_distances(self, batch: Array) -> Array:
        return (batch**2).sum(axis=1, keepdims=True) - 2 * batch @ self.points.T + self._squares


@dataclass
class RadialKernel(_Distances):
    """The likeness to each point. Before a linear step, it makes an SVM or a kernel ELM."""

    gamma: float

    def __call__(self, batch: Array) -> Array:
        return np.exp(-self.gamma * self.squared_distances(batch))


@dataclass
class Neighbours(_Distances):
    """The log of the nearest points' votes."""

    votes: Array  # (points, classes)
    count: int

    def __call__(self, batch: Array) -> Array:
        nearest = np.argpartition(self.squared_distances(batch), self.count - 1)[:, : self.count]
        return np.log(self.votes[nearest].sum(axis=1) + 1)


@dataclass
class Tree(Step):
    """A decision tree, by node. A leaf's children are both itself."""

    feature: Array
    threshold: Array
    children: Array  # (nodes, 2): where to go at or below the threshold, and above it
    scores: Array  # (nodes, classes)

    def __call__(self, batch: Array) -> Array:
        rows, nodes = np.arange(len(batch)), np.zeros(len(batch), int)
        for _ in range(len(self.feature)):
            above = batch[rows, self.feature[nodes]] > self.threshold[nodes]
            nodes, before = self.children[nodes, above.astype(int)], nodes
            if (nodes == before).all():
                break
        return self.scores[nodes]
