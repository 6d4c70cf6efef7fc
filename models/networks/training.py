"""Training any of the networks, with early stopping on whole trials."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor, nn

from edge.export.streaming import export_network
from edge.export.streaming_network import Network
from edge.models.networks import streamable
from edge.models.networks.augmentation import vary
from edge.models.networks.examples import Examples, Indices
from edge.models.networks.layers import Shape
from edge.progress import Progress

_BATCH = 32


@dataclass(frozen=True)
class Recipe:
    build: Callable[[Shape, NDArray[np.float64]], Network]
    epochs: int
    learning_rate: float


RECIPES = {
    "eegnet": Recipe(streamable.eegnet, 60, 3e-3),
    "lstm": Recipe(streamable.lstm, 8, 1e-3),
    "deep-lstm": Recipe(streamable.deep_lstm, 8, 1e-3),
    "cnn-sae": Recipe(streamable.cnn_sae, 30, 3e-4),
    "cnn-lstm": Recipe(streamable.cnn_lstm, 40, 3e-3),
}


@dataclass(frozen=True)
class FittedNetwork:
    network: Network
    shape: Shape

    def predict_proba(self, windows: ArrayLike) -> NDArray[np.float32]:
        """Probabilities (count, classes) for windows (count, rows, samples)."""
        return _logits(self.network, np.asarray(windows, np.float32)).softmax(1).numpy()

    def export(self) -> tuple[dict[str, Any], dict[str, bytes]]:
        """A bundle's `model` and `files`."""
        return export_network(self.network, self.shape.rows, self.shape.hop_samples)


def train(
    name: str,
    examples: Examples,
    shape: Shape,
    epochs: int | None,
    seed: int,
    augment: str,
    progress: Progress,
) -> FittedNetwork:
    recipe = RECIPES[name]
    epochs = epochs or recipe.epochs
    random = np.random.default_rng(seed)
    learn, held = examples.split()
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        network = recipe.build(shape, examples.covariances(learn))
        optimiser = torch.optim.AdamW(network.parameters(), recipe.learning_rate)
        best_loss, best_state = math.inf, None
        for epoch in range(epochs):
            progress(f"Training {name}", epoch, epochs)
            network.train()
            for batch in examples.batches(learn, _BATCH, random):
                windows = torch.from_numpy(examples.windows[batch])
                labels = torch.from_numpy(examples.labels[batch])
                logits = network(windows if augment == "none" else vary(windows, labels))
                optimiser.zero_grad()
                nn.functional.cross_entropy(logits, labels).backward()
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimiser.step()
            if len(held) and (loss := _loss(network, examples, examples.spread(held))) < best_loss:
                best_loss, best_state = loss, copy.deepcopy(network.state_dict())
        if best_state:
            network.load_state_dict(best_state)
        progress(f"Training {name}", epochs, epochs)
    return FittedNetwork(network.eval(), shape)


def _loss(network: Network, examples: Examples, among: Indices) -> float:
    labels = torch.from_numpy(examples.labels[among])
    return float(nn.functional.cross_entropy(_logits(network, examples.windows[among]), labels))


@torch.no_grad()
def _logits(network: Network, windows: NDArray[np.float32]) -> Tensor:
    network.eval()
    starts = range(0, len(windows), _BATCH)
    return torch.cat([network(torch.tensor(windows[start : start + _BATCH])) for start in starts])
