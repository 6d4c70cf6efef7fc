"""Judging whether the signal is fit to drive by. docs/safety.md gives the rules and their cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, log, prod, sqrt
from statistics import median
from typing import Annotated

from edge.common.schema import Within
from edge.control.levels import Frame

MUSCLE_BURST = "muscle burst"
BLINK = "blink"

_FLAT_FRAMES = 3
_SETTLING_FRAMES = 5
_AMPLITUDE_FRAMES = 6
_DEAD_MICROVOLTS = 0.01
# For a bundle that knows no amplitudes: ordinary EEG, with this much more allowed either way.
_USUAL_MICROVOLTS, _UNKNOWN_MARGIN = 7.0, 4.0
# One channel may stray this much further than the median channel.
_ONE_CHANNEL_MARGIN = 4.0
# A burst on a few channels must be this much stronger than one on all of them.
_LOCAL_MARGIN = 3.5
_BLINK_RATIO, _SMALLEST_BLINK_MICROVOLTS = 8.0, 30.0
# Muscle is as strong above 25 Hz as below. A surge of beta rhythm is not, but for the odd frame.
_LEAST_MUSCLE_SHARE = 0.75
# Not zero: a noisier room must become usual in the end, or nobody could arm again.
_LEARNING_IN_ARTEFACT = 0.15
_AFTER_MUSCLE_S, _AFTER_BLINK_S = 0.4, 0.2
# A burst is a jaw's if it has this share on the median channel too, or is this strong.
_JAW_SHARE, _JAW_RATIO = 0.95, 9.0
_JAW_SHARE_RATE = 160.0  # a slower stream holds less of the muscle's band
# A clench flickers, so a pause takes back only this share of its length.
_PAUSE_WEIGHT = 0.5


@dataclass(frozen=True)
class QualitySettings:
    """The `[signal]` table. Lower values hold the vehicle more readily."""

    muscle_ratio: Annotated[float, Within(1.2, 100)] = 2.0
    blink_microvolts: Annotated[float, Within(10, 10_000)] = 120.0
    amplitude_ratio: Annotated[float, Within(1.5, 100)] = 5.0
    clench_s: Annotated[float, Within(0.1, 10)] = 0.6


class _Baseline:
    """Follows a level's usual value, so slowly that an artefact barely moves it."""

    def __init__(self, frame_s: float, smoothing_s: float) -> None:
        self._fast_weight = min(1.0, frame_s / smoothing_s)
        self._slow_weight = frame_s / 6.0
        self._frames = 0
        self._recent = self.usual = 0.0

    def rise(self, power: float, in_artefact: bool = False) -> float:
        """Take a frame's power, and return how far the last few levels stand above the usual."""
        level = 0.5 * log(power)
        self._frames += 1
        if self._frames == 1:
            self._recent = self.usual = level
        self._recent += self._fast_weight * (level - self._recent)
        rise = self._recent - self.usual
        if self._frames * self._slow_weight < 1:
            weight = 1 / self._frames
        else:
            weight = self._slow_weight * (_LEARNING_IN_ARTEFACT if in_artefact else 1.0)
        self.usual += weight * (-0.5 if rise < -0.5 else 0.25 if rise > 0.25 else rise)
        return rise


