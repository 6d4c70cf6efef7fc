"""Pre-training `eegnet` on other people: each whitened by their own mean, and also mirrored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import nn

from edge.engines.classical.steps import Array
from edge.models import validation
from edge.models.networks.eegnet import MAPS, EEGNet
from edge.models.networks.examples import Examples, whitening
from edge.models.networks.layers import Shape, descend, scaled_adam
from edge.models.starter.building import CHANNELS, CLASSES, MIRRORED_CLASSES, TWINS
from edge.models.study import Study, with_bands

STEPS = 1000
_BATCH, _RATE = 64, 0.03
_WINDOWS_FOR_WHITENING = 300
# Of a batch: rest, left, right, fists and feet.
_SHARES = np.array([0.3, 0.25, 0.25, 0.1, 0.1])
_FIRST_PLACES = ("C3", "C4", "Cz", "CP3", "CP4", "FC3", "FC4", "CPz")


@dataclass(frozen=True)
class Whitened:
    """One person's signal, and the windows in it that show one class."""

    shape: Shape
    covariance: Array
    signal: Array
    starts: Array
    labels: Array


def whitened(wide: Study) -> Whitened:
    study = with_bands(wide, [wide.band])
    windows, draft = study.windows, study.draft
    usable = np.flatnonzero(validation.learnable(study))
    sample = windows.cut(validation.spread(usable, _WINDOWS_FOR_WHITENING))
    every = np.arange(len(sample))
    covariances = Examples(sample, 0 * every, every).covariances(every)
    return Whitened(
        Shape(draft.rows, windows.length, len(CLASSES), draft.sample_rate, draft.hop_samples),
        covariances[0],
        whitening(covariances).astype(np.float32) @ windows.signal,
        windows.ends[usable] - windows.length,
        np.array([CLASSES.index(name) for name in study.targets.names[usable]]),
    )


def pretrain(people: Sequence[Whitened], steps: int = STEPS) -> dict[str, Array]:
    """The network's portable weights, and a typical person's covariance."""
    shape = people[0].shape
    every = [sliding_window_view(each.signal, shape.samples, axis=1) for each in people]
    owners = np.concatenate([np.full(len(each.starts), n) for n, each in enumerate(people)])
    starts = np.concatenate([each.starts for each in people])
    labels = np.concatenate([each.labels for each in people])
    chances = (_SHARES / np.maximum(np.bincount(labels, minlength=len(CLASSES)), 1))[labels]
    random = np.random.default_rng(0)
    batches = random.choice(len(labels), (steps, _BATCH), p=chances / chances.sum())
    balance = torch.tensor(1 / _SHARES, dtype=torch.float32)
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        network = EEGNet(shape, np.eye(shape.rows)[None])
        places = np.resize([CHANNELS.index(name) for name in _FIRST_PLACES], MAPS)
        network.front[1].weight.data = torch.eye(shape.rows)[places, :, None]
        network.back.get_parameter("0.weight").data *= 0.3
        optimiser = scaled_adam(network, _RATE)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
        for batch in batches:
            windows = np.stack([every[owners[index]][:, starts[index]] for index in batch])
            wanted, half = labels[batch], _BATCH // 2
            windows[:half] = windows[:half][:, TWINS]
            wanted[:half] = np.take(MIRRORED_CLASSES, wanted[:half])
            inputs = torch.from_numpy(windows) * torch.randn(_BATCH, 1, 1).sign()
            loss = nn.functional.cross_entropy(network(inputs), torch.from_numpy(wanted), balance)
            descend(optimiser, loss)
            schedule.step()
    covariance = np.mean([each.covariance / np.trace(each.covariance) for each in people], axis=0)
    return network.portable() | {"covariance": covariance}
