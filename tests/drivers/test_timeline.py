from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edge.drivers.bus import Frames
from edge.drivers.gpio import _CallbackEdges
from edge.drivers.timeline import LateReads, UnseenEdges

PERIOD_NS = 1_000_000


def frames(sequence, holds, periods=None, late=()):
    """Each frame's bytes say which conversion it really holds."""
    periods = np.asarray(sequence if periods is None else periods)
    data = np.asarray(holds, ">u4").view(np.uint8).reshape(-1, 4)
    time_ns = (10**15 + periods * PERIOD_NS).astype(np.int64)
    return Frames(np.asarray(sequence, np.int64), time_ns, np.isin(sequence, late), data)


def settle(given_frames, batch):
    """The numbers that come out. Each must be the one that its frame holds."""
    unseen, late, numbers = UnseenEdges(PERIOD_NS / 1e9), LateReads(), []
    for start in range(0, len(given_frames), batch):
        result = late.settle(unseen.renumber(given_frames[start : start + batch]))
        assert result.data.copy().view(">u4").ravel().tolist() == result.sequence.tolist()
        numbers += result.sequence.tolist()
    return numbers


@pytest.mark.parametrize("batch", [1, 2, 100])
def test_late_read_is_kept_only_if_it_held_its_own_frame(batch):
    numbers = range(6)
    assert settle(frames(numbers, numbers, late=[1, 2]), batch) == [0, 1, 2, 3, 4, 5]
    assert settle(frames(numbers, [0, 1, 3, 3, 4, 5], late=[2]), batch) == [0, 1, 3, 4, 5]
    assert settle(frames(numbers, [0, 2, 3, 3, 4, 5], late=[1, 2]), batch) == [0, 3, 4, 5]
    assert settle(frames([0, 1, 4, 5], [0, 3, 4, 5], late=[1]), batch) == [0, 4, 5]


def test_the_first_of_two_readings_keeps_its_new_bit():
    twice = frames([0, 1], [0x8A000007, 0x0A000007], late=[0])
    result = LateReads(reread_bits=0x80).settle(twice)
    assert (result.sequence.tolist(), result.data[0, 0]) == ([1], 0x8A)


@pytest.mark.parametrize("batch", [1, 3, 100])
def test_a_delayed_interrupt_is_not_a_loss(batch):
    periods = np.arange(30.0)
    periods[[10, 11, 20]] += 0.9, 0.8, 0.95
    assert settle(frames(range(30), range(30), periods), batch) == list(range(30))


@pytest.mark.parametrize("clock", [0.975, 1.025])
def test_a_long_counted_gap_is_not_stretched_by_the_clocks_error(clock):
    numbers = [*range(20), *range(5000, 5020)]
    assert settle(frames(numbers, numbers, np.array(numbers) * clock), 7) == numbers


@given(
    batch=st.integers(1, 50),
    clock=st.floats(0.975, 1.025),
    stalls=st.lists(st.integers(1, 30), min_size=1, max_size=5),
    seed=st.integers(0, 999),
)
def test_unseen_edges_are_found_under_jitter_and_drift(batch, clock, stalls, seed):
    hidden = {200 + 50 * turn + step for turn, stall in enumerate(stalls) for step in range(stall)}
    holds = np.array([number for number in range(500) if number not in hidden])
    periods = holds * clock + np.random.default_rng(seed).exponential(0.04, len(holds))
    numbers = settle(frames(range(len(holds)), holds, periods), batch)
    assert len(numbers) >= len(holds) - 2 * len(stalls)
    assert numbers[-1] == 499


@given(
    batch=st.integers(1, 50),
    stall=st.integers(2, 15),
    spacing=st.floats(0.01, 0.8),
    phase=st.floats(0, 0.6),
)
@example(batch=1, stall=6, spacing=0.07, phase=0)
@example(batch=3, stall=6, spacing=0.6, phase=0)
@example(batch=1, stall=3, spacing=0.5, phase=0)
def test_callbacks_replayed_after_a_stall_misplace_nothing(batch, stall, spacing, phase):
    """Each callback is timed as it runs, and its read gets whatever the chip holds by then."""
    edges, given_edges, called = _CallbackEdges(), [], 0.0
    edges.restart(PERIOD_NS / 1e9)
    for number in range(1, 150):
        called = max(number, called + spacing, (20 + stall + phase) * (number >= 20))
        with patch("edge.drivers.gpio.time", monotonic_ns=lambda t=called: round(t * PERIOD_NS)):
            edges.note(37)
        if edge := edges.wait(0):
            given_edges.append((edge[0], called))
    sequence, periods = np.array(given_edges).T
    numbers = settle(frames(sequence, np.floor(periods + 0.02), periods), batch)
    assert numbers[-30:] == list(range(120, 150))
