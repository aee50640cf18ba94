"""The network's own time steps, which may be coarser than the data's samples."""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from erpsep.erps import Floats

#: A short window keeps this many steps whatever its rate, as fast responses need.
_LEAST_STEPS = 100


class Steps:
    """Times at ``rate`` Hz or a little more, over the same window as ``samples`` (s).

    A recurrent network's dynamics are tied to its step, and grow hard to train with their number.
    ``rate=None`` keeps the samples.
    """

    def __init__(self, samples: Floats, rate: float | None) -> None:
        self.samples = self.times = samples
        if rate is not None:
            count = 1 + max(_LEAST_STEPS, round((samples[-1] - samples[0]) * rate))
            # Slightly faster data is left alone: that costs less than interpolating loses.
            if 1.5 * count < len(samples):
                self.times = np.linspace(samples[0], samples[-1], count)

    def from_samples(self, values: Floats) -> Floats:
        """(…, samples, n) → (…, steps, n): the spline that fits best, so nothing aliases."""
        if self.times is self.samples:
            return values
        return (
            np.linalg.pinv(CubicSpline(self.times, np.eye(len(self.times)))(self.samples)) @ values
        )

    def to_samples(self, values: Floats) -> Floats:
        """(…, steps, n) → (…, samples, n), without overshoot: what is never negative stays so."""
        if self.times is self.samples:
            return values
        with np.errstate(all="ignore"):  # the flat stretches of rectified activity
            return PchipInterpolator(self.times, values, axis=-2)(self.samples)
