"""Common layers that PyTorch will not write at opset 13, although it can express them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch.backends import mha
from torch.nn.utils import parametrize
from torch.onnx.symbolic_helper import parse_args

from edge.export.opset import OPSET


def _attention(graph: Any, *arguments: Any) -> Any:
    # PyTorch's own formula needs nothing newer, unless it is causal.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from torch.onnx import symbolic_opset14

    return symbolic_opset14.scaled_dot_product_attention(graph, *arguments)


@parse_args("v", "f", "i", "f")
def _renorm(graph: Any, weight: Any, power: float, axis: int, limit: float) -> Any:
    """The max-norm constraint that nearly every EEGNet puts on its weights."""

    def number(value: float) -> Any:
        return graph.op("Constant", value_t=torch.tensor(value))

    rank = weight.type().dim()
    others = [each for each in range(rank) if each != axis % rank]
    norm = graph.op({1: "ReduceL1", 2: "ReduceL2"}[int(power)], weight, axes_i=others)
    shrink = graph.op("Div", number(limit), graph.op("Add", norm, number(1e-7)))
    return graph.op("Mul", weight, graph.op("Min", shrink, number(1.0)))


_OPERATORS: dict[str, Any] = {
    "aten::scaled_dot_product_attention": _attention,
    "aten::renorm": _renorm,
}


class _Frozen(torch.nn.Module):
    """A constrained weight's value, in place of its formula."""

    def __init__(self, value: torch.Tensor) -> None:
        super().__init__()
        self.value = torch.nn.Parameter(value.detach().clone())

    def forward(self) -> torch.Tensor:
        return self.value


@contextmanager
def exportable(module: torch.nn.Module) -> Iterator[None]:
    with ExitStack() as undo:
        # The fast path is one fused call, which has no ONNX form.
        undo.callback(mha.set_fastpath_enabled, mha.get_fastpath_enabled())
        mha.set_fastpath_enabled(False)
        for operator, writer in _OPERATORS.items():
            torch.onnx.register_custom_op_symbolic(operator, writer, OPSET)
            undo.callback(torch.onnx.unregister_custom_op_symbolic, operator, OPSET)
        for part in list(module.modules()):
            formulas: Any = part.parametrizations if parametrize.is_parametrized(part) else {}
            for name, formula in list(formulas.items()):
                undo.callback(formulas.__setitem__, name, formula)
                formulas[name] = _Frozen(formula())
        yield
