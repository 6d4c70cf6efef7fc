"""PyTorch to ONNX, in the dialect that TensorRT 8.2 and ONNX Runtime both read."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping, Sequence

import onnx
import torch

from edge.export.opset import IR_VERSION, OPSET


def to_onnx(
    module: torch.nn.Module, inputs: Mapping[str, torch.Tensor], output_names: Sequence[str]
) -> bytes:
    """Trace `module` on `inputs`, in evaluation mode, into a graph of exactly those shapes."""
    module.eval()
    buffer = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        # They warn of fixed shapes, which are the point, and that this exporter is the older one.
        # The newer one cannot write opset 13.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module,
            tuple(inputs.values()),
            buffer,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=list(output_names),
            opset_version=OPSET,
            dynamo=False,
        )
        results = module(*inputs.values())
    model = onnx.load_from_string(buffer.getvalue())
    model.ir_version = IR_VERSION
    # The exporter leaves a size open wherever it cannot infer it.
    results = [results] if isinstance(results, torch.Tensor) else results
    for output, result in zip(model.graph.output, results, strict=False):
        kind = output.type.tensor_type.elem_type
        output.type.CopyFrom(onnx.helper.make_tensor_type_proto(kind, list(result.shape)))
    return bytes(model.SerializeToString())
