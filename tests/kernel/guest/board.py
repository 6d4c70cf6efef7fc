"""Loading the modules. Only ever inside the emulated machine."""

import ctypes
import os
from contextlib import contextmanager
from pathlib import Path

WORK = Path(os.environ["GUEST_WORK"])
DEVICE = "/dev/edge-adc0.0"
ENDLESS = 2**31 - 1
_PARAMETERS = Path("/sys/module/fake_board/parameters")
_FINIT_MODULE, _DELETE_MODULE = 313, 176
_LIBC = ctypes.CDLL(None, use_errno=True)


def _system_call(*arguments):
    if "edge_test_guest" not in Path("/proc/cmdline").read_text().split():
        raise SystemExit("These scenarios load kernel modules, so they run only in their guest.")
    if _LIBC.syscall(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def load(name, **parameters):
    text = " ".join(f"{key}={value}" for key, value in parameters.items())
    with open(WORK / f"{name}.ko", "rb") as file:
        _system_call(_FINIT_MODULE, file.fileno(), text.encode(), 0)


def unload(name):
    _system_call(_DELETE_MODULE, name.encode(), os.O_NONBLOCK)


@contextmanager
def fake_board(**parameters):
    load("fake_board", **parameters)
    try:
        yield
    finally:
        unload("fake_board")


def allow(conversions):
    """Let each chip run until it has made this many conversions since its reset."""
    (_PARAMETERS / "budget").write_text(str(conversions))


def violations():
    return int((_PARAMETERS / "violations").read_text())
