"""The kernel module's character device. The layouts are those of kernel_module/edge_adc.h."""

from __future__ import annotations

import errno
import fcntl
import os
import select
import stat
import struct
from dataclasses import dataclass

import numpy as np

from edge.drivers.bus import SAFE_FRACTION, Bus, Frames, ReadPlan
from edge.drivers.errors import DriverError, SetupError, cannot_open

DEVICE_PREFIX = "/dev/edge-adc"
ABI_VERSION = 1
RECORD = np.dtype(
    [("sequence", "=i8"), ("time_ns", "=i8"), ("flags", "=u4"), ("length", "=u4")]
    + [("frame", "u1", 56)]
)
LATE = 1

_INFO = struct.Struct("=6I8x")
_START = struct.Struct("=4IB3x")
_TRANSFER = struct.Struct("=2I64s")
_COUNTERS = struct.Struct("=6Q16Q")
_READ_RECORDS = 4096


def _request(direction: int, number: int, size: int) -> int:
    return direction << 30 | size << 16 | 0xED << 8 | number


GET_INFO = _request(2, 0, _INFO.size)
START = _request(1, 1, _START.size)
STOP = _request(0, 2, 0)
GET_COUNTERS = _request(2, 3, _COUNTERS.size)
TRANSFER = _request(3, 4, _TRANSFER.size)


@dataclass(frozen=True)
class Counters:
    """Since the last start. Each interrupt ends in exactly one of the next four counts."""

    interrupts: int
    queued: int
    missed: int  # the bus was still busy
    overflowed: int  # the queue was full
    failed: int  # the transfer returned an error
    worst_latency_ns: int
    latency_histogram: tuple[int, ...]  # bin n: from interrupt to data took under 2**n µs


class DeviceBus(Bus):
    def __init__(self, path: str) -> None:
        self.name = path
        try:
            if not stat.S_ISCHR(os.stat(path).st_mode):
                raise self._not_ours()
            self._fd = os.open(path, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)
        except OSError as error:
            remedy = "Turn on the overlay, run `sudo modprobe edge_adc` and look at `dmesg`."
            raise cannot_open(path, error, remedy, "spi") from error
        try:
            self.chip = self._identify()
        except DriverError:
            os.close(self._fd)
            raise
        self._poll = select.poll()
        self._poll.register(self._fd, select.POLLIN)
        self._frame_bytes = 0

    def transfer(self, data: bytes, speed_hz: int) -> bytes:
        answer = self._ioctl(TRANSFER, _TRANSFER.pack(len(data), speed_hz, data))
        return bytes(_TRANSFER.unpack(answer)[2][: len(data)])

    def start(self, plan: ReadPlan) -> None:
        self._frame_bytes = plan.frame_bytes
        late_ns = round(SAFE_FRACTION * plan.period_s * 1e9)
        request = _START.pack(plan.frame_bytes, plan.speed_hz, plan.batch, late_ns, plan.command)
        self._ioctl(START, request)

    def read(self, timeout_s: float) -> Frames | None:
        try:
            self._poll.poll(max(timeout_s, 0) * 1000)
            records = np.frombuffer(os.read(self._fd, _READ_RECORDS * RECORD.itemsize), RECORD)
        except BlockingIOError:
            return None
        except OSError as error:
            raise self._failure(error) from error
        return frames_of(records, self._frame_bytes) or None

    def stop(self) -> None:
        self._ioctl(STOP, b"")

    def close(self) -> None:
        if self._fd >= 0:
            os.close(self._fd)  # the module stops by itself
            self._fd = -1

    def counters(self) -> Counters:
        values = _COUNTERS.unpack(self._ioctl(GET_COUNTERS, bytes(_COUNTERS.size)))
        interrupts, queued, missed, overflowed, failed, worst_ns = values[:6]
        return Counters(interrupts, queued, missed, overflowed, failed, worst_ns, values[6:])

    def _identify(self) -> str:
        try:
            version, chip, *_ = _INFO.unpack(fcntl.ioctl(self._fd, GET_INFO, bytes(_INFO.size)))
        except OSError as error:
            raise self._not_ours() from error
        if version != ABI_VERSION:
            raise SetupError(
                f"The module behind {self.name} has interface version {version}, not "
                f"{ABI_VERSION}. Build and load the module that came with this edge-bci."
            )
        return f"ads{chip}"

    def _ioctl(self, request: int, argument: bytes) -> bytes:
        buffer = bytearray(argument)
        try:
            fcntl.ioctl(self._fd, request, buffer or 0)
        except OSError as error:
            raise self._failure(error) from error
        return bytes(buffer)

    def _not_ours(self) -> SetupError:
        return SetupError(
            f"{self.name} is not a device of the edge_adc module. Give one like {DEVICE_PREFIX}0.0."
        )

    def _failure(self, error: OSError) -> DriverError:
        if error.errno == errno.ENODEV:
            return DriverError(f"{self.name} went away. Load the module again and restart.")
        return DriverError(f"{self.name} failed: {error.strerror}. See `dmesg`.")


def frames_of(records: np.ndarray, frame_bytes: int) -> Frames:
    data = records["frame"][:, :frame_bytes].copy()
    return Frames(records["sequence"], records["time_ns"], records["flags"] & LATE != 0, data)
