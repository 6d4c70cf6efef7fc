"""Edges, inputs and outputs, through gpiod or, where only they work, RPi.GPIO or Jetson.GPIO."""

from __future__ import annotations

import importlib
import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

from edge.drivers.bus import SAFE_FRACTION
from edge.drivers.errors import SetupError, cannot_open
from edge.drivers.hosts import Host, Line, Pin, detect_host

LIBRARIES = {"gpiod": "gpiod", "rpi": "RPi.GPIO", "jetson": "Jetson.GPIO"}
_FIRST_KERNEL_FOR_GPIOD = (5, 10)

Edge = tuple[int, int]  # its number, and its time in monotonic nanoseconds


class Edges(ABC):
    # A read that ends within this much of a period after the edge's time got that edge's frame.
    safe_fraction: float

    def restart(self, period_s: float) -> None:
        """Forget the edges of the past, and expect one every `period_s`."""
        self.wait(0)

    @abstractmethod
    def wait(self, timeout_s: float) -> Edge | None:
        """The newest falling edge that has not been given yet."""


class Gpio(ABC):
    @abstractmethod
    def edges(self, pin: Pin) -> Edges: ...

    @abstractmethod
    def output(self, pin: Pin) -> Callable[[bool], None]:
        """Drive the pin high, and give the function that sets its level."""

    @abstractmethod
    def input(self, pin: Pin) -> Callable[[], bool]:
        """Ask for a pull-up, which a Jetson ignores, and give the function that reads the level."""

    @abstractmethod
    def close(self) -> None: ...


def usual_library(host: Host | None, kernel_release: str | None = None) -> str:
    """gpiod, unless the kernel is older than the interface that it needs."""
    major, minor = (kernel_release or os.uname().release).replace("-", ".").split(".")[:2]
    if host is None or (int(major), int(minor)) >= _FIRST_KERNEL_FOR_GPIOD:
        return "gpiod"
    return "rpi" if host.is_pi else "jetson"


def open_gpio(library: str, host: Host | None) -> Gpio:
    """Raises ImportError if the library is not installed."""
    try:
        module = importlib.import_module(LIBRARIES[library])
    except ImportError:
        raise
    except Exception as error:  # the older two refuse an unknown board or user as they load
        raise SetupError(
            f"{LIBRARIES[library]} does not work here: {str(error).split('. ')[0]}. "
            "Join the gpio group, or use gpio=gpiod."
        ) from error
    return _Gpiod(module, host) if library == "gpiod" else _CallbackGpio(module)


class Input:
    """One polled input, such as a switch. Raises ImportError if its library is not installed."""

    def __init__(self, pin: Pin) -> None:
        host = detect_host()
        self._gpio = open_gpio(usual_library(host), host)
        self.level = self._gpio.input(pin)

    def close(self) -> None:
        self._gpio.close()


class _Gpiod(Gpio):
    def __init__(self, gpiod: Any, host: Host | None) -> None:
        if not hasattr(gpiod, "request_lines"):
            raise SetupError("This gpiod is older than version 2. Run `pip install -U gpiod`.")
        self._gpiod, self._host = gpiod, host
        self._requests: list[Any] = []

    def edges(self, pin: Pin) -> Edges:
        request, _ = self._request(pin, edge_detection=self._gpiod.line.Edge.FALLING)
        return _KernelEdges(request)

    def output(self, pin: Pin) -> Callable[[bool], None]:
        high, low = self._gpiod.line.Value.ACTIVE, self._gpiod.line.Value.INACTIVE
        direction = self._gpiod.line.Direction.OUTPUT
        request, offset = self._request(pin, direction=direction, output_value=high)
        return lambda level: request.set_value(offset, high if level else low)

    def input(self, pin: Pin) -> Callable[[], bool]:
        request, offset = self._request(pin, bias=self._gpiod.line.Bias.PULL_UP)
        return lambda: bool(request.get_value(offset) == self._gpiod.line.Value.ACTIVE)

    def close(self) -> None:
        while self._requests:
            self._requests.pop().release()

    def _request(self, pin: Pin, **settings: Any) -> tuple[Any, int]:
        label, offset = self._line(pin)
        settings.setdefault("direction", self._gpiod.line.Direction.INPUT)
        config = {offset: self._gpiod.LineSettings(**settings)}
        path = self._chip_path(label)
        try:
            self._requests.append(self._gpiod.request_lines(path, config, consumer="edge-bci"))
        except (OSError, ValueError) as error:
            raise SetupError(
                f"Could not claim line {offset} of {label}: {getattr(error, 'strerror', error)}. "
                "Stop the program or overlay that holds it (`gpioinfo` names it), or pick another."
            ) from error
        return self._requests[-1], offset

    def _line(self, pin: Pin) -> Line:
        if isinstance(pin, Line):
            return pin
        if self._host is None:
            raise SetupError(
                "This is not a known Raspberry Pi or Jetson, so its header pins are unknown. "
                "Name the line as LABEL:OFFSET, as `gpiodetect` and `gpioinfo` show them."
            )
        return self._host.line(pin)

    def _chip_path(self, label: str) -> str:
        labels, refusal = [], None
        for path in map(str, sorted(Path("/dev").glob("gpiochip*"))):
            try:
                with self._gpiod.Chip(path) as chip:
                    labels.append(chip.get_info().label)
            except OSError as error:
                refusal = cannot_open(path, error, "Try again.", "gpio")
                continue
            if labels[-1] == label:
                return path
        raise refusal or SetupError(
            f"No GPIO chip is labelled {label}; there are: {', '.join(labels) or 'none'}. "
            "Name the line as LABEL:OFFSET with one of those."
        )


