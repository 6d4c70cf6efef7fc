"""Choosing the device-tree overlay that hands a converter to the kernel module."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from edge.drivers.hosts import Host, Wiring

# Not resolved: in a source tree this folder is reached through a link inside the package.
MODULE_SOURCES = Path(__file__).parents[1] / "kernel_module"
_JETSON_DRDY = (37,)
_PI_SECOND_SELECT_GPIO = 7


@dataclass(frozen=True)
class Overlay:
    name: str
    source: str  # for `dtc -@`
    parameters: tuple[str, ...] = ()

    @property
    def config_line(self) -> str:
        """What turns it on in a Raspberry Pi's config.txt."""
        return "dtoverlay=" + ",".join([self.name, *self.parameters])


def overlay_for(chip: str, wiring: Wiring, host: Host) -> Overlay | None:
    """None where no shipped overlay fits the wiring; spidev serves there."""
    pins = [pin for pin in (*wiring.drdy, wiring.second_select) if pin is not None]
    if not host.overlay or wiring.spi or not all(isinstance(pin, int) for pin in pins):
        return None
    if not host.is_pi:
        source = _source(host.overlay).replace(',edge-ads1299";', f',edge-{chip}";')
        return Overlay(host.overlay, source) if wiring.drdy == _JETSON_DRDY else None

    gpios = [host.line(pin).offset for pin in pins if isinstance(pin, int)]
    if len(wiring.drdy) == 1:
        return Overlay(host.overlay, _source(host.overlay), (chip, f"drdy={gpios[0]}"))
    name, select = f"{host.overlay}-dual", [*gpios, _PI_SECOND_SELECT_GPIO][2]
    return Overlay(name, _source(name), (f"drdy={gpios[0]}", f"drdy2={gpios[1]}", f"cs2={select}"))


def _source(name: str) -> str:
    return (MODULE_SOURCES / "overlays" / f"{name}.dts").read_text("utf-8")
