import numpy as np
import pytest

from edge.drivers.ads1299 import Ads1299Settings
from edge.drivers.pair import Pair
from edge.drivers.selftest import measure_impedance, self_test
from tests.drivers.rig import ads1258, ads1258_bus, ads1299, ads1299_bus, steady

NAMES = [f"E{number}" for number in range(16)]


def noisy_bus(**chip):
    return ads1299_bus(steady([30_000] * 8), noise=True, **chip)


def failures(converter):
    checks = self_test(converter, NAMES[: converter.channel_count])
    return {check.name: check.detail for check in checks if not check.passed}


def test_a_sound_ads1299_measures_as_the_datasheet_says_and_keeps_its_settings():
    chip = ads1299(noisy_bus(), rate=2000, gain=8, reference="srb2")
    before = bytes(chip.bus.chip.registers)
    checks = {check.name: check for check in self_test(chip, NAMES[:8])}
    assert all(check.passed for check in checks.values())
    assert checks["test signal"].values["E3"] == pytest.approx(1875, abs=1)
    assert checks["test signal frequency"].values["chip"] == pytest.approx(0.977, abs=0.01)
    assert checks["shorted-input noise"].values["E3"] == pytest.approx(0.14, abs=0.03)
    assert (chip.bus.chip.registers, chip.bus.chip.violations) == (before, [])


def test_impedance_is_in_ohms_whatever_the_offset_and_the_losses():
    chip = ads1299(noisy_bus())
    chip.bus.chip.impedance_ohms[:] = ohms = [2200, 5e3, 1e4, 5e4, 2e5, 1e6, 5e6, np.inf]
    chip.bus.faults.missed = [range(40, 47)]
    expected = np.array(ohms) - 2200
    assert measure_impedance(chip, 2200) == pytest.approx(expected, rel=0.01, abs=50)


def test_each_ads1299_fault_fails_its_own_check():
    loose, noisy = ads1299(noisy_bus()), ads1299(noisy_bus())
    loose.bus.chip.impedance_ohms[2] = 300_000
    noisy.bus.chip.noise_scale = 10
    assert list(failures(loose)) == ["impedance"]
    assert failures(loose)["impedance"].startswith("E2 ")
    assert list(failures(noisy)) == ["shorted-input noise"]
    assert list(failures(ads1299(noisy_bus(clock_hz=2_250_000)))) == ["test signal frequency"]


def test_the_second_chip_of_a_pair_is_checked_under_its_own_names():
    both = Pair(noisy_bus(), noisy_bus(), Ads1299Settings())
    both.second.bus.chip.impedance_ohms[1] = np.inf
    assert failures(both)["impedance"].startswith("E9 inf")


def test_ads1258_checks():
    assert failures(ads1258(ads1258_bus(noise=True))) == {}
    assert list(failures(ads1258(ads1258_bus(noise=True, reference_volts=4.3)))) == ["reference"]
    weak = ads1258(ads1258_bus(noise=True))
    weak.bus.chip.supply_volts = 4.5
    assert list(failures(weak)) == ["supply"]