class _KernelEdges(Edges):
    """Edges as the kernel numbered and timed them, however late this thread runs."""

    safe_fraction = SAFE_FRACTION

    def __init__(self, request: Any) -> None:
        self._request = request
        self._number = 0

    def wait(self, timeout_s: float) -> Edge | None:
        if not self._request.wait_edge_events(timeout_s):
            return None
        event = self._request.read_edge_events()[-1]
        self._number += (event.line_seqno - self._number) % 2**32
        return self._number, event.timestamp_ns


class _CallbackGpio(Gpio):
    """RPi.GPIO and Jetson.GPIO, which share an interface."""

    def __init__(self, module: Any) -> None:
        self._gpio = module
        self._pins: list[int] = []
        self._call(module.setmode, module.BOARD)

    def edges(self, pin: Pin) -> Edges:
        edges = _CallbackEdges()
        self._set_up(pin, self._gpio.IN)
        self._call(self._gpio.add_event_detect, pin, self._gpio.FALLING, callback=edges.note)
        return edges

    def output(self, pin: Pin) -> Callable[[bool], None]:
        self._set_up(pin, self._gpio.OUT, initial=self._gpio.HIGH)
        return lambda level: self._gpio.output(pin, int(level))

    def input(self, pin: Pin) -> Callable[[], bool]:
        self._set_up(pin, self._gpio.IN, pull_up_down=self._gpio.PUD_UP)
        return lambda: bool(self._gpio.input(pin))

    def close(self) -> None:
        pins, self._pins = self._pins, []
        if pins:
            self._gpio.cleanup(pins)

    def _set_up(self, pin: Pin, direction: int, **options: int) -> None:
        if isinstance(pin, Line):
            raise SetupError(f"{self._gpio.__name__} knows only header pins. Write one as pin37.")
        self._call(self._gpio.setup, pin, direction, **options)
        self._pins.append(pin)

    def _call(self, function: Callable[..., object], *arguments: object, **options: object) -> None:
        try:
            function(*arguments, **options)
        except Exception as error:  # Jetson.GPIO raises the bare class
            raise SetupError(
                f"{self._gpio.__name__} failed: {str(error).rstrip('.')}. Check the pin and the "
                "gpio group. On a Pi 5, or from kernel 6.6, use gpio=gpiod."
            ) from error


class _CallbackEdges(Edges):
    """Edges counted and timed in a callback, so already late by an unknown amount."""

    safe_fraction = 0.35

    def __init__(self) -> None:
        self._arrived = threading.Condition()
        self._newest: Edge = (0, 0)
        self._given = 0
        self._called_ns = self._closest_ns = 0

    def restart(self, period_s: float) -> None:
        self._closest_ns = round(period_s * 1e9 / 2)
        super().restart(period_s)

    def note(self, _pin: int) -> None:
        before_ns, self._called_ns = self._called_ns, time.monotonic_ns()
        # After a stall the library replays a burst of old edges, whose frames are gone.
        # Left uncounted, they are found as unseen ones.
        if before_ns and self._called_ns - before_ns < self._closest_ns:
            return
        with self._arrived:
            self._newest = self._newest[0] + 1, self._called_ns
            self._arrived.notify()

    def wait(self, timeout_s: float) -> Edge | None:
        with self._arrived:
            if not self._arrived.wait_for(lambda: self._newest[0] > self._given, timeout_s):
                return None
            self._given = self._newest[0]
            return self._newest
