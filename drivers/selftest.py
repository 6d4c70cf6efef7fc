"""Checks of a converter's health, made with its own test sources."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.drivers import ads1299
from edge.drivers.ads1258 import Ads1258
from edge.drivers.ads1299 import Ads1299
from edge.drivers.converter import MAX_CODE, Converter, Samples

Values = NDArray[np.float64]

_TEST_SIGNAL_MICROVOLTS = ads1299.REFERENCE_MICROVOLTS / 2400
_TEST_SIGNAL_HZ = ads1299.CLOCK_HZ / 2**21
# Several times the datasheets' figures: 0.14 µV at gain 24 and 250 SPS, and 2.8 µV at DRATE 0.
_MAX_ADS1299_NOISE_MICROVOLTS = 0.5
_MAX_ADS1258_NOISE_MICROVOLTS = 12.0
_MAX_IMPEDANCE_OHMS = 50_000.0
_SETTLING_SAMPLES = 4


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str
    remedy: str  # what to do if it did not pass
    values: dict[str, float]  # what was measured, by channel or quantity
    unit: str = ""


def self_test(converter: Converter, channels: Sequence[str], series_ohms: float = 0) -> list[Check]:
    """Check a stopped converter, and leave it configured as it was."""
    checks, names = [], list(channels)
    for chip in converter.chips:
        own, names = names[: chip.channel_count], names[chip.channel_count :]
        detail = f"{chip.model} on {chip.bus.name}, ID 0x{chip.chip_id:02X}"
        recognised = not isinstance(chip, Ads1299) or chip.chip_id & 0x1F in ads1299.INPUTS_BY_ID
        remedy = "Check the wiring, and that the chip is genuine."
        checks.append(Check("chip ID", recognised, detail, remedy, {}))
        if isinstance(chip, Ads1299):
            checks += _check_ads1299(chip, own, series_ohms)
        elif isinstance(chip, Ads1258):
            checks += _check_ads1258(chip)
    return checks


def measure_test_signal(chip: Ads1299) -> tuple[Values, float]:
    """The internal square wave's µV on each channel, and its Hz by this computer's clock."""
    samples = _measure(chip, 1.6, mux="test", gain=24)
    low, high = np.percentile(samples.counts, [20, 80], axis=0)
    is_high = np.median(samples.counts - (low + high) / 2, axis=1) > 0
    edges_ns = samples.time_ns[1:][is_high[1:] != is_high[:-1]]
    hz = 0.5e9 / np.diff(edges_ns).mean() if len(edges_ns) > 1 else 0.0
    return (high - low) / 2 * _microvolts_per_count(24), float(hz)


def measure_noise(chip: Ads1299) -> Values:
    """Each channel's rms noise, in µV, with its inputs shorted."""
    counts = _measure(chip, 1.0, mux="shorted", gain=24).counts
    return np.asarray(counts.std(axis=0) * _microvolts_per_count(24))


def measure_impedance(chip: Ads1299, series_ohms: float = 0) -> Values:
    """Each electrode's impedance at 31.25 Hz, in ohms; infinite where the input is railed.

    The current is only good to 20%. `series_ohms` is the board's own resistor on each input.
    """
    gain = 6  # leaves room for offsets and for dry electrodes
    samples = _measure(chip, 1.024, mux="electrode", lead_off="ac", gain=gain)
    cycles = (samples.index - samples.index[0]) * ads1299.LEAD_OFF_HZ / min(ads1299.RATES)
    tone_and_drift = [np.sin(2 * np.pi * cycles), np.cos(2 * np.pi * cycles), cycles, cycles**0]
    fit = np.linalg.lstsq(np.column_stack(tone_and_drift), samples.counts, rcond=None)[0]
    volts = np.hypot(fit[0], fit[1]) * _microvolts_per_count(gain) / 1e6
    # A square wave's fundamental is 4/π of it, and the chip's sinc³ filter takes a little off.
    filter_gain = np.sinc(ads1299.LEAD_OFF_HZ / min(ads1299.RATES)) ** 3
    ohms = volts / (ads1299.LEAD_OFF_AMPS * 4 / np.pi * filter_gain) - series_ohms
    return np.where((np.abs(samples.counts) >= MAX_CODE).any(axis=0), np.inf, np.maximum(ohms, 0))


