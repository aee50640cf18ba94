"""The data as the model sees it: means, and deviations between and within subjects.

No row depends on which condition an observation belongs to, or on the sign of a difference. That
is what makes tests on the sources valid.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert

from erpsep.erps import Floats, Ints
from erpsep.models.separation.topographic_components.classes import patterns
from erpsep.models.separation.topographic_components.signs import shared_effects

#: Effects within subjects beyond this many are left among the deviations.
_MOST_EFFECTS = 3


@dataclass(frozen=True, eq=False)
class Stratum:
    """Rows that share one kind of noise: a few means, and then deviations from them.

    Rows come in groups that have their own prior variances. Each mean is a group of its own.

    Attributes
    ----------
    rows : (rows, times, channels); the means are scaled to the noise of one deviation
    sizes : (groups,) the groups' numbers of rows, in the rows' order
    weights : (groups,) each group's weight in the likelihood
    counts : (means,) the observations that each mean stands for
    ties : (groups of deviations, means) each mean's part in a group's typical amplitude
    """

    rows: Floats
    sizes: Ints
    weights: Floats
    counts: Floats
    ties: Floats

    @cached_property
    def group(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def means(self) -> int:
        return len(self.counts)


@dataclass(frozen=True, eq=False)
class Units:
    """Subjects, or single trials: what varies independently.

    Attributes
    ----------
    means : (units, times, channels) each unit's mean, in the order of their classes
    label : (units,) its latent class
    contrasts : (rows, times, channels) orthonormal contrasts between one unit's observations, and
        any differences that stand beside ordinary conditions
    owner : (rows,) the unit of each contrast
    effects : (rows, effects) orthonormal: each contrast's part in the effects that units share
    member : (observations,) the unit of each observation; −1 for those differences
    """

    means: Floats
    label: Ints
    contrasts: Floats
    owner: Ints
    effects: Floats
    member: Ints

    @classmethod
    def of(
        cls, data: Floats, unit: Ints, label: Ints, noise: Floats, extra: Floats, waves: Floats
    ) -> Self:
        """Group (observations, times, channels) data by its ``unit`` and ``label``.

        Observations weigh by the inverse of their ``noise`` level. A plain mean would hold more of
        the noisier condition's noise, and sources fitted to it would make that one look larger.
        Shared effects are sought under the (n, times) ``waves``.
        """
        keys, member = np.unique(np.column_stack([label, unit]), axis=0, return_inverse=True)
        means, contrasts, owner = [], [extra], [len(keys) + np.arange(len(extra))]
        for number in range(len(keys)):
            rows = np.flatnonzero(member == number)
            means.append(np.average(data[rows], axis=0, weights=1 / noise[rows]))
            contrasts.append(_contrasts(data[rows]))
            owner.append(np.full(len(rows) - 1, number))
        member = np.r_[member.ravel(), np.full(len(extra), -1)]
        stacked, owners = np.concatenate(contrasts), np.concatenate(owner)
        count = min(np.bincount(owners, minlength=1).max(), _MOST_EFFECTS, len(owners) // 4)
        effects = shared_effects(stacked, waves, int(count))
        return cls(np.stack(means), keys[:, 0], stacked, owners, effects, member)

    @property
    def replicated(self) -> bool:
        """Whether any deviations show the noise."""
        return len(self.means) > self.label.max() + 1

    def select(self, kept: NDArray[np.bool_]) -> tuple[Self, NDArray[np.bool_]]:
        """The units of a mask, and the mask of their contrasts. Their ``member`` is empty."""
        # A difference beside ordinary conditions belongs to no unit, and stays.
        rows = np.r_[kept, np.ones(len(self.owner), bool)][self.owner]
        label = np.unique(self.label[kept], return_inverse=True)[1]
        effects = np.linalg.qr(self.effects[rows, : rows.sum() // 3])[0]
        contrasts = self.contrasts[rows], self.owner[rows], effects
        return type(self)(self.means[kept], label, *contrasts, self.member[:0]), rows

    def between(self, precision: Floats, variation: float) -> Stratum:
        """Means, in which each unit counts by its ``precision``, and then a deviation per unit.

        The deviations, and all that tells classes apart, have the weight ``variation``.
        """
        counts = np.bincount(self.label)
        mixing = precision * np.vstack([np.ones(len(precision)), np.eye(len(counts))[self.label].T])
        sums = mixing.sum(axis=1)
        means = np.tensordot(mixing / sums[:, None], self.means, 1)
        rows = np.concatenate(
            [means * np.sqrt(sums)[:, None, None], self.means - means[1:][self.label]]
        )
        # With one class its mean is the grand mean again, and their weights add up to 1.
        of_classes = np.full(len(counts), variation if self.replicated else 1)
        weights = np.r_[1.001 - of_classes[0], of_classes, of_classes * self.replicated]
        sizes = np.r_[np.ones(len(sums), int), counts]
        return Stratum(rows, sizes, weights, sums, np.eye(len(sums))[1:])

    def within(self, precision: Floats, variation: float) -> Stratum:
        """The contrasts. Their signs are the labels, so the shared effects stand in for means.

        Left among the deviations, an effect would be taken for noise.
        """
        rows, left, count = self.contrasts, self.effects, self.effects.shape[1]
        scale = 1 / (np.linalg.norm(patterns(rows), axis=1) + 1e-30)
        mixing = left.T * scale
        means = np.tensordot(mixing, rows, 1)
        rest = rows - np.tensordot(left / scale[:, None], means, 1)
        rest *= np.sqrt(len(rows) / (len(rows) - count))
        means /= np.sqrt(mixing**2 @ (1 / precision))[:, None, None]
        return Stratum(
            np.concatenate([means, rest]),
            np.r_[np.ones(count, int), len(rows)],
            np.full(count + 1, variation),
            np.full(count, float(len(rows))),
            np.ones((1, count)),
        )


def _contrasts(data: Floats) -> Floats:
    """The principal contrasts of one unit's (observations, times, channels), one fewer than they.

    Any fixed set of contrasts would depend on the observations' order, and so on their labels.
    """
    flat = helmert(len(data)) @ data.reshape(len(data), -1)
    return (np.linalg.eigh(flat @ flat.T)[1].T @ flat).reshape(-1, *data.shape[1:])
