"""The mean of several fits that differ in scaling and seed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from erpsep.erps import Floats, Ints
from erpsep.models.base import Fit
from erpsep.models.localization.inverse_rnn.model import InverseRNN
from erpsep.models.localization.localizer import Problem
from erpsep.models.localization.record import EnsembleSpread, Geometry, PlaceErrors


@dataclass(frozen=True)
class Member:
    """One fit, without its network: each phase's (conditions, times, columns) currents and loss."""

    scaling: str
    seed: int
    vertices: Ints
    radii: Floats
    currents: dict[str, Floats]
    curves: dict[str, Floats]
    metrics: dict[str, float]

    @classmethod
    def of(cls, model: InverseRNN) -> Self:
        fit = model.fit_
        currents = {name: stage.waveforms for name, stage in fit.stages.items()}
        vertices, errors = Geometry.of(fit).vertex, PlaceErrors.find(fit)
        radii = errors.radius95_mm if errors else np.full(len(vertices), np.nan)
        name, seed = model.scaling.name, model.seed
        return cls(name, seed, vertices, radii, currents, fit.curves, model.metrics_)


def combine(problem: Problem, members: Sequence[Member]) -> Fit:
    """The members' mean, and their ``EnsembleSpread``.

    A source that a member lacks counts as silent in it. A source's radius is the largest that any
    member gives it.
    """
    vertices = np.unique(np.concatenate([member.vertices for member in members]))
    phases = list(members[0].currents)
    width = members[0].currents[phases[0]].shape[-1] // len(members[0].vertices)
    shape = (len(members), len(problem.erps.conditions), len(problem.erps.times))
    stages, consistency = {}, []
    for phase in phases:
        stack = np.zeros((*shape, len(vertices), width))
        for row, member in zip(stack, members, strict=True):
            own = member.currents[phase].reshape(*shape[1:], -1, width)
            row[:, :, np.searchsorted(vertices, member.vertices)] = own
        currents = stack.reshape(*shape, -1)
        stages[phase] = problem.sources(vertices, currents.mean(axis=0))
        consistency.append(mean_correlation(currents.reshape(len(members), -1, currents.shape[-1])))
    names = np.array([member.scaling for member in members])
    scalings = list(dict.fromkeys(names))
    spread = EnsembleSpread(
        ensemble_sd=currents.std(axis=0, ddof=1).astype(np.float32),
        phases=np.array(phases),
        consistency=np.array(consistency),
        member_iterations=np.array([[len(m.curves[p]) for p in phases] for m in members]),
        scalings=np.array(scalings),
        scaling_waveforms=np.array([currents[names == s].mean(0) for s in scalings], np.float32),
    )
    arrays, radii = spread.arrays(), np.full(len(vertices), np.nan)
    for member in members:
        np.fmax.at(radii, np.searchsorted(vertices, member.vertices), member.radii)
    if np.isfinite(radii).all():
        arrays |= PlaceErrors(radius95_mm=radii).arrays()
    metrics: dict[str, float] = {"members": len(members), "n_sources": len(vertices)}
    for name in members[0].metrics.keys() - metrics.keys():
        total = sum(member.metrics[name] for member in members)
        metrics[name] = total / len(members) if name.startswith(("l1_", "spread")) else total
    return Fit(
        sources=stages[phases[-1]],
        metrics=dict(sorted(metrics.items())),
        arrays=problem.geometry(vertices).arrays() | arrays,
        stages=stages,
    )


def mean_correlation(waves: Floats) -> Floats:
    """(columns,) the mean r over all pairs of members, for (members, samples, columns)."""
    centred = waves - waves.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    units = centred / np.where(norms > 0, norms, 1)
    between = (units.sum(axis=0) ** 2).sum(axis=0) - (units**2).sum(axis=(0, 1))
    return between / (len(waves) * (len(waves) - 1))
