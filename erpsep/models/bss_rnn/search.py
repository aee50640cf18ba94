"""Find the sources that the network starts from, and how many there are."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from erpsep.erps import Floats, Ints
from erpsep.models.bss_rnn import moves
from erpsep.models.bss_rnn.bumps import Bumps
from erpsep.models.bss_rnn.likelihood import Likelihood
from erpsep.models.bss_rnn.posterior import Posterior

#: Dense caps are reduced to this many principal directions, far more than they have sources.
_MAX_CHANNELS = 64


def search(
    data: Floats,
    condition: Ints,
    allowed: Floats,
    *,
    most: int,
    signed: bool,
    variation: float,
    evidence: float,
    overlap: float,
    tell: Callable[[int, float], None],
) -> tuple[Floats, Floats, float]:
    """(conditions, times, sources) waveforms, (sources, channels) maps, and their margin.

    The margin is what the sources explain, over their price; there may be no source.

    Bumps are added, merged, split and removed for as long as that lowers their cost. Nothing is
    random. ``data`` is (observations, times, channels); ``tell`` hears the number of sources and
    the cost after each change.
    """
    flat = data.reshape(-1, data.shape[-1])
    variances, axes = np.linalg.eigh(flat.T @ flat / len(flat))
    axes = axes[:, variances > 1e-9 * variances[-1]][:, -_MAX_CHANNELS:]
    size = np.sqrt(variances.mean())
    likelihood = Likelihood(data @ axes / size, condition, allowed, variation=variation)
    posterior = Posterior(likelihood, allowed, evidence, overlap)
    bumps = _descend(posterior, Bumps(np.zeros((0, axes.shape[1]))), most, signed, tell)
    # At first the sources' own variation passes for noise, and hides the weaker ones. With
    # averages alone all of the data does, and it takes more rounds to clear.
    for _ in range(int(variation > 0) if likelihood.replicated else 2):
        if not len(bumps):
            break
        scalp, before = bumps.maps @ likelihood.unwhiten, len(bumps)
        likelihood = likelihood.after(posterior.waveforms(bumps), bumps.maps, bumps.log_sd)
        posterior = replace(posterior, likelihood=likelihood)
        bumps = replace(bumps, maps=scalp @ likelihood.noise.space).normalized()
        if len(bumps := _descend(posterior, bumps, most, signed, tell)) == before:
            break
    waveforms = posterior.waveforms(bumps).swapaxes(1, 2)
    margin = 0.0
    if len(bumps):
        margin = 1 + (likelihood.total - posterior.cost(bumps)[0]) / posterior.price(bumps)
    return waveforms, size * bumps.maps @ likelihood.unwhiten @ axes.T, margin


def _descend(
    posterior: Posterior, bumps: Bumps, most: int, signed: bool, tell: Callable[[int, float], None]
) -> Bumps:
    bumps, cost = posterior.tune(bumps)

    def trials() -> Iterator[Bumps]:
        nonlocal bumps, cost
        yield from moves.reductions(posterior, bumps, signed)[:1]
        yield from [t for t in moves.additions(posterior, bumps, signed) if len(t.maps) <= most][:3]
        # The quick changes are used up: settle, then try the less likely ones.
        bumps, cost = posterior.tune(bumps)
        yield from moves.reductions(posterior, bumps, signed)[1:6]
        if 0 < len(bumps.maps) < most:
            yield from moves.splits(posterior, bumps)

    for _ in range(10 * most):
        for trial in trials():
            tuned, lower = posterior.tune(trial, rival=cost)
            if lower < cost - 1:
                bumps, cost = tuned, lower
                tell(len(bumps.maps), cost)
                break
        else:
            break
    return bumps
