"""The recurrence of layers whose weights are too many for the processor's cache.

Reading the weights is then nearly all of the work. So they are read in the order in which they lie,
in both directions of time, and only for the units that are active.
"""

import numpy as np
from numba import njit

from erpsep.rnn.kernels import Array

#: From this width on, a layer's weights take more than a megabyte.
WIDE = 528

# Sums may be reordered, so that they can be vectorized.
_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


@_compiled
def recur(state: Array, recurrent: Array, bias: Array, rectified: bool) -> None:
    """As ``kernels.recur``, for (width, width) weights."""
    times, rows, width = state.shape
    floor = np.float32(0 if rectified else -np.inf)
    for time in range(times):
        now = state[time]
        for sender in range(width if time else 0):
            weights = recurrent[sender]
            for row in range(rows):
                sent, drive = state[time - 1, row, sender], now[row]
                if sent != 0:
                    for unit in range(width):
                        drive[unit] += sent * weights[unit]
        for row in range(rows):
            for unit in range(width):
                value = now[row, unit] + bias[unit]
                now[row, unit] = floor if value < floor else value


@_compiled
def recur_back(
    error: Array, state: Array, recurrent: Array, bias: Array, rectified: bool, reviving: bool
) -> None:
    """As ``kernels.recur_back``, but ``recurrent`` is not transposed."""
    times, rows, width = state.shape
    bias[:] = 0
    for time in range(times - 1, -1, -1):
        for sender in range(width):
            weights = recurrent[sender]
            for row in range(rows):
                active = not rectified or state[time, row, sender] > 0
                value = error[time, row, sender]
                if (active or reviving) and time < times - 1:
                    later = error[time + 1, row]
                    for unit in range(width):
                        value += weights[unit] * later[unit]
                value = value if active or (reviving and value < 0) else np.float32(0)
                error[time, row, sender] = value
                bias[sender] += value
