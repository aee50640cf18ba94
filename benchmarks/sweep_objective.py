"""Whether a sweep's winner has better sources, on hybrid studies whose truth it does not see.

python benchmarks/sweep_objective.py [seed ...]

Each study gets a small random search: the defaults and five draws from the default space, scored on
two pairs of halves. The first seed's winners are also tested against the defaults and poor
settings. The objective was chosen on seeds 0 and 1.
"""

import sys
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from hybrid import Hybrid, hybrid
from optuna.distributions import FloatDistribution
from real_studies import STUDIES

from erpsep import ERPs, Notice, Sources
from erpsep.metrics.matching import recovery
from erpsep.runs.config.job import Job
from erpsep.runs.launch import compose
from erpsep.runs.sweep.default_space import narrowed
from erpsep.runs.sweep.objective import Objective
from erpsep.runs.sweep.plan import HELD_OUT, REPLICATED, Plan

DRAWS = 5
#: A user who has asked for far too much evidence.
POOR = {"model.evidence": 12.0}


@dataclass(frozen=True)
class Given:
    """A dataset that is already there."""

    study: Hybrid

    def simulate(self) -> tuple[ERPs, Sources]:
        return self.study.erps, self.study.truth


def sweep(name: str, seed: int, test: bool) -> dict[str, object]:
    """The sweep's own space, objective and test, without its workers and its stores."""
    study, plan = hybrid(name, seed), Plan.of(narrowed(compose("sweep", ["folds=2"]), []))
    objective, space = Objective(plan), plan.space

    def job(params: dict) -> Job:
        return replace(Job.of(space.config(params)), dataset=Given(study))

    def recovered(params: dict) -> float:
        return recovery(study.truth, job(params).model.separator().fit(study.erps).sources_)

    trials: list[dict] = [{}]
    for draws in np.random.default_rng([seed, STUDIES.index(name)]).random((DRAWS, 3)):
        ranges = zip(space.distributions.items(), draws, strict=True)
        trials.append({key: float(_within(span, share)) for (key, span), share in ranges})
    scores: list[dict] = [{} for _ in trials]
    for params, metrics in zip(trials, scores, strict=True):
        objective(job(params), None, metrics)
    found, table = [recovered(params) for params in trials], pd.DataFrame(scores)
    best = table[REPLICATED].idxmax()
    winner = job(trials[best])
    return {
        "study": f"{name}, {seed}",
        "median trial": np.median(found),
        "defaults": found[0],
        "poor settings": recovered(POOR),
        "winner": found[best],
        "least held-out error": found[table[HELD_OUT].idxmin()],
        "best trial": max(found),
        "p against defaults": objective.compare(winner, job({}))[2] if test and best else np.nan,
        "p against poor": objective.compare(winner, job(POOR))[2] if test else np.nan,
    }


def _within(span: FloatDistribution, share: float) -> float:
    if span.log:
        return span.low * (span.high / span.low) ** share
    return span.low + (span.high - span.low) * share


if __name__ == "__main__":
    warnings.simplefilter("ignore", Notice)
    rows, seeds = [], [int(seed) for seed in sys.argv[1:]] or [2, 3, 4]
    for seed in seeds:
        for name in STUDIES:
            rows.append(sweep(name, seed, test=seed == seeds[0]))
            print(rows[-1], file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).set_index("study")
    table.loc["mean"] = table.iloc[:, :6].mean()
    print(table.round(3).to_string())
