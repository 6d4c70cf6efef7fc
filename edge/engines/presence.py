"""Quick looks at what is installed. Nothing here loads a GPU library."""

from __future__ import annotations

import os
import sys
from importlib.util import find_spec
from pathlib import Path

PYTHON_VARIABLE = "EDGE_TENSORRT_PYTHON"
_SYSTEM_PREFIX = Path("/usr")


def lacks_provider(provider: str) -> str | None:
    """Why ONNX Runtime cannot offer this execution provider, if it cannot."""
    try:
        import onnxruntime
    except ImportError:
        return (
            "ONNX Runtime is not installed. Install onnxruntime (on a Pi it needs a 64-bit system)"
        )
    if provider in onnxruntime.get_available_providers():
        return None
    return f"this ONNX Runtime has no {provider}. Replace onnxruntime with onnxruntime-gpu"


def lacks_tensorrt() -> str | None:
    if tensorrt_python():
        return None
    return f"TensorRT is not installed. Install tensorrt and pycuda, or set {PYTHON_VARIABLE}"


def tensorrt_python() -> str | None:
    """The interpreter that has TensorRT: the user's choice, this one, or JetPack's."""
    if chosen := os.environ.get(PYTHON_VARIABLE):
        return chosen
    if find_spec("tensorrt"):
        return sys.executable
    for package in sorted(_SYSTEM_PREFIX.glob("lib/python3*/dist-packages/tensorrt")):
        python = _SYSTEM_PREFIX / "bin" / package.parents[1].name
        if python.exists():
            return str(python)
    return None
