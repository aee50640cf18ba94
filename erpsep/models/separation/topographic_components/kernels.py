"""The compiled inner loops of one iteration. Their arrays are too small for NumPy to be quick."""

import numpy as np
from numba import njit

from erpsep.erps import Floats, Ints

_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
#: Further than this many SDs from its peak, a waveform is zero to within rounding.
_REACH = 12


@_compiled
def curves(
    shapes: Floats, times: Floats, centres: Floats, spread: float, values: Floats, slopes: Floats
) -> None:
    """Fill the zeros ``values`` and ``slopes`` as ``Family.curves`` describes them.

    The departures' ``centres`` lie 1 apart, so that each follows from the last by a product.
    """
    bell, closer = shapes.shape[1] - len(centres), np.exp(-1 / spread**2)
    for k in range(len(shapes)):
        widths = np.exp(shapes[k, 1]), np.exp(shapes[k, 2])
        for t in range(len(times)):
            side = 0 if times[t] < shapes[k, 0] else 1
            z = (times[t] - shapes[k, 0]) / widths[side]
            if times[t] <= 0 or abs(z) > _REACH:
                continue
            value = np.exp(-z * z / 2)
            fall, away = z * value, (z - centres[0]) / spread
            departure, ratio = np.exp(-away * away / 2), np.exp((away - 0.5 / spread) / spread)
            for j in range(len(centres)):
                slopes[k, bell + j, t] = departure
                value += shapes[k, bell + j] * departure
                fall += shapes[k, bell + j] * departure * (z - centres[j]) / spread**2
                departure *= ratio
                ratio *= closer
            values[k, t], slopes[k, 0, t], slopes[k, 1 + side, t] = (
                value,
                fall / widths[side],
                fall * z,
            )


@_compiled
def _invert(matrix: Floats, factor: Floats) -> float:
    """Invert a positive definite ``matrix`` in place, and give its log determinant."""
    n, log_determinant = len(matrix), 0.0
    for i in range(n):  # Cholesky's factor, in the lower triangle
        for j in range(i + 1):
            rest = matrix[i, j]
            for m in range(j):
                rest -= matrix[i, m] * matrix[j, m]
            # The matrix is the identity plus a Gram matrix, so only rounding gives less than 1.
            matrix[i, j] = rest / matrix[j, j] if j < i else np.sqrt(max(rest, 1.0))
        log_determinant += 2 * np.log(matrix[i, i])
    for j in range(n):  # its inverse, transposed
        for i in range(j, n):
            rest = 1.0 if i == j else 0.0
            for m in range(j, i):
                rest -= matrix[i, m] * factor[j, m]
            factor[j, i] = rest / matrix[i, i]
    for i in range(n):
        for j in range(i + 1):
            total = 0.0
            for m in range(i, n):
                total += factor[i, m] * factor[j, m]
            matrix[i, j] = matrix[j, i] = total
    return log_determinant


@_compiled
def covariances(gram: Floats, variances: Floats, mass: Floats, out: Floats, total: Floats) -> float:
    """Each group's posterior covariance, given the (n, n) ``gram`` and (groups, n) priors.

    ``out`` receives them, and the zeros ``total`` their sum weighted by ``mass``. The result is the
    same sum of the log determinants that the deviance has.
    """
    n, deviance = len(gram), 0.0
    factor, sd = np.empty((n, n)), np.empty(n)
    for group in range(len(mass)):
        own = out[group]
        for i in range(n):
            sd[i] = np.sqrt(variances[group, i])
            for j in range(i + 1):
                own[i, j] = gram[i, j] * sd[i] * sd[j] + (i == j)
        deviance += mass[group] * _invert(own, factor)
        for i in range(n):
            for j in range(n):
                own[i, j] *= sd[i] * sd[j]
                total[i, j] += mass[group] * own[i, j]
    return deviance


@_compiled
def effects(
    covariances: Floats, scores: Floats, sizes: Ints, means: Floats, squares: Floats
) -> None:
    """From (rows, n) ``scores``: the (rows, n) posterior ``means``, and (groups, n) ``squares``."""
    n, row = scores.shape[1], 0
    for group in range(len(sizes)):
        for i in range(n):
            squares[group, i] = covariances[group, i, i]
        for _ in range(sizes[group]):
            for i in range(n):
                total = 0.0
                for j in range(n):
                    total += covariances[group, i, j] * scores[row, j]
                means[row, i] = total
                squares[group, i] += total * total / sizes[group]
            row += 1


@_compiled
def add_blocks(total: Floats, products: Floats, weights: Floats) -> None:
    """Add ``products`` to ``total``, each of its (sources, sources) blocks times its weight."""
    size = len(total) // len(weights)
    for k in range(len(weights)):
        for i in range(k * size, (k + 1) * size):
            for other in range(len(weights)):
                weight, start = weights[k, other], other * size
                for j in range(size):
                    total[i, start + j] += weight * products[i, start + j]


@_compiled
def move(shapes: Floats, step: Floats, lowest: Floats, highest: Floats) -> None:
    """Take a ``step``, shortened to where the slopes still hold, and stay within the limits."""
    for k in range(len(shapes)):
        width = np.exp((shapes[k, 1] + shapes[k, 2]) / 2)
        reach = max(1, 2 * abs(step[k, 0]) / width, abs(step[k, 1]) / 0.3, abs(step[k, 2]) / 0.3)
        for i in range(shapes.shape[1]):
            shapes[k, i] = min(max(shapes[k, i] + step[k, i] / reach, lowest[i]), highest[i])