def _microvolts_per_count(gain: int) -> float:
    return ads1299.REFERENCE_MICROVOLTS / gain / 2**23


def _measure(chip: Ads1299, seconds: float, **changes: Any) -> Samples:
    """Capture at the lowest rate with some settings changed, then put them back."""
    settings, rate = chip.settings, min(ads1299.RATES)
    chip.configure(replace(settings, rate=rate, **changes))
    try:
        return chip.capture(_SETTLING_SAMPLES + round(seconds * rate))[_SETTLING_SAMPLES:]
    finally:
        chip.configure(settings)


def _check_ads1299(chip: Ads1299, names: list[str], series_ohms: float) -> Iterator[Check]:
    microvolts, hz = measure_test_signal(chip)
    yield _within(
        "test signal",
        dict(zip(names, microvolts.tolist(), strict=True)),
        (0.95 * _TEST_SIGNAL_MICROVOLTS, 1.05 * _TEST_SIGNAL_MICROVOLTS),
        "µV",
        "Check the analog supply and the reference capacitors.",
    )
    yield _within(
        "test signal frequency",
        {"chip": hz},
        (0.96 * _TEST_SIGNAL_HZ, 1.04 * _TEST_SIGNAL_HZ),
        "Hz",
        "Check CLKSEL, and that an external clock runs at 2.048 MHz.",
    )
    yield _within(
        "shorted-input noise",
        dict(zip(names, measure_noise(chip).tolist(), strict=True)),
        (0.01, _MAX_ADS1299_NOISE_MICROVOLTS),
        "µV rms",
        "Run on a battery, away from chargers, and check the supply's decoupling.",
    )
    yield _within(
        "impedance",
        dict(zip(names, measure_impedance(chip, series_ohms).tolist(), strict=True)),
        (0, _MAX_IMPEDANCE_OHMS),
        "Ω",
        "Part the hair, add gel and press them on. If all are high, reseat the reference.",
    )


def _check_ads1258(chip: Ads1258) -> Iterator[Check]:
    readings, volts = chip.system_readings(), chip.settings.reference_volts
    yield _within(
        "supply", {"AVDD": readings.supply_volts}, (4.7, 5.3), "V", "Charge or change the battery."
    )
    yield _within(
        "reference",
        {"VREF": readings.reference_volts},
        (0.98 * volts, 1.02 * volts),
        "V",
        "Set vref to the board's reference voltage.",
    )
    yield _within(
        "test signal",
        {"gain": readings.gain},
        (0.98, 1.02),
        "of the reference",
        "Check the reference's wiring and decoupling.",
    )
    yield _within(
        "shorted-input noise",
        {"offset channel": readings.noise_microvolts},
        (0.1, _MAX_ADS1258_NOISE_MICROVOLTS),
        "µV rms",
        "Run on a battery, away from chargers, and check the reference's decoupling.",
    )
    yield _within(
        "temperature", {"chip": readings.celsius}, (-40, 85), "°C", "Switch off and find the heat."
    )


def _within(
    name: str, values: dict[str, float], limits: tuple[float, float], unit: str, remedy: str
) -> Check:
    low, high = limits
    failed = [key for key, value in values.items() if not low <= value <= high]
    if failed:
        found = ", ".join(f"{key} {_rounded(values[key])}" for key in failed)
        detail = f"{found} {unit}; expected {_rounded(low)} to {_rounded(high)}"
    else:
        ends = dict.fromkeys(_rounded(end(values.values())) for end in (min, max))
        detail = f"{' to '.join(ends)} {unit}"
    return Check(name, not failed, detail, remedy, values, unit)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
