"""Holds the stand-in's names against the TensorRT that this Python really has. Python 3.6.

Prints each difference, and exits with status 1 if there is one.
"""

import enum
import functools
import importlib
import os
import sys

HERE, ABSENT = sys.path.pop(0), object()
real = importlib.import_module("tensorrt")
for name in [name for name in sys.modules if name.split(".")[0] in ("tensorrt", "pycuda")]:
    del sys.modules[name]
os.environ["STAND_IN_VERSION"] = real.__version__
sys.path.insert(0, HERE)
sys.modules["onnxruntime"] = sys  # only names are compared, so nothing is computed
stand_in = importlib.import_module("tensorrt")


def find(module, path):
    return functools.reduce(
        lambda owner, part: getattr(owner, part, ABSENT), path.split("."), module
    )


paths = set(stand_in.LIFETIMES) | {"init_libnvinfer_plugins", "ILogger.Severity.INTERNAL_ERROR"}
for name, kind in vars(stand_in).items():
    if isinstance(kind, type) and not name.startswith("_"):
        members = kind.__members__ if issubclass(kind, enum.Enum) else vars(kind)
        paths |= {name} | {f"{name}.{each}" for each in members if not each.startswith("_")}

differences = []
for path in sorted(paths):
    ours, theirs = find(stand_in, path), find(real, path)
    if (ours is ABSENT) != (theirs is ABSENT):
        differences.append(f"{path} is only in {'TensorRT' if ours is ABSENT else 'the stand-in'}")
    elif isinstance(ours, enum.Enum) and int(ours) != int(theirs):
        differences.append(f"{path}: {int(ours)} here, {int(theirs)} in TensorRT")
print("\n".join(differences) or f"{len(paths)} names agree with TensorRT {real.__version__}")
sys.exit(bool(differences))