class SignalMonitor:
    """Judges the unfiltered signal's frames. `fault` says why it is unfit now, or is None.

    `clenched` is set while a jaw stays clenched beyond `clench_s`, and is the reader's to clear.
    """

    def __init__(
        self,
        channels: Sequence[str],
        sample_rate: float,
        frame_s: float,
        typical_microvolts: Sequence[float] = (),
        settings: QualitySettings | None = None,
        window_s: float = 0.0,
    ) -> None:
        self.fault: str | None = None
        self.clenched = False
        self._settings = settings or QualitySettings()
        self._frame_s, self._window_s = frame_s, max(window_s, _AFTER_MUSCLE_S)
        self._jaw_share = _JAW_SHARE * min(1.0, sample_rate / _JAW_SHARE_RATE)
        self._amplitude_limit = log(self._settings.amplitude_ratio)
        if max(typical_microvolts, default=0) <= _DEAD_MICROVOLTS:
            typical_microvolts = [_USUAL_MICROVOLTS] * len(channels)
            self._amplitude_limit += log(_UNKNOWN_MARGIN)
        # A channel that was dead in training plays no part in the decoder.
        watched = [n for n, typical in enumerate(typical_microvolts) if typical > _DEAD_MICROVOLTS]
        self._watched = None if len(watched) == len(channels) else watched
        self._names = [channels[index] for index in watched]
        self._typical = [log(typical_microvolts[index]) for index in watched]
        self._quarter, self._middle = (len(watched) - 1) // 4, (len(watched) - 1) // 2
        self._quiet_muscle, self._loud_muscle = _Baseline(frame_s, 0.12), _Baseline(frame_s, 0.12)
        self._eyes = _Baseline(frame_s, frame_s)
        self._fault_left_s = self._burst_left_s = self._clench_s = 0.0
        self.restart()

    def restart(self) -> None:
        """Start again after a gap. What is usual for this person is kept."""
        self._frames = -_SETTLING_FRAMES
        self._flat_frames: dict[int, int] = {}
        self._recent_eeg: list[list[float]] = []
        self._last_powers = [0.0] * len(self._names), [0.0] * len(self._names)

    def judge(self, frame: Frame) -> None:
        eeg, muscle, eyes, railed, flat = _only(self._watched, frame) if self._watched else frame
        self._frames += 1
        self._burst_left_s -= self._frame_s
        self._fault_left_s -= self._frame_s
        if self._fault_left_s <= 0:
            self.fault = None
        if railed or flat or self._flat_frames:
            self._check_electrodes(railed, flat)
        if self._frames > 0:
            self._check_muscle(muscle, eeg)
            self._check_eyes(eyes)
            self._recent_eeg.append(eeg)
            if len(self._recent_eeg) == _AMPLITUDE_FRAMES:
                self._check_amplitude()

    def _raise(self, fault: str, seconds: float) -> None:
        if seconds > self._fault_left_s:
            self.fault, self._fault_left_s = fault, seconds

    def _check_electrodes(self, railed: list[int], flat: list[int]) -> None:
        self._flat_frames = {index: self._flat_frames.get(index, 0) + 1 for index in flat}
        flat = [index for index, frames in self._flat_frames.items() if frames >= _FLAT_FRAMES]
        if railed:
            self._raise(f"{self._names[railed[0]]} is railed", self._window_s)
        elif len(flat) == len(self._names):
            self._raise("every channel is flat: check the cap and the units", self._window_s)
        elif flat:
            self._raise(f"{self._names[flat[0]]} is flat", self._window_s)
        else:
            return
        # The filters ring after such a jump, and that must not pass for what is usual.
        self._frames = -_SETTLING_FRAMES
        self._recent_eeg.clear()

    def _check_muscle(self, muscle: list[float], eeg: list[float]) -> None:
        ranked, in_burst = sorted(muscle), self._burst_left_s > 0
        # A jaw reaches even the quietest channels, while one poor electrode does not.
        everywhere = exp(self._quiet_muscle.rise(ranked[self._quarter], in_burst))
        locally = exp(self._loud_muscle.rise(ranked[-1 - self._quarter], in_burst)) / _LOCAL_MARGIN
        ratio = max(everywhere, locally)
        before, self._last_powers = self._last_powers, (muscle, eeg)
        if ratio > self._settings.muscle_ratio and any(map(_is_muscle, muscle, eeg, *before)):
            self._burst_left_s = _AFTER_MUSCLE_S
            self._raise(MUSCLE_BURST, self._window_s)
            shares = [sqrt(high / low) for high, low in zip(muscle, eeg, strict=True)]
            if ratio > _JAW_RATIO or median(shares) > self._jaw_share:
                self._clench_s = min(self._clench_s + self._frame_s, self._settings.clench_s)
                self.clenched |= self._clench_s > self._settings.clench_s - 1e-9
                return
        if self._clench_s:
            self._clench_s = max(self._clench_s - _PAUSE_WEIGHT * self._frame_s, 0.0)

    def _check_eyes(self, eyes: list[float]) -> None:
        power = sorted(eyes)[self._middle]
        self._eyes.rise(power)
        limit = max(_BLINK_RATIO * exp(self._eyes.usual), _SMALLEST_BLINK_MICROVOLTS)
        if sqrt(power) > min(limit, self._settings.blink_microvolts):
            self._raise(BLINK, _AFTER_BLINK_S)

    def _check_amplitude(self) -> None:
        by_channel = zip(zip(*self._recent_eeg, strict=True), self._typical, strict=True)
        offsets = [log(prod(each)) / (2 * _AMPLITUDE_FRAMES) - usual for each, usual in by_channel]
        self._recent_eeg.clear()
        middle, furthest = sorted(offsets)[self._middle], max(offsets, key=abs)
        if abs(middle) > self._amplitude_limit:
            size = "larger" if middle > 0 else "smaller"
            self._raise(f"the signal is far {size} than in training: check units and gain", 1.0)
        elif abs(furthest) > self._amplitude_limit + log(_ONE_CHANNEL_MARGIN):
            size = "larger" if furthest > 0 else "smaller"
            name = self._names[offsets.index(furthest)]
            self._raise(f"{name} is far {size} than in training: check its electrode", 1.0)


def _is_muscle(high: float, low: float, high_before: float, low_before: float) -> bool:
    """By one channel's powers. The first frame of a burst outweighs the quiet one before it."""
    return min(high / low, (high + high_before) / (low + low_before)) > _LEAST_MUSCLE_SHARE**2


def _only(channels: list[int], frame: Frame) -> Frame:
    eeg, muscle, eyes = ([band[index] for index in channels] for band in frame[:3])
    railed, flat = ([n for n, index in enumerate(channels) if index in bad] for bad in frame[3:])
    return eeg, muscle, eyes, railed, flat
