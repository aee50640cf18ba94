"""One component's map: measured beside the others', and then explained by dipoles.

A map keeps the part of its misfit that the head's error accounts for, so that no further component
is spent on that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from erpsep.erps import Floats
from erpsep.models.localization.bayesian_dipoles.courses import Samples
from erpsep.models.localization.bayesian_dipoles.scan import (
    Explanation,
    Grid,
    Hints,
    Posterior,
    Scan,
)

#: The logs of the factors by which a map's error may differ from the expected one, and their SD.
_LOG_FACTORS, _LOG_SD = np.linspace(np.log(0.3), np.log(4), 25), 0.5
#: One area often gives several components, with other orientations. This is the prior probability
#: that a component lies near another, and the SD of their distance along each axis, in mm.
_SAME_AREA, _AREA = 0.5, 10.0


@dataclass(frozen=True)
class HeadError:
    """How far a real map is expected to stray from its dipoles' field.

    Attributes
    ----------
    gain : (sources, orientations, channels) the lead field, with the sensor types made equal
    covariance : (features, features) of the error of a field whose RMS is 1 there
    """

    gain: Floats
    covariance: Floats

    def of(self, dipoles: Explanation) -> Floats:
        return np.mean(dipoles.field(self.gain) ** 2) * self.covariance


@dataclass(frozen=True)
class Component:
    """A (features,) ``map`` of unit norm, and the ``dipoles`` whose field is near it.

    ``error`` is the size of the map's error, relative to the expected one.
    """

    map: Floats
    dipoles: Explanation
    posterior: Posterior | None = None
    error: float = 1.0


def moved(
    components: Sequence[Component],
    k: int,
    samples: Samples,
    variances: Floats,
    grid: Grid,
    error: HeadError,
    *,
    any_two: bool,
) -> tuple[Component, float]:
    """Component ``k`` given its time course, and the factor by which that course must then grow."""
    old = components[k]
    precision, drive = _measured(np.array([c.map for c in components]), k, samples, variances)
    # The course is a shrunk estimate. Undo that, so that the map keeps its size.
    size = float(old.map @ drive / (old.map @ precision @ old.map or np.inf))
    if size > 0:
        precision, drive = precision * size**2, drive * size
    else:  # a silent component, of whose place the data says nothing
        precision, drive, size = 1e-3 * np.eye(len(drive)), 1e-3 * old.map, 1.0
    noise = np.linalg.inv(precision + 1e-9 * np.trace(precision) * np.eye(len(drive)))
    others = [c for c in components if c is not old]
    new, norm = explained(noise @ drive, noise, old.dipoles, others, grid, error, any_two=any_two)
    return new, norm * size


def explained(
    measured: Floats,
    noise: Floats,
    guess: Explanation,
    others: Sequence[Component],
    grid: Grid,
    error: HeadError,
    *,
    any_two: bool = False,
) -> tuple[Component, float]:
    """The component behind a map that was ``measured`` with a ``noise`` covariance, and its norm.

    The sizes of the head's error and of the grid's are taken from the dipoles of a ``guess``.
    """
    # Axes along which both the noise of the measured map and the head's error are independent.
    root = np.linalg.inv(np.linalg.cholesky(noise + grid.jitter(guess))).T
    spread, axes = np.linalg.eigh(root.T @ error.of(guess) @ root)
    to_axes, spread = root @ axes, spread.clip(0)
    factor = _error_factor((measured - guess.field(grid.fields)) @ to_axes, spread)

    scan = Scan(grid, to_axes / np.sqrt(1 + factor**2 * spread))
    known = hints([(other.dipoles, other.posterior) for other in others], grid)
    posterior = Posterior(scan, measured, known, any_two=any_two)
    dipoles = posterior.best()
    misfit = (measured - dipoles.field(grid.fields)) @ scan.whitener
    field = measured - noise @ scan.whitener @ misfit
    norm = float(np.linalg.norm(field))
    dipoles = replace(dipoles, moments=dipoles.moments / norm)
    return Component(field / norm, dipoles, posterior, factor), norm


def _measured(maps: Floats, k: int, samples: Samples, variances: Floats) -> tuple[Floats, Floats]:
    """The data's precision on map ``k``, and that times its estimate.

    The other components' activity is integrated out, so the map is told from theirs by the times
    at which they are silent.
    """
    course = samples.courses(maps, variances).mean[..., k]
    others = np.delete(maps, k, axis=0)
    rest = samples.courses(others, np.delete(variances, k, axis=-1))
    weighted = samples.weight * samples.precision[:, None] * course
    shared = np.tensordot(weighted * course * samples.precision[:, None], rest.covariance, 2)
    precision = np.vdot(weighted, course) * np.eye(maps.shape[1]) - others.T @ shared @ others
    return precision, np.tensordot(weighted, samples.values - rest.mean @ others, 2)


def _error_factor(misfit: Floats, spread: Floats) -> float:
    """The likeliest factor on an error of variances ``spread``, beside a noise of variance 1."""
    variances = 1 + np.exp(2 * _LOG_FACTORS)[:, None] * spread
    cost = np.sum(misfit**2 / variances + np.log(variances), axis=1) + (_LOG_FACTORS / _LOG_SD) ** 2
    return float(np.exp(_LOG_FACTORS[cost.argmin()]))


def hints(others: Sequence[tuple[Explanation, Posterior | None]], grid: Grid) -> Hints:
    """What the dipoles of the same data's other maps, and their posteriors, suggest of one more."""
    places = np.full(len(grid.mni), 1 - _SAME_AREA)
    for dipoles, _ in others:
        away = cdist(grid.mni[dipoles.vertices], grid.mni, "sqeuclidean")
        near = np.exp(-away.min(axis=0) / _AREA**2 / 2)
        places += _SAME_AREA / len(others) * near / (near @ grid.prior)
    # Laplace's rule of succession, on how many of the others are pairs.
    pairs = sum(posterior.pair_probability for _, posterior in others if posterior)
    return Hints(places, (pairs + 1) / (len(others) - pairs + 1))
