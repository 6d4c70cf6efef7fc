"""Training any of the networks, with early stopping on whole trials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor, nn

from edge.common.progress import Progress
from edge.engines.graphs import Sizes
from edge.export.own_networks import export_network
from edge.models.networks import published
from edge.models.networks.augmentation import vary
from edge.models.networks.convlstm import convlstm
from edge.models.networks.eegnet import EEGNet, Weights
from edge.models.networks.examples import Examples, Indices
from edge.models.networks.layers import Covariances, Shape, descend, scaled_adam
from edge.models.networks.pretraining import pretrain_encoders
from edge.models.networks.settling import fit_last_layer, logits_of, settle_norms
from edge.models.networks.spectral import attention_lstm, spectrogram_cnn
from edge.models.networks.structure import Network
from edge.models.networks.wgan import Generator, fit_generator

_BATCH = 32
_LABEL_SMOOTHING = 0.1
_PRETRAINING_STEPS_PER_EPOCH = 1
_WGAN_STEPS_PER_EPOCH = 30
_MOST_WGAN_STEPS = 400
_GENERATED_SHARE = 0.25


@dataclass(frozen=True)
class Recipe:
    build: Callable[[Shape, Covariances], Network]
    epochs: int
    rate: float  # each step's size, as a share of the weights'
    pretrained: bool = False
    # If not, it runs every epoch, with steps that shrink to nothing.
    stops_early: bool = True


RECIPES = {
    "eegnet": Recipe(EEGNet, 5, 0.01, stops_early=False),
    "lstm": Recipe(published.lstm, 4, 0.005),
    "deep-lstm": Recipe(published.deep_lstm, 4, 0.005),
    "cnn-sae": Recipe(published.cnn_sae, 15, 0.01, pretrained=True),
    "cnn-lstm": Recipe(published.cnn_lstm, 20, 0.02),
    "convlstm": Recipe(convlstm, 20, 0.02),
    "attention-lstm": Recipe(attention_lstm, 20, 0.02),
    "spectrogram-cnn": Recipe(spectrogram_cnn, 20, 0.02),
}


@dataclass(frozen=True)
class FittedNetwork:
    network: Network
    shape: Shape
    # On the trials set aside, before training and after each epoch. Empty if there were too few.
    held_out_losses: list[float]

    def predict_proba(self, windows: ArrayLike) -> NDArray[np.float32]:
        """Probabilities (count, classes) for windows (count, rows, samples)."""
        return logits_of(self.network, np.asarray(windows, np.float32)).softmax(1).numpy()

    def export(self) -> tuple[dict[str, Any], dict[str, bytes]]:
        """A bundle's `model` and `files`."""
        shape = self.shape
        sizes = Sizes(shape.rows, shape.samples, shape.hop_samples, shape.classes)
        return export_network(self.network, sizes, shape.sample_rate)


def train(
    name: str,
    examples: Examples,
    shape: Shape,
    epochs: int | None,
    seed: int,
    augment: str,
    progress: Progress,
    start: Weights | None = None,
) -> FittedNetwork:
    """Find on most of the trials how long to train, then train that long on them all."""
    recipe = RECIPES[name]
    epochs = epochs or recipe.epochs
    everything = np.arange(len(examples.labels))
    learn, held = examples.split() if recipe.stops_early else (everything, everything[:0])
    losses: list[float] = []
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        random = np.random.default_rng(seed)
        trainer = _Trainer(recipe, examples, shape, augment, random, epochs, start)
        if augment == "wgan":
            trainer.add_generator(learn, progress)
        if len(held) and epochs > 1:
            losses = trainer.trial_run(learn, held, partial(progress, f"Trying {name}"))
            epochs = max(int(np.argmin(losses)), 1)
        network = trainer.final_run(epochs, partial(progress, f"Training {name}"))
    return FittedNetwork(network.eval(), shape, losses)


@dataclass
class _Trainer:
    recipe: Recipe
    examples: Examples
    shape: Shape
    augment: str
    random: np.random.Generator
    most_epochs: int
    start: Weights | None
    generator: Generator | None = None

    def add_generator(self, among: Indices, progress: Progress) -> None:
        steps = min(self.most_epochs * _WGAN_STEPS_PER_EPOCH, _MOST_WGAN_STEPS)
        self.generator = fit_generator(
            self.examples, among, self.shape, steps, self.random, progress
        )

    def trial_run(
        self, learn: Indices, held: Indices, report: Callable[[float, float], None]
    ) -> list[float]:
        """Train until the loss on `held` has stopped falling, and return those losses."""
        report(0, self.most_epochs)
        network, optimiser = self._start(learn)
        windows, labels = self._tensors(self.examples.spread(held))
        weights = 1 / torch.bincount(labels, minlength=self.shape.classes).clamp(min=1)
        patience = min(max(2, self.most_epochs // 4), 5)
        losses: list[float] = []
        while True:
            logits = logits_of(network, windows.numpy())
            losses.append(nn.functional.cross_entropy(logits, labels, weights).item())
            if len(losses) > min(self.most_epochs, int(np.argmin(losses)) + patience):
                report(self.most_epochs, self.most_epochs)
                return losses
            self._epoch(network, optimiser, learn)
            report(len(losses), self.most_epochs)

    def final_run(self, epochs: int, report: Callable[[float, float], None]) -> Network:
        report(0, epochs)
        among = np.arange(len(self.examples.labels))
        network, optimiser = self._start(among)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs)
        for epoch in range(epochs):
            self._epoch(network, optimiser, among)
            if not self.recipe.stops_early:
                schedule.step()
            report(epoch + 1, epochs)
        return network

    def _start(self, among: Indices) -> tuple[Network, torch.optim.Optimizer]:
        network = self.recipe.build(self.shape, self.examples.covariances(among))
        windows, labels = self._tensors(self.examples.spread(among))
        if self.start and isinstance(network, EEGNet):
            network.start_from(self.start)
            return network, scaled_adam(network, self.recipe.rate)
        settle_norms(network, windows)
        if self.recipe.pretrained:
            pretrain_encoders(network, windows, self.most_epochs * _PRETRAINING_STEPS_PER_EPOCH)
        fit_last_layer(network, windows, labels)
        return network, scaled_adam(network, self.recipe.rate)

    def _epoch(self, network: Network, optimiser: torch.optim.Optimizer, among: Indices) -> None:
        network.train()
        for batch in self.examples.batches(among, _BATCH, self.random):
            windows, labels = self._tensors(batch)
            if self.generator:
                count = int(len(batch) * _GENERATED_SHARE)
                windows[:count] = self.generator(labels[:count], self.shape.samples)
            logits = network(windows if self.augment == "none" else vary(windows, labels))
            descend(
                optimiser,
                nn.functional.cross_entropy(logits, labels, label_smoothing=_LABEL_SMOOTHING),
            )
        settle_norms(network, self._tensors(self.examples.spread(among))[0])

    def _tensors(self, indices: Indices) -> tuple[Tensor, Tensor]:
        windows, labels = self.examples.windows[indices], self.examples.labels[indices]
        return torch.from_numpy(windows), torch.from_numpy(labels)
