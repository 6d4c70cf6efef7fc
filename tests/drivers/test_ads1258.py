import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edge.drivers.ads1258 import DIFFERENTIAL, SINGLE_ENDED, SUPPLY, Ads1258Settings
from edge.drivers.converter import MAX_CODE, MIN_CODE
from edge.drivers.errors import DriverError, SetupError
from tests.drivers.rig import ads1258, ads1258_bus, ramp_codes, steady


@pytest.mark.parametrize(
    ("settings", "per_second"),
    [
        ({"data_rate": 3}, 23_739),
        ({"data_rate": 0}, 1_831),
        ({"data_rate": 2, "delay": 3}, 10_191),
        ({"data_rate": 1, "delay": 7}, 1_831),
        ({"data_rate": 3, "chop": True}, 23_739 / 2),
        ({"data_rate": 2, "fixed": (0, 1)}, 31_250),
    ],
)
def test_rates_match_the_datasheets_table(settings, per_second):
    chip = ads1258(ads1258_bus(clock_hz=16e6), clock_hz=16_000_000, **settings)
    assert chip.sample_rate * chip.channel_count == pytest.approx(per_second, abs=1)
    assert np.diff(chip.capture(9).time_ns) == pytest.approx(1e9 / chip.sample_rate, abs=2)
    assert chip.bus.chip.violations == []


@pytest.mark.parametrize("inputs", [range(16), [3], [0, 7, 15]])
def test_single_ended_values_are_exact(inputs):
    samples = ads1258(scan=tuple(SINGLE_ENDED[n] for n in inputs)).capture(200)
    assert np.array_equal(samples.counts, ramp_codes(range(200), inputs))
    assert samples.index.tolist() == list(range(200))


def test_differential_and_fixed_modes_subtract_their_pairs():
    pins = ramp_codes(range(30), range(16))
    assert np.array_equal(
        ads1258(scan=DIFFERENTIAL).capture(30).counts, pins[:, 0::2] - pins[:, 1::2]
    )
    assert np.array_equal(ads1258(fixed=(9, 2)).capture(30).counts[:, 0], pins[:, 9] - pins[:, 2])


def test_amplifier_gain_and_reference_scale_the_result():
    bus = ads1258_bus(steady([123.0] * 16), amplifier_gain=1000, reference_volts=2.5)
    chip = ads1258(bus, amplifier_gain=1000, reference_volts=2.5)
    assert chip.capture(1).counts * chip.microvolts_per_count == pytest.approx(123, abs=0.001)


def test_overflow_is_shown_as_a_railed_value():
    just_over = 1.062 * 4.096e6  # flagged, although the code has not clipped yet
    counts = ads1258(ads1258_bus(steady([just_over, -just_over] + [0] * 14))).capture(50).counts
    assert set(map(tuple, counts[:, :3].tolist())) == {(MAX_CODE, MIN_CODE, 0)}


@example(fault="garbled", width=16, start=20, length=6)
@given(
    fault=st.sampled_from(["missed", "unseen", "garbled"]),
    width=st.sampled_from([2, 3, 16]),
    start=st.integers(20, 300),
    length=st.integers(1, 40),
)
def test_a_lost_result_costs_its_scan_and_moves_nothing(fault, width, start, length):
    chip = ads1258(scan=SINGLE_ENDED[:width])
    setattr(chip.bus.faults, fault, [range(start, start + length)])
    samples = chip.capture(400 // width)
    assert np.array_equal(samples.counts, ramp_codes(samples.index, range(width)))
    absent = set(range(samples.index[-1])) - set(samples.index)
    spoiled = {result // width for result in range(start, start + length)}
    assert spoiled <= absent <= spoiled | {(start + length) // width}


def test_a_result_read_twice_is_used_once():
    chip = ads1258()
    stream = chip.bus.chip.stream

    def with_a_stale_result(*arguments):
        answers = stream(*arguments)
        answers[5] = answers[4]
        answers[5, 1] &= 0x7F
        return answers

    chip.bus.chip.stream = with_a_stale_result
    samples = chip.capture(20)
    assert np.array_equal(samples.counts, ramp_codes(samples.index, range(16)))
    assert samples.index[-1] > 20


def test_low_supply_drops_samples_and_then_is_named():
    chip = ads1258()
    chip.start()
    assert chip.read(1)
    chip.bus.chip.supply_volts = 4.0
    chip.read(1)
    with pytest.raises(DriverError, match="supply below 4.3 V"):
        for _ in range(300):
            assert chip.read(1) is None


def test_a_chip_that_reset_itself_is_named():
    chip = ads1258(scan=DIFFERENTIAL)
    chip.start()
    chip.bus.chip.reset()
    with pytest.raises(DriverError, match="has reset"):
        for _ in range(1000):
            assert chip.read(1) is None


def test_system_readings_leave_the_settings_as_they_were():
    chip = ads1258(chop=True, fixed=(1, 2))
    before = bytes(chip.bus.chip.registers)
    chip.bus.chip.celsius, chip.bus.chip.supply_volts = 41, 4.9
    readings = chip.system_readings()
    found = readings.celsius, readings.supply_volts, readings.reference_volts, readings.gain
    assert found == pytest.approx((41, 4.9, 4.096, 1), abs=0.002)
    assert chip.bus.chip.registers == before


def test_start_may_hang_on_the_chips_own_gpio():
    bus = ads1258_bus()
    bus.chip.start_gpio = 3
    with pytest.raises(DriverError, match="no DRDY.*START"):
        ads1258(bus).capture(1)
    assert len(ads1258(bus, start_gpio=3).capture(5)) == 5


@pytest.mark.parametrize(("byte", "words"), [(0, "all zeros"), (0xFF, "all ones"), (0x3F, "0x3F")])
def test_dead_or_wrong_chip_is_named(byte, words):
    bus = ads1258_bus()
    bus.faults.stuck_byte = byte
    with pytest.raises(DriverError, match=words):
        ads1258(bus)


@pytest.mark.parametrize("settings", [{}, {"fixed": (0, 1)}])
@pytest.mark.parametrize(("byte", "words"), [(0, "all zeros"), (0xFF, "all ones")])
def test_a_bus_that_dies_is_named(settings, byte, words):
    chip = ads1258(**settings)
    chip.bus.faults.stuck_byte = byte
    with pytest.raises(DriverError, match=words):
        chip.capture(10_000)


def test_a_write_that_did_not_stick_is_named():
    bus = ads1258_bus()
    bus.chip.stuck_registers = {1}
    with pytest.raises(DriverError, match="CONFIG1: wrote 0x01, read 0x83"):
        ads1258(bus)


@pytest.mark.parametrize(
    "settings",
    [
        {"scan": ()},
        {"scan": (9, 8)},
        {"scan": (0x19,)},
        {"fixed": (1, 1)},
        {"fixed": (0, 16)},
        {"scan": (SUPPLY,), "chop": True},
        {"spi_hz": 8_000_000},
    ],
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(SetupError):
        Ads1258Settings(**settings)
