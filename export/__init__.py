"""PyTorch and ONNX models to bundles, and step graphs for streaming."""

from edge.export.exporting import export_model

__all__ = ["export_model"]
