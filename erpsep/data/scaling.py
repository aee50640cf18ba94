"""How sensor data is scaled for fitting. Results return to SI units."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from erpsep.erps import DISPLAY_UNITS, ERPs, Floats, sensor_types
from erpsep.settings import Fraction


@dataclass(frozen=True)
class Scaler:
    """``data @ matrix`` is scaled, and ``scaled @ inverse`` is back in SI units.

    ``matrix`` is (channels, features); whitening gives fewer features than channels where the
    data lacks rank.
    """

    matrix: Floats
    inverse: Floats

    @classmethod
    def diagonal(cls, factors: Floats) -> "Scaler":
        return cls(np.diag(factors), np.diag(1 / factors))


@dataclass(frozen=True)
class Scaling:
    """A rule that is fitted to the training data alone.

    Attributes
    ----------
    name : ``microvolts`` (fT and fT/cm for MEG); ``rms``, unit RMS for each sensor type; or
        ``deviations``, which whitens the observations' deviations from their condition mean
    shrinkage : how far a whitened covariance is drawn toward the identity
    """

    name: Literal["microvolts", "rms", "deviations"] = "rms"
    shrinkage: Fraction = 0.02

    def fit(self, erps: ERPs) -> Scaler:
        factors = np.empty(len(erps.channels))
        for kind, picks in sensor_types(erps.info).items():
            rms = np.sqrt(np.mean(erps.data[..., picks] ** 2))
            factors[picks] = DISPLAY_UNITS[kind][0] if self.name == "microvolts" else 1 / (rms or 1)
        if self.name != "deviations" or erps.counts.max() < 2:
            return Scaler.diagonal(factors)
        rows = ((erps.data - erps.average()[erps.condition]) * factors).reshape(-1, len(factors))
        variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
        spread = np.sqrt((1 - self.shrinkage) * variances + self.shrinkage * variances.mean())
        return Scaler(factors[:, None] * axes / spread, (axes * spread).T / factors)
