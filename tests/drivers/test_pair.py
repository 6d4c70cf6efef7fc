import numpy as np
import pytest

from edge.drivers.ads1299 import Ads1299Settings
from edge.drivers.converter import Samples
from edge.drivers.errors import DriverError, SetupError
from edge.drivers.pair import Pair
from tests.drivers.rig import ads1299_bus, ramp_codes


def pair(clock_ratio=1.0, **settings):
    first, second = ads1299_bus(), ads1299_bus(clock_hz=2_048_000 * clock_ratio)
    both = Pair(first, second, Ads1299Settings(**{"lead_off": "off"} | settings))
    first.chip.now_s = second.chip.now_s = 1.0
    both.start()
    return both


def read(both, times):
    return Samples.join([samples for _ in range(times) if (samples := both.read(1))])


def test_chips_on_one_clock_give_sixteen_exact_channels():
    both = pair(clock_out=True)
    samples = read(both, 100)
    assert np.array_equal(samples.counts, np.tile(ramp_codes(range(200), range(8)), 2))
    assert both.slips == 0
    config1, _, config3 = zip(*(chip.bus.chip.registers[1:4] for chip in both.chips), strict=True)
    assert (config1, config3) == ((0xB6, 0x96), (0xEC, 0xE0))  # one clock output, one bias drive


@pytest.mark.parametrize("clock_ratio", [0.99, 1.01])
def test_chips_on_their_own_clocks_stay_within_a_sample_and_say_so(clock_ratio, caplog):
    both = pair(clock_ratio)
    samples = read(both, 1000)
    assert np.array_equal(samples.index, np.arange(len(samples)))
    first, second = samples.counts[:, 0] / 100, samples.counts[:, 8] / 100
    assert np.abs(first - second / clock_ratio).max() < 1
    assert both.slips == np.count_nonzero(np.diff(second) != 1) == pytest.approx(20, abs=1)
    assert caplog.text.count("separate clocks") == 1


def test_a_loss_on_either_chip_is_a_loss_of_the_sample():
    both = pair()
    both.first.bus.faults.missed = [range(10, 12)]
    both.second.bus.faults.missed = [range(31, 32)]
    samples = read(both, 30)
    assert set(range(50)) - set(samples.index) == {10, 11, 31}
    assert np.array_equal(samples.counts, np.tile(ramp_codes(samples.index, range(8)), 2))


def test_inputs_and_lead_off_span_both_chips():
    both = pair(inputs=(0, 1, 9, 15), lead_off="dc")
    both.second.bus.chip.impedance_ohms[7] = np.inf
    samples = read(both, 3)
    assert samples.counts.shape[1] == 4
    assert set(samples.lead_off) == {0b1000}


def test_a_silent_second_chip_is_named():
    both = pair()
    both.second.bus.faults.no_drdy = True
    with pytest.raises(DriverError, match="no DRDY"):
        read(both, 1000)


def test_channels_on_one_chip_only_are_refused():
    with pytest.raises(SetupError, match="all on one chip"):
        pair(inputs=(0, 1))
