"""The ADS1299, ADS1299-6 and ADS1299-4, alone or daisy-chained. Datasheet: TI SBAS499C."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.drivers.bus import Bus, Frames, ReadPlan
from edge.drivers.converter import MAX_CODE, MIN_CODE, Chip, Samples, codes_at
from edge.drivers.errors import SetupError

SPI_MODE = 1
CLOCK_HZ = 2_048_000
REFERENCE_MICROVOLTS = 4.5e6
MAX_SPI_HZ = 20_000_000
RATES = (16000, 8000, 4000, 2000, 1000, 500, 250)  # by DR code
GAINS = (1, 2, 4, 6, 8, 12, 24)  # by GAIN code
MUXES = {"electrode": 0, "shorted": 1, "supply": 3, "temperature": 4, "test": 5}
REFERENCES = ("srb1", "srb2", "differential")
BIASES = ("drive", "fixed", "off")
# Both use 6 nA. The microampere currents pass through the person, so nothing can select them.
LEAD_OFFS = {"off": 0x00, "dc": 0x00, "ac": 0x02}
LEAD_OFF_AMPS, LEAD_OFF_HZ = 6e-9, CLOCK_HZ / 2**16

_WAKEUP, _RESET, _START, _STOP, _SDATAC, _RDATA = 0x02, 0x06, 0x08, 0x0A, 0x11, 0x12
_RREG, _WREG = 0x20, 0x40
_REGISTERS = (
    *("ID", "CONFIG1", "CONFIG2", "CONFIG3", "LOFF"),
    *(f"CH{number}SET" for number in range(1, 9)),
    *("BIAS_SENSP", "BIAS_SENSN", "LOFF_SENSP", "LOFF_SENSN", "LOFF_FLIP"),
    *("LOFF_STATP", "LOFF_STATN", "GPIO", "MISC1", "MISC2", "CONFIG4"),
)
_WRITABLE_BITS = {"CONFIG3": 0xFE}
INPUTS_BY_ID = {0x1E: 8, 0x1D: 6, 0x1C: 4}
_POWERED_DOWN = 0x81
_HEADER = 0xC0

_REGISTER_SPI_HZ = 2_000_000  # the chip needs four of its clocks to decode each byte
# That goes for the last byte too, and a Jetson raises chip select at once, whatever delay is asked.
_HOLD_SELECT = b"\0"
_SLOWEST_CLOCK_S = 1.03 / CLOCK_HZ
_POWER_UP_S = 2**18 * _SLOWEST_CLOCK_S
_REFERENCE_SETTLING_S = 0.15


@dataclass(frozen=True)
class Ads1299Settings:
    rate: int = 250
    gain: int = 24
    inputs: tuple[int, ...] | None = None  # counted from 0 along the chain; None is all
    mux: str = "electrode"
    reference: str = "srb1"
    bias: str = "drive"
    lead_off: str = "dc"
    chained: int = 1  # chips in the daisy chain
    on_bus: int = 1  # chip selects that take turns on the same wires
    clock_out: bool = False  # drive a second chip's clock
    spi_hz: int | None = None  # of frame reads; None suits the rate
    check_id: bool = True

    def __post_init__(self) -> None:
        choices: dict[str, Collection[object]] = {
            "rate": RATES[::-1],
            "gain": GAINS,
            "mux": MUXES,
            "reference": REFERENCES,
            "bias": BIASES,
            "lead_off": LEAD_OFFS,
            "chained": (1, 2),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise SetupError(
                    f"The ADS1299 has no {name} {getattr(self, name)}. "
                    f"Choose from: {', '.join(map(str, allowed))}."
                )
        if self.chained > 1 and self.clock_out:
            raise SetupError(
                "Daisy-chained chips get the same settings, so both would drive the clock line. "
                "Give them an external clock."
            )


class Ads1299(Chip):
    """Resets and configures the chip on construction. Counts are electrode minus reference."""

    model = "ADS1299"
    _START_REMEDY = "Check the DRDY wire, that the START pin is low, CLKSEL and the analog supply."

    def __init__(self, bus: Bus, settings: Ads1299Settings) -> None:
        super().__init__(bus)
        self._reset()
        self.chip_id = self._read("ID", 1)[0]
        if settings.check_id and self.chip_id & 0x1F not in INPUTS_BY_ID:
            self._refuse_dead_bus(bytes([self.chip_id]))
            raise self._failure(
                f"has the ID 0x{self.chip_id:02X}, not 0x3E, 0x3D or 0x3C. "
                "Check the wiring and the chip, or add check-id=off if it is known to work."
            )
        self.inputs_per_chip = INPUTS_BY_ID.get(self.chip_id & 0x1F, 8)
        if self.inputs_per_chip < 8:
            self.model = f"ADS1299-{self.inputs_per_chip}"
        self._write("CONFIG3", [0xE0])
        bus.pause(_REFERENCE_SETTLING_S)
        self.configure(settings)

    def configure(self, settings: Ads1299Settings) -> None:
        """Write every setting and read it back. Only while stopped."""
        available = self.inputs_per_chip * settings.chained
        inputs = tuple(range(available)) if settings.inputs is None else settings.inputs
        if not inputs or not set(inputs) <= set(range(available)):
            raise SetupError(
                f"The {self.model} on {self.bus.name} has {available} inputs. "
                f"Name from 1 to {available} channels."
            )
        self.plan = _read_plan(settings, 3 * (self.inputs_per_chip + 1) * settings.chained)
        # Chained chips hear the same writes, so an input is on if either chip needs it.
        self._write_settings(settings, {number % self.inputs_per_chip for number in inputs})
        self.settings, self.inputs = settings, inputs
        self.channel_count, self.sample_rate = len(inputs), float(settings.rate)
        self.microvolts_per_count = REFERENCE_MICROVOLTS / settings.gain / 2**23
        self._chip_of, self._bit_of = np.divmod(np.array(inputs), self.inputs_per_chip)
        self._code_of = np.array(inputs) + self._chip_of  # skipping the second status word

    def start(self) -> None:
        # The status words seldom change, so they are decoded only when they do.
        self._usual_status, self._usual_lead_off = b"", 0
        self._command(_START)
        super().start()

    def halt(self) -> None:
        super().halt()
        self._command(_STOP)

    def _reset(self) -> None:
        self.bus.pause(_POWER_UP_S)
        # Another program may have left the chip in standby or in continuous mode.
        for command in (_WAKEUP, _SDATAC, _RESET, _SDATAC):
            self._command(command)

    def _write_settings(self, settings: Ads1299Settings, used: set[int]) -> None:
        on_n = settings.reference == "srb2"
        channel = GAINS.index(settings.gain) << 4 | on_n << 3 | MUXES[settings.mux]
        channels = [channel if n in used else _POWERED_DOWN for n in range(self.inputs_per_chip)]
        mask = sum(1 << number for number in used) if settings.mux == "electrode" else 0
        driven = mask if settings.bias == "drive" else 0
        sensed = mask if settings.lead_off != "off" else 0
        config1 = 0x90 | settings.clock_out << 5 | RATES.index(settings.rate)
        config2 = 0xD0 if settings.mux == "test" else 0xC0
        config3 = 0xE0 if settings.bias == "off" else 0xEC
        self._write("CONFIG1", [config1, config2, config3, LEAD_OFFS[settings.lead_off], *channels])
        # Only the electrode's side: a shared reference would carry every channel's current.
        sense_p, sense_n = 0 if on_n else sensed, 0 if settings.reference == "srb1" else sensed
        self._write("BIAS_SENSP", [driven, driven, sense_p, sense_n, 0])
        misc1 = 0x20 if settings.reference == "srb1" else 0
        compared = settings.lead_off == "dc" and sensed
        self._write("MISC1", [misc1, 0, 0x02 if compared else 0])
        # The status bits of any other input mean nothing.
        self._valid_p, self._valid_n = (sense_p, sense_n) if compared else (0, 0)

    def _command(self, opcode: int) -> None:
        self.bus.transfer(bytes([opcode]) + _HOLD_SELECT, _REGISTER_SPI_HZ)
        self.bus.pause((18 if opcode == _RESET else 4) * _SLOWEST_CLOCK_S)

    def _read(self, first: str, count: int) -> bytes:
        request = bytes([_RREG | _REGISTERS.index(first), count - 1]) + bytes(count)
        return self.bus.transfer(request, _REGISTER_SPI_HZ)[2:]

    def _write(self, first: str, values: list[int]) -> None:
        address = _REGISTERS.index(first)
        request = bytes([_WREG | address, len(values) - 1, *values])
        self.bus.transfer(request + _HOLD_SELECT, _REGISTER_SPI_HZ)
        names = _REGISTERS[address : address + len(values)]
        masks = bytes(_WRITABLE_BITS.get(name, 0xFF) for name in names)
        self._verify(names, bytes(values), self._read(first, len(values)), masks)

    def _decode(self, frames: Frames) -> Samples | None:
        status = frames.data.reshape(len(frames), self.settings.chained, -1)[:, :, :3]
        if status.tobytes() == self._usual_status * len(frames):
            lead_off = np.full(len(frames), self._usual_lead_off)
        else:
            headed = self._headed(status)
            frames, status = frames[headed], status[headed]
            if not frames:
                return None
            lead_off = self._lead_off(status)
            self._usual_status, self._usual_lead_off = status[-1].tobytes(), lead_off[-1]
        counts = self._counts(frames.data)
        if self.settings.reference == "srb2" and self.settings.mux == "electrode":
            counts = np.where(counts == MAX_CODE, MIN_CODE, np.minimum(-counts, MAX_CODE))
        return Samples(frames.sequence, frames.time_ns, counts, lead_off)

    def _headed(self, status: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Which frames have a header from every chip. `status` is (frames, chips, 3 bytes)."""
        headed = status[:, :, 0] & 0xF0 == _HEADER
        if not headed[:, 0].all():
            self._complaint = "sends frames with no header. Shorten the wires or lower spi-hz."
        elif not headed.all():
            self._complaint = (
                "gets no frame from the second chip. Check its clock, and its DOUT to DAISY_IN."
            )
        return np.asarray(headed.all(axis=1))

    def _lead_off(self, status: NDArray[np.uint8]) -> NDArray[np.int64]:
        high, middle, low = np.moveaxis(status, 2, 0)
        # The status word is 1100, eight bits for the P inputs, eight for the N, four for GPIO.
        p_side, n_side = high << 4 | middle >> 4, middle << 4 | low >> 4
        either_side = p_side & self._valid_p | n_side & self._valid_n
        off = either_side[:, self._chip_of] >> self._bit_of & 1
        return np.asarray(off @ (1 << np.arange(self.channel_count, dtype=np.int64)))

    def _counts(self, data: NDArray[np.uint8]) -> NDArray[np.int32]:
        return codes_at(data, 3, data.shape[1] // 3 - 1).take(self._code_of, axis=1)

    def _is_railed(self, frame: NDArray[np.uint8]) -> bool:
        return bool((np.abs(self._counts(frame[None])) >= MAX_CODE).all())


def _read_plan(settings: Ads1299Settings, frame_bytes: int) -> ReadPlan:
    """RDATA latches a whole frame, so unlike continuous mode it survives the next DRDY."""
    bits_per_s = 8 * (1 + frame_bytes) * settings.rate * settings.on_bus
    speed_hz = settings.spi_hz or min(max(3 * bits_per_s, _REGISTER_SPI_HZ), 15_000_000)
    if not bits_per_s < speed_hz <= MAX_SPI_HZ:
        raise SetupError(
            f"At {settings.rate} samples a second, spi-hz must be above {bits_per_s} and at most "
            f"{MAX_SPI_HZ}. Change it or lower the rate."
        )
    return ReadPlan(_RDATA, frame_bytes, speed_hz, 1 / settings.rate)
