"""Splitting a network into step graphs. The format is described in docs/networks.md.

`answer` does the least that turns one hop of new samples into probabilities. `advance` then does
the rest. No state is older than one window, so an error or a gap passes out of it by itself.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from edge.bundle import MODEL_FILE
from edge.engines.streaming import ADVANCE, ANSWER, NEXT, STREAMING_VERSION, WHOLE
from edge.export.onnx_graph import to_onnx
from edge.export.streaming_network import (
    ColumnDense,
    LstmStack,
    Network,
    column_count,
    kernel_and_stride,
    oldest_first,
    reach_and_stride,
)
from edge.export.streaming_weights import share_weights

Tensors = dict[str, Tensor]


def export_network(
    network: Network, rows: int, hop_samples: int
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """A bundle's `model` and `files`, with step graphs wherever they can save time."""
    window = {"window": torch.zeros(1, rows, network.samples)}
    whole = to_onnx(nn.Sequential(network, nn.Softmax(1)), window, ["probabilities"])
    obstacle = _obstacle(network, hop_samples)
    if obstacle:
        return {"kind": "onnx", "whole_window_because": obstacle}, {MODEL_FILE: whole}
    whole, graphs, weights = share_weights(whole, _step_graphs(network, rows, hop_samples))
    names = {WHOLE: MODEL_FILE} | {graph: f"step/{graph}.onnx" for graph in graphs}
    streaming = {"version": STREAMING_VERSION, "graphs": names, "weights": weights}
    files = {MODEL_FILE: whole} | {names[graph]: graphs[graph] for graph in graphs}
    return {"kind": "onnx", "streaming": streaming}, files


def _obstacle(network: Network, hop: int) -> str | None:
    if not isinstance(network.summary, ColumnDense | LstmStack):
        return "this kind of network has no step graphs"
    _, stride = reach_and_stride(network.front)
    columns = column_count(network.front, network.samples)
    if isinstance(network.summary, LstmStack):
        overlaps = columns * stride >= 2 * math.lcm(hop, stride)
    else:
        overlaps = (columns - 1) * stride >= hop
    return None if overlaps else "consecutive windows share too little"


def _step_graphs(network: Network, rows: int, hop: int) -> dict[str, bytes]:
    steps = _Steps(network, rows, hop)
    inputs = {"samples": torch.zeros(1, rows, hop)} | steps.initial_state
    answer, handed_over = _trace(steps, steps.answer, inputs)
    advance, _ = _trace(steps, steps.advance, steps.initial_state | handed_over)
    return {ANSWER: answer, ADVANCE: advance}


