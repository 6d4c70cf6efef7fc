import itertools

import numpy as np
import pytest

from edge.drivers.ads1299 import BIASES, GAINS, LEAD_OFFS, MUXES, RATES, REFERENCES, Ads1299Settings
from edge.drivers.converter import MAX_CODE, MIN_CODE
from edge.drivers.errors import DriverError, SetupError
from tests.drivers.rig import ads1299, ads1299_bus, ramp_codes, steady


@pytest.mark.parametrize("inputs", [4, 6, 8])
@pytest.mark.parametrize("chained", [1, 2])
def test_every_model_gives_exact_values(inputs, chained):
    bus = ads1299_bus(inputs=inputs, chained=chained)
    samples = ads1299(bus, chained=chained).capture(50)
    assert np.array_equal(samples.counts, ramp_codes(range(50), range(inputs * chained)))
    assert bus.chip.violations == []


def test_default_registers_are_the_datasheets():
    chip = ads1299(lead_off="dc")
    expected = "96 C0 EC 00" + " 60" * 8 + " FF FF FF 00 00 00 00 0F 20 00 02"
    assert chip.bus.chip.registers[1:] == bytes.fromhex(expected)


def test_no_setting_breaks_a_rule_or_selects_a_microampere_current():
    chip = ads1299()
    for mux, reference, bias, lead_off in itertools.product(MUXES, REFERENCES, BIASES, LEAD_OFFS):
        chip.configure(Ads1299Settings(mux=mux, reference=reference, bias=bias, lead_off=lead_off))
        assert chip.bus.chip.registers[4] & 0x0C == 0
    assert chip.bus.chip.violations == []


@pytest.mark.parametrize("rate", RATES)
def test_rate_is_the_one_asked_for(rate):
    times_ns = ads1299(rate=rate).capture(20).time_ns
    assert np.diff(times_ns) == pytest.approx(1e9 / rate, abs=2)


@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize("reference", REFERENCES)
def test_microvolts_and_polarity_are_true(gain, reference):
    chip = ads1299(ads1299_bus(steady([1000, -1000] * 4)), gain=gain, reference=reference)
    microvolts = chip.capture(3).counts[0] * chip.microvolts_per_count
    assert microvolts == pytest.approx([1000, -1000] * 4, abs=0.3)


@pytest.mark.parametrize("reference", REFERENCES)
def test_railed_inputs_stay_at_the_rails_and_are_not_a_frozen_bus(reference):
    counts = ads1299(ads1299_bus(steady([1e6, -1e6] * 4)), reference=reference).capture(500).counts
    assert counts[-1].tolist() == [MAX_CODE, MIN_CODE] * 4


def test_unused_inputs_are_powered_down_and_left_out():
    chip = ads1299(inputs=(0, 2, 13), chained=2)
    assert np.array_equal(chip.capture(9).counts, ramp_codes(range(9), [0, 2, 13]))
    assert chip.bus.chip.registers[5:13] == bytes.fromhex("60 81 60 81 81 60 81 81")


@pytest.mark.parametrize("reference", REFERENCES)
def test_lead_off_names_the_channel(reference):
    chip = ads1299(inputs=(1, 4, 7, 8, 15), chained=2, lead_off="dc", reference=reference)
    chip.start()
    assert not chip.read(1).lead_off.any()
    chip.bus.chip.impedance_ohms[[4, 15]] = np.inf
    assert set(chip.read(1).lead_off) == set(chip.read(1).lead_off) == {0b10010}
    chip.bus.chip.impedance_ohms[:] = 5000
    assert not chip.read(1).lead_off.any()


@pytest.mark.parametrize("reference", REFERENCES)
@pytest.mark.parametrize("settings", [{"lead_off": "off"}, {"lead_off": "ac"}, {"mux": "test"}])
def test_status_bits_count_only_while_the_comparators_are_on(reference, settings):
    chip = ads1299(reference=reference, **{"lead_off": "dc"} | settings)
    assert not chip.capture(5).lead_off.any()
    assert chip.bus.chip.convert(1)[0, 1] == 0xFF


def test_recovers_a_chip_left_streaming_in_standby():
    bus = ads1299_bus()
    bus.chip.converting = bus.chip.standby = True
    assert ads1299(bus).capture(1).counts[0, 2] == 2


@pytest.mark.parametrize("fault", ["missed", "unseen", "garbled"])
def test_bad_frames_leave_gaps_in_the_right_places(fault):
    chip = ads1299()
    setattr(chip.bus.faults, fault, [range(20, 23), range(61, 62)])
    samples = chip.capture(100)
    assert np.array_equal(samples.counts, ramp_codes(samples.index, range(8)))
    absent = set(range(100)) - set(samples.index)
    assert {20, 21, 22, 61} <= absent <= {20, 21, 22, 23, 61, 62}


@pytest.mark.parametrize(
    ("fault", "value", "words"),
    [
        ("stuck_byte", 0x00, "all zeros.*power"),
        ("stuck_byte", 0xFF, "all ones.*MISO"),
        ("frozen", True, "same frame"),
        ("no_drdy", True, "no DRDY.*START"),
        ("garbled", [range(10**6)], "no header"),
    ],
)
def test_a_bus_that_dies_is_named(fault, value, words):
    chip = ads1299()
    chip.start()
    chip.read(1)
    setattr(chip.bus.faults, fault, value)
    with pytest.raises(DriverError, match=words):
        for _ in range(300):
            chip.read(0.01)


@pytest.mark.parametrize(("byte", "words"), [(0, "all zeros"), (0xFF, "all ones"), (0xDF, "0xDF")])
def test_wrong_id_is_named(byte, words):
    bus = ads1299_bus()
    bus.faults.stuck_byte = byte
    with pytest.raises(DriverError, match=words):
        ads1299(bus)


def test_id_check_can_be_waived():
    bus = ads1299_bus()
    bus.chip.chip_id = 0xDF
    assert ads1299(bus, check_id=False).capture(1).counts.shape == (1, 8)


def test_a_write_that_did_not_stick_is_named():
    bus = ads1299_bus()
    bus.chip.stuck_registers = {0x07}
    with pytest.raises(DriverError, match="CH3SET: wrote 0x60, read 0x61"):
        ads1299(bus)


def test_missing_chained_chip_is_named():
    with pytest.raises(DriverError, match="second chip"):
        ads1299(ads1299_bus(chained=1), chained=2).capture(1)


@pytest.mark.parametrize(
    "settings",
    [
        {"rate": 256},
        {"gain": 3},
        {"lead_off": "6uA"},
        {"inputs": (8,)},
        {"rate": 16_000, "spi_hz": 1_000_000},
        {"chained": 2, "clock_out": True},
    ],
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(SetupError):
        ads1299(**settings)
