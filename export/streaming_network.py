"""The form of network that step graphs can be made from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


def kernel_and_stride(layer: nn.Module) -> tuple[int, int]:
    """A layer's extent and step along time, which is always the last axis."""
    if isinstance(layer, nn.Conv1d | nn.Conv2d | nn.AvgPool1d):
        return int(np.ravel(layer.kernel_size)[-1]), int(np.ravel(layer.stride)[-1])
    return 1, 1


def reach_and_stride(layers: Iterable[nn.Module]) -> tuple[int, int]:
    """How many samples one output column sees, and how many lie between two columns."""
    reach = total_stride = 1
    for layer in layers:
        kernel, stride = kernel_and_stride(layer)
        reach += (kernel - 1) * total_stride
        total_stride *= stride
    return reach, total_stride


def column_count(layers: Iterable[nn.Module], samples: int) -> int:
    reach, stride = reach_and_stride(layers)
    return (samples - reach) // stride + 1


class Dense(nn.Module):
    """As `nn.Linear`, but stored (inputs, units), which multiplies fast without being repacked."""

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(inputs, units) * inputs**-0.5)
        self.bias = nn.Parameter(torch.zeros(units))

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs @ self.weight + self.bias


class ColumnDense(Dense):
    """A dense layer over all columns, oldest first, so that a span of time is one slice of it."""

    def __init__(self, features: int, columns: int, units: int) -> None:
        super().__init__(features * columns, units)

    def forward(self, inputs: Tensor) -> Tensor:
        return super().forward(oldest_first(inputs))


def oldest_first(columns: Tensor) -> Tensor:
    """(batch, features, columns) as (batch, columns * features)."""
    return columns.transpose(1, 2).flatten(1)


class LstmStack(nn.Module):
    """LSTMs that start from rest at the window's first column and give their last output."""

    def __init__(self, features: int, units: Sequence[int]) -> None:
        super().__init__()
        self.units = tuple(units)
        self.layers: Any = nn.ModuleList(map(nn.LSTM, (features, *units), units))

    def forward(self, columns: Tensor) -> Tensor:
        sequence = columns.permute(2, 0, 1)
        for layer in self.layers:
            sequence, (last, _) = layer(sequence)
        return last[0]


class Network(nn.Module):
    """Windows (batch, rows, samples) to logits, in three parts.

    `front` slides along time with no padding, so a column is the same in every window that holds
    it. `summary` reduces the columns to one vector, and `back` classifies that. The network
    streams if its summary is a `ColumnDense` or an `LstmStack`.
    """

    def __init__(
        self, samples: int, front: Sequence[nn.Module], summary: nn.Module, *back: nn.Module
    ) -> None:
        super().__init__()
        self.samples = samples
        self.front, self.summary, self.back = nn.Sequential(*front), summary, nn.Sequential(*back)
        reach, stride = reach_and_stride(front)
        # Strides leave a few samples over. Drop the oldest, never the newest.
        self._unused = (samples - reach) % stride

    def columns(self, windows: Tensor) -> Tensor:
        return self.front(windows[..., self._unused :] if self._unused else windows)

    def forward(self, windows: Tensor) -> Tensor:
        return self.back(self.summary(self.columns(windows)))
