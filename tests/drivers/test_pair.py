import json
import re
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest
from click.testing import CliRunner

from edge.cli import record
from edge.cli.driving import summarise
from edge.drivers.ads1299 import Ads1299Settings
from edge.drivers.converter import Samples
from edge.drivers.errors import DriverError, SetupError
from edge.drivers.pair import Pair
from edge.sources.buffered import BufferedSource
from edge.sources.converter import ConverterSource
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
    with pytest.raises(SetupError, match="all on one chip.*second=none"):
        pair(inputs=(0, 1))


@pytest.mark.parametrize("rate", [250, 1000, 2000, 4000, 8000])
def test_the_bus_carries_both_chips_even_at_an_idle_pi_4s_speed(rate):
    for chip in pair(rate=rate).chips:
        assert 0.4 * chip.plan.speed_hz > 2 * 8 * 28 * rate


def test_a_speed_that_carries_only_one_chip_is_refused():
    with pytest.raises(SetupError, match="above 896000"):
        pair(rate=2000, spi_hz=800_000)


def drifting_source():
    """Its second chip gains one sample in a hundred."""
    both = pair(1.01)
    both.stop()
    both.first.bus.chip.now_s = both.second.bus.chip.now_s
    return ConverterSource(both, tuple(f"CH{number}" for number in range(16)))


def slips_in(text):
    return int(re.search(r"repeated or skipped between two clocks: (\d+)", text)[1])


def test_record_reports_the_slips(tmp_path, monkeypatch):
    monkeypatch.setattr("edge.sources.open_source", lambda *_: drifting_source())
    arguments = ["--source", "sim", "--seconds", "4", "--overwrite", "-o", str(tmp_path / "a.bdf")]
    assert slips_in(CliRunner().invoke(record.command, arguments).stdout) == 10
    result = json.loads(CliRunner().invoke(record.command, [*arguments, "--json"]).stdout)
    assert (result["slipped_samples"], result["lost_samples"]) == (10, 0)


def test_a_runs_summary_reports_the_slips(capsys):
    tally = MagicMock(decisions=1, held=0, max_latency_ms=0, latency_ms=lambda _: 0)
    tally.newest.decision.t_s = 4
    with drifting_source() as chips, BufferedSource(chips) as source:
        while (block := source.read(60)).first_sample + len(block.counts) < 1000:
            pass
        summarise(SimpleNamespace(source=source, decider=MagicMock()), tally)
    assert slips_in(capsys.readouterr().out) >= 10  # the chips run ahead of their reader
