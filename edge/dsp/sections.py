"""Second-order sections in closed form, and their rounding to fixed point.

A section here is SciPy's row: b0, b1, b2, 1, a1, a2.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from edge.dsp.formats import COEFFICIENT_ONE
from edge.dsp.stages import Biquads

_PASS_THROUGH = [COEFFICIENT_ONE, 0, 0, 0, 0]
_BUTTERWORTH_Q = math.sqrt(0.5)


def dc_blocker(corner_hz: float, sample_rate: float) -> list[float]:
    """A first-order Butterworth high-pass."""
    warped = math.tan(math.pi * corner_hz / sample_rate)
    gain = 1 / (1 + warped)
    return [gain, -gain, 0.0, 1.0, (warped - 1) * gain, 0.0]


def notch(centre_hz: float, sample_rate: float, quality: float = 30.0) -> list[float]:
    angle = 2 * math.pi * centre_hz / sample_rate
    gain = 1 / (1 + math.tan(angle / quality / 2))
    middle = -2 * gain * math.cos(angle)
    return [gain, middle, gain, 1.0, middle, 2 * gain - 1]


def high_pass(corner_hz: float, sample_rate: float, quality: float = _BUTTERWORTH_Q) -> list[float]:
    warped = math.tan(math.pi * corner_hz / sample_rate)
    gain = 1 / (1 + warped / quality + warped**2)
    a1, a2 = 2 * (warped**2 - 1) * gain, (1 - warped / quality + warped**2) * gain
    return [gain, -2 * gain, gain, 1.0, a1, a2]


def low_pass(corner_hz: float, sample_rate: float, quality: float = _BUTTERWORTH_Q) -> list[float]:
    *_, a1, a2 = high_pass(corner_hz, sample_rate, quality)
    gain = (1 + a1 + a2) / 4
    return [gain, 2 * gain, gain, 1.0, a1, a2]


def quantise(cascades: Sequence[ArrayLike]) -> Biquads:
    """A bank from one cascade of sections a band. Shorter cascades are padded."""
    bank = [[_fixed_point(row) for row in np.asarray(cascade)] for cascade in cascades]
    longest = max(map(len, bank))
    return Biquads([rows + [_PASS_THROUGH] * (longest - len(rows)) for rows in bank])


def _fixed_point(section: Sequence[float]) -> list[int]:
    b0, b1, b2, _, a1, a2 = map(float, section)
    # Rounding the gain alone keeps the zeros exactly in place, so no offset leaks through.
    gain = round(b0 * COEFFICIENT_ONE)
    forward = [gain, round(gain * b1 / b0), round(gain * b2 / b0)]
    return [*forward, round(a1 * COEFFICIENT_ONE), round(a2 * COEFFICIENT_ONE)]
