"""What runs a bundle's model."""

from __future__ import annotations

import importlib

from edge.bundle import Bundle
from edge.engines.base import Engine


def open_engine(bundle: Bundle, name: str = "auto") -> Engine:
    """Start an engine for the bundle."""
    module, factory = ("classical", "ClassicalEngine")
    if bundle.model["kind"] == "onnx":
        module, factory = ("onnx", "OnnxEngine")
    engine: Engine = getattr(importlib.import_module(f"edge.engines.{module}"), factory)(bundle)
    return engine