def _trace(
    owner: nn.Module, step: Callable[[Tensors], Tensors], inputs: Tensors
) -> tuple[bytes, Tensors]:
    """The graph of `step`, less the inputs that it does not read, and its results."""

    class Traced(nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.owner = owner

        def forward(self, *tensors: Tensor) -> tuple[Tensor, ...]:
            return tuple(step(dict(zip(inputs, tensors, strict=True))).values())

    with torch.no_grad():
        results = step(inputs)
    return to_onnx(Traced(), inputs, list(results)), results


class _Steps(nn.Module):
    """The network's front, run on new samples only, and its summary's steps.

    Where a stride does not divide the hop, consecutive windows want different columns. So each
    layer computes them all, on a grid of gcd(stride, hop) samples, and the next one is dilated
    to read those of one window.
    """

    def __init__(self, network: Network, rows: int, hop: int) -> None:
        super().__init__()
        self.initial_state: Tensors = {}
        self.layers, self.back = nn.ModuleList(), network.back
        self._kept: list[int] = []  # how many earlier columns each layer needs
        new, spacing = torch.zeros(1, rows, hop), 1
        for index, layer in enumerate(network.front):
            kernel, stride = kernel_and_stride(layer)
            grid = math.gcd(spacing, hop)
            step, dilation = math.gcd(spacing * stride, hop) // grid, spacing // grid
            self.layers.append(_regridded(layer, new.shape[1], step, dilation))
            self._kept.append((kernel - 1) * dilation + 1 - step)
            if self._kept[index] > 0:
                self.initial_state[f"tail{index}"] = torch.zeros(*new.shape[:-1], self._kept[index])
            new = self.layers[index](self._joined(index, new, self.initial_state))
            spacing *= stride
        kind = _DenseSteps if isinstance(network.summary, ColumnDense) else _LstmSteps
        columns = column_count(network.front, network.samples)
        self.summary = kind(network.summary, new.shape, columns, spacing // math.gcd(spacing, hop))
        self.initial_state |= self.summary.initial_state
        self.eval()

    def _joined(self, index: int, new: Tensor, state: Tensors) -> Tensor:
        kept = self._kept[index]
        if kept > 0:
            return torch.cat([state[f"tail{index}"], new], -1)
        return new[..., -kept:] if kept else new

    def answer(self, inputs: Tensors) -> Tensors:
        new, outputs = inputs["samples"], {}
        for index, layer in enumerate(self.layers):
            joined = self._joined(index, new, inputs)
            if self._kept[index] > 0:
                outputs[f"joined{index}"] = joined
            new = layer(joined)
        summary, columns = self.summary.answer(new, inputs)
        return {"probabilities": self.back(summary).softmax(1), "columns": columns} | outputs

    def advance(self, inputs: Tensors) -> Tensors:
        state = self.summary.advance(inputs["columns"], inputs)
        for index, kept in enumerate(self._kept):
            if kept > 0:
                state[f"tail{index}"] = inputs[f"joined{index}"][..., -kept:]
        return {NEXT + name: tensor for name, tensor in state.items()}


def _regridded(layer: nn.Module, features: int, stride: int, dilation: int) -> nn.Module:
    layer = copy.deepcopy(layer).eval()
    if isinstance(layer, nn.AvgPool1d):
        kernel, _ = kernel_and_stride(layer)
        if dilation == 1:
            return nn.AvgPool1d(kernel, stride)
        # Opset 13 cannot dilate a pool.
        layer = nn.Conv1d(features, features, kernel, groups=features, bias=False)
        nn.init.constant_(layer.weight, 1 / kernel)
    if isinstance(layer, nn.Conv1d | nn.Conv2d):
        layer.stride = (*layer.stride[:-1], stride)
        layer.dilation = (*layer.dilation[:-1], dilation if layer.kernel_size[-1] > 1 else 1)
    return layer


def _every(columns: Tensor, dilation: int, first: int = 0) -> Tensor:
    return columns[..., first::dilation] if dilation > 1 else columns


class _DenseSteps(nn.Module):
    """Sums the share of the columns already known ahead of time."""

    def __init__(self, dense: Any, new_shape: torch.Size, columns: int, dilation: int) -> None:
        super().__init__()
        _, features, self._new = new_shape
        self._dilation = dilation
        known = (columns - math.ceil(self._new / dilation)) * features
        self.known_weight = nn.Parameter(dense.weight[:known].detach().clone())
        self.new_weight = nn.Parameter(dense.weight[known:].detach().clone())
        self.bias = dense.bias
        self.initial_state = {
            "history": torch.zeros(1, features, (columns - 1) * dilation + 1 - self._new),
            "known_sum": torch.zeros(1, len(dense.bias)),
        }

    def answer(self, new: Tensor, state: Tensors) -> tuple[Tensor, Tensor]:
        wanted = _every(new, self._dilation, first=(self._new - 1) % self._dilation)
        return oldest_first(wanted) @ self.new_weight + state["known_sum"], new

    def advance(self, new: Tensor, state: Tensors) -> Tensors:
        history = torch.cat([state["history"], new], -1)[..., self._new :]
        known_sum = oldest_first(_every(history, self._dilation)) @ self.known_weight + self.bias
        return {"history": history, "known_sum": known_sum}


class _LstmSteps(nn.Module):
    """Keeps one state for each window in flight.

    `flight` is (turns, windows, every layer's h and c), oldest window first. Windows that want
    the same columns share a turn, and there is only one when the stride divides the hop.
    """

    def __init__(self, stack: Any, new_shape: torch.Size, columns: int, dilation: int) -> None:
        super().__init__()
        _, features, self._new = new_shape
        self.layers, self._dilation = stack.layers, dilation
        self._sizes = [units for units in stack.units for _ in "hc"]
        windows, self._head_start = divmod(columns, self._new)
        self._kept = (self._new - 1) * (dilation - 1)
        self.initial_state = {"flight": torch.zeros(dilation, windows, sum(self._sizes))}
        if self._kept:
            self.initial_state["history"] = torch.zeros(1, features, self._kept)

    def _run(self, sequence: Tensor, state: Tensor) -> list[Tensor]:
        parts, results = state.split(self._sizes, -1), []
        for layer, hidden, cell in zip(self.layers, parts[::2], parts[1::2], strict=True):
            sequence, last = layer(sequence, (hidden, cell))
            results.extend(last)
        return results

    def _sequence(self, columns: Tensor) -> Tensor:
        return _every(columns, self._dilation).permute(2, 0, 1)

    def answer(self, new: Tensor, state: Tensors) -> tuple[Tensor, Tensor]:
        columns = torch.cat([state["history"], new], -1) if self._kept else new
        last_hidden = self._run(self._sequence(columns), state["flight"][:1, :1])[-2]
        return last_hidden.squeeze(0), columns

    def advance(self, columns: Tensor, state: Tensors) -> Tensors:
        flight, sequence = state["flight"], self._sequence(columns)
        waiting = self.initial_state["flight"].shape[1] - 1
        moved = torch.cat(self._run(torch.cat([sequence] * waiting, 1), flight[:1, 1:]), -1)
        newcomer = torch.zeros(1, 1, sum(self._sizes))
        if self._head_start:
            newcomer = torch.cat(self._run(sequence[-self._head_start :], newcomer), -1)
        turn = torch.cat([moved, newcomer], 1)
        updated = {"flight": torch.cat([flight[1:], turn]) if self._dilation > 1 else turn}
        if self._kept:
            updated["history"] = columns[..., -self._kept :]
        return updated
