"""A strict stand-in for pycuda.driver, with the signatures of pycuda 2022.1. Python 3.6.

Fresh memory holds NaN, memory is freed with its last reference, and nothing that is queued on a
stream happens before the stream is synchronised.
"""

import itertools
import operator
import os
import weakref

import numpy as np

_started, _current, _page_locked = [], [], []
_allocations, streams = weakref.WeakValueDictionary(), weakref.WeakValueDictionary()
_addresses = itertools.count(1 << 40, 1 << 32)


class LogicError(Exception):
    pass


def record(*words):
    with open(os.environ["STAND_IN_LOG"], "a") as log:
        print(*words, file=log)


def need_context():
    if not _current:
        raise LogicError("invalid device context - no currently active context?")


def memory(address):
    return _allocations[operator.index(address)].contents


def init(flags=0):
    if os.environ.get("STAND_IN_GPU") == "":
        raise RuntimeError("cuInit failed: no CUDA-capable device is detected")
    _started.append(True)


class Device:
    def __init__(self, number):
        if not _started:
            raise LogicError("cuDeviceGet failed: initialization error")

    def name(self):
        return os.environ.get("STAND_IN_GPU", "Orin")

    def compute_capability(self):
        return {"NVIDIA Tegra X2": (6, 2), "NVIDIA Tegra X1": (5, 3)}.get(self.name(), (8, 7))

    def retain_primary_context(self):
        return Context()


class Context:
    def push(self):
        _current.append(self)


class Stream:
    def __init__(self):
        need_context()
        record("allocate stream")
        self.handle, self._queue = next(_addresses), []
        streams[self.handle] = self

    def enqueue(self, work):
        self._queue.append(work)

    def synchronize(self):
        while self._queue:
            self._queue.pop(0)()


class DeviceAllocation:
    def __init__(self, size):
        self._address, self.contents = next(_addresses), np.full(size, 255, np.uint8)
        _allocations[self._address] = self

    def __index__(self):
        return self._address

    __int__ = __index__


def mem_alloc(size):
    need_context()
    if type(size) is not int or size < 1:
        raise LogicError("cuMemAlloc failed: invalid argument")
    record("allocate device", size)
    return DeviceAllocation(size)


def pagelocked_empty(shape, dtype):
    need_context()
    record("allocate host")
    _page_locked.append(np.full(shape, np.nan, dtype))
    return _page_locked[-1]


def memset_d8(dest, data, size):
    memory(dest)[:size] = data


def memcpy_htod(dest, src):
    np.copyto(memory(dest), np.frombuffer(src, np.uint8))


def _locked_bytes(array):
    if not any(array is each for each in _page_locked):
        raise LogicError("an asynchronous copy needs page-locked memory")
    return array.view(np.uint8)


def memcpy_htod_async(dest, src, stream):
    record("to device", src.nbytes)
    stream.enqueue(lambda: np.copyto(memory(dest), _locked_bytes(src)))


def memcpy_dtoh_async(dest, src, stream):
    record("to host", dest.nbytes)
    stream.enqueue(lambda: np.copyto(_locked_bytes(dest), memory(src)))


def memcpy_dtod_async(dest, src, size, stream):
    stream.enqueue(lambda: np.copyto(memory(dest)[:size], memory(src)[:size]))
