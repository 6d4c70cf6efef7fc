import numpy as np
import pytest

from edge.common.stream import to_counts
from edge.control.levels import typical_microvolts
from edge.control.quality import BLINK, MUSCLE_BURST, SignalMonitor
from edge.loop.intake import Intake
from edge.recordings.recording import Recording, Segment
from edge.simulated.person import SimulatedPerson
from tests.control.parts import CHANNELS, INFO, plain_bundle

BUNDLE = plain_bundle()
CLEAN = SimulatedPerson(CHANNELS, seed=3).microvolts(2500)
ONSET = 1000


def trained_on(microvolts):
    recording = Recording("", INFO, (Segment(0, to_counts(microvolts)),))
    return typical_microvolts([recording], CHANNELS, 250)


def faults(microvolts, typical=None):
    """The fault after each sample."""
    typical = trained_on(CLEAN) if typical is None else typical
    intake = Intake(BUNDLE, INFO, range(len(CHANNELS)))
    monitor = SignalMonitor(CHANNELS, 250, intake.frame_s, typical, window_s=2.0)
    counts, found = to_counts(microvolts), []
    for row in range(len(counts)):
        for frame in intake.take(counts, row, 1)[-1]:
            monitor.judge(frame)
        found.append(monitor.fault)
    return found


def noise(microvolts, samples=250):
    return np.random.default_rng(0).normal(0, microvolts, (samples, len(CHANNELS)))


def changed(change):
    signal = CLEAN.copy()
    change(signal[ONSET : ONSET + 250])
    return signal


def blink(piece):
    piece[:75] += 300 * np.hanning(75)[:, None]


@pytest.mark.parametrize("typical", [None, ()])
def test_a_clean_signal_with_offset_and_hum_is_fit(typical):
    hum = 300 * np.sin(2 * np.pi * 60 * np.arange(len(CLEAN)) / 250)[:, None]
    assert not any(faults(CLEAN, typical))
    assert not any(faults(CLEAN + hum, typical))


@pytest.mark.parametrize(
    ("change", "fault", "within_s"),
    [
        (lambda piece: piece[:, 2].fill(187_500), "C4 is railed", 0.04),
        (lambda piece: piece[:, 0].fill(-187_500), "C3 is railed", 0.04),
        (lambda piece: piece[:, 1].fill(np.nan), "Cz is railed", 0.04),
        (lambda piece: piece[:, 3].fill(piece[0, 3]), "Pz is flat", 0.12),
        (lambda piece: np.add(piece, noise(30), piece), MUSCLE_BURST, 0.2),
        (lambda piece: np.add(piece, noise(200) * [1, 0, 0, 0], piece), MUSCLE_BURST, 0.2),
        (blink, BLINK, 0.2),
    ],
)
def test_a_fault_is_named_at_once_and_clears_afterwards(change, fault, within_s):
    found = faults(changed(change))
    assert not any(found[:ONSET])
    assert found[ONSET + round(within_s * 250)] == fault
    assert found[-1] is None


def test_a_railed_channel_spoils_the_whole_window():
    found = faults(changed(lambda piece: piece[:10, 2].fill(187_500)))
    assert all(found[ONSET + 10 : ONSET + 500])


@pytest.mark.parametrize(
    ("gain", "words"),
    [
        (1e-6, "units"),
        (1e-3, "far smaller"),
        (1 / 24, "far smaller"),
        (24, "far larger"),
        (1e6, "railed"),
        ([1, 1, 1, 50], "Pz is far larger"),
    ],
)
def test_a_signal_in_other_units_is_never_fit(gain, words):
    found = faults((CLEAN - CLEAN.mean(axis=0)) * gain)
    assert all(found[250:])
    assert any(words in fault for fault in found[250:])


@pytest.mark.parametrize("gain", [0.5, 2])
def test_another_days_amplitudes_are_fit(gain):
    assert not any(faults((CLEAN - CLEAN.mean(axis=0)) * gain))


def test_a_channel_that_was_dead_in_training_is_not_watched():
    dead = CLEAN * [1, 0, 1, 1]
    assert not any(faults(dead, trained_on(dead)))
    assert faults(dead)[-1] == "Cz is flat"


def test_a_moderate_clench_is_held_long_enough_to_latch_but_not_for_ever():
    signal = SimulatedPerson(CHANNELS, seed=3).microvolts(23_000)
    signal[2500:] += noise(14, 20_500)
    found = faults(signal)
    assert set(found[2650:5000]) == {MUSCLE_BURST}
    assert found[-1] is None


@pytest.mark.parametrize(
    ("powers", "fault"),
    [
        ([(900, 200)] * 8, None),
        ([(900, 200)] * 6 + [(300, 200), (900, 200)], None),
        ([(900, 200)] * 6 + [(300, 200), (300, 200)], MUSCLE_BURST),
        ([(900, 900)] * 2, MUSCLE_BURST),
    ],
    ids=["beta", "beta with a dip for one frame", "beta and then muscle", "muscle"],
)
def test_a_surge_of_beta_rhythm_is_not_taken_for_muscle(powers, fault):
    monitor = SignalMonitor(CHANNELS, 250, 0.04, window_s=2.0)
    for eeg, muscle in [(50, 5)] * 100 + powers:
        monitor.judge((*([power] * len(CHANNELS) for power in (eeg, muscle, 50)), [], []))
    assert monitor.fault == fault
