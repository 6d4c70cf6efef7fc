"""The number formats, as in c/kernel.h. docs/filters.md explains them."""

import numpy as np
from numpy.typing import NDArray

# (samples, channels) in 1/32 counts, within SIGNAL_MIN to SIGNAL_MAX: four times full scale.
Signal = NDArray[np.int32]

SIGNAL_PER_COUNT = 32
SIGNAL_MAX = 2**30 - 1
SIGNAL_MIN = -(2**30)
COEFFICIENT_BITS = 30
COEFFICIENT_ONE = 2**COEFFICIENT_BITS
# While one output's absolute coefficients sum to less, a 64-bit accumulator cannot overflow.
MAX_COEFFICIENT_SUM = 2**33 - 2**30 + 2**29
LANES = 8
