"""The network's own time steps, which may be coarser than the data's samples."""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from erpsep.erps import Floats

#: A window of fewer steps than this gets twice as many, as fast responses need.
_SHORT = 50


class Steps:
    """The multiples of 1 / ``rate`` within the window of ``samples`` (s), if those are faster.

    A recurrent network's dynamics are tied to its step, and grow hard to train with their number.
    ``rate=None`` keeps the samples.
    """

    def __init__(self, samples: Floats, rate: float | None) -> None:
        self.samples = self.times = samples
        if rate is not None:
            # The same times whatever the data's rate, so that the rate does not change a result.
            first, last = np.ceil(samples[0] * rate - 1e-3), np.floor(samples[-1] * rate + 1e-3)
            times = np.arange(first, last + 1) / rate
            if len(times) < _SHORT:
                times = np.linspace(samples[0], samples[-1], 2 * _SHORT + 1)
            # Slightly faster data is left alone: that costs less than interpolating loses.
            if 1.2 * len(times) < len(samples):
                self.times = times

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
            inside = self.samples.clip(self.times[0], self.times[-1])
            return PchipInterpolator(self.times, values, axis=-2)(inside)
