"""From a board's wiring to open buses: the kernel module's where it is loaded, else spidev."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack

from edge.drivers.bus import Bus
from edge.drivers.device import DEVICE_PREFIX, DeviceBus
from edge.drivers.errors import SetupError
from edge.drivers.gpio import Gpio, open_gpio
from edge.drivers.hosts import Host, Wiring
from edge.drivers.spidev_bus import SpidevBus, open_spidev


def connect(
    wiring: Wiring, host: Host | None, spi_mode: int, gpio_library: str, cleanup: ExitStack
) -> Sequence[Bus]:
    """A bus for each chip select. Closing `cleanup` releases all that was opened."""

    def open_pins() -> Gpio:
        gpio = open_gpio(gpio_library, host)
        cleanup.callback(gpio.close)
        for pin in wiring.high:
            gpio.output(pin)
        return gpio

    addresses = wiring.addresses(host)
    if len(addresses) > 1 and host and not host.has_second_select and not wiring.spi:
        raise SetupError(
            f"The {host.title} has one chip select on its header. "
            "Daisy-chain the chips and use second=daisy."
        )
    if os.path.exists(DEVICE_PREFIX + addresses[0]):
        if wiring.high:
            open_pins()
        return open_devices([DEVICE_PREFIX + address for address in addresses], cleanup)

    spis = []
    for address in addresses:
        spis.append(open_spidev(address, spi_mode))
        cleanup.callback(spis[-1].close)
    gpio = open_pins()
    selects = [None, gpio.output(wiring.second_select) if wiring.second_select else None]
    buses: list[Bus] = []
    for address, spi, drdy, select in zip(addresses, spis, wiring.drdy, selects, strict=False):
        buses.append(SpidevBus(f"/dev/spidev{address}", spi, gpio.edges(drdy), select))
        cleanup.callback(buses[-1].close)
    return buses


def open_devices(paths: list[str], cleanup: ExitStack) -> list[DeviceBus]:
    buses = []
    for path in paths:
        buses.append(DeviceBus(path))
        cleanup.callback(buses[-1].close)
    return buses
