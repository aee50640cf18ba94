"""Blind source separation by a recurrent network (O'Reilly et al. 2024)."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from erpsep.data.scaling import Scaling
from erpsep.erps import ERPs, Floats
from erpsep.errors import FitError
from erpsep.models.base import Fit, Model
from erpsep.rnn.phases import Monitor, Phase
from erpsep.rnn.pulses import pulses
from erpsep.settings import Count, Natural, Real, Seed
from erpsep.sources import Sources

PHASES = (
    Phase(name="fit", iterations=600, learning_rate=2e-3, schedule="cosine", clip=0.1),
    Phase(
        name="sparse",
        iterations=1200,
        learning_rate=2e-3,
        schedule="cosine",
        clip=0.1,
        l1=0.01,
        l2=0.01,
    ),
)


@dataclass(eq=False, repr=False, kw_only=True)
class BssRNN(Model):
    """A network that turns each condition's event pulse into its ERP, through a layer of sources."""

    hidden: Count = 64
    depth: Natural = 3
    sources: Count = 32
    activation: Literal["relu", "linear"] = "relu"
    pulse: tuple[Real, Real] = (0.0, 0.2)
    device: str = "cpu"
    phases: Sequence[Phase] = PHASES
    scaling: Scaling = Scaling("deviations")
    seed: Seed = 0

    def _fit(self, erps: ERPs, monitor: Monitor | None) -> Fit:
        start = time.perf_counter()
        from erpsep.rnn.loss import PenalizedError
        from erpsep.rnn.network import Network
        from erpsep.rnn.trainer import train_phase

        warmup = time.perf_counter() - start
        scaler = self.scaling.fit(erps)
        means = erps.average() @ scaler.matrix
        inputs = pulses(erps.times, len(means), self.pulse)
        network = Network(
            len(means),
            [self.hidden] * self.depth,
            self.sources,
            means.shape[-1],
            activation=self.activation,
            seed=self.seed,
        )

        def predict(sources: Floats, readout: Floats) -> Floats:
            return sources @ readout @ scaler.inverse

        curves, stages = {}, {}
        for phase in self.phases:
            objective = PenalizedError(means, erps.counts, phase)
            trained = train_phase(
                network,
                inputs,
                objective,
                phase,
                device=self.device,
                monitor=monitor,
                predict=predict,
            )
            warmup += trained.compile_seconds
            activity, weights = network.activity(inputs), network.arrays()
            size = np.linalg.norm(activity[-1], axis=(0, 1)) * np.linalg.norm(
                weights["output"], axis=1
            )
            units = np.argsort(-size)[: np.count_nonzero(size > 1e-2 * size.max())]
            if not len(units):
                raise FitError(f"No source is left. Lower phases.{phase.name}.l1.")
            curves[phase.name] = trained.losses
            stages[phase.name] = Sources.of(
                erps, activity[-1][..., units], weights["output"][units] @ scaler.inverse
            ).with_unit_maps()
        arrays = {f"activity{n}": layer for n, layer in enumerate(activity, 1)}
        arrays["connectivity"] = weights[f"recurrent{network.depth}"][np.ix_(units, units)]
        return Fit(
            sources=stages[phase.name],
            metrics={"iterations": sum(map(len, curves.values()))},
            arrays={"inputs": inputs, **arrays, **weights},
            curves=curves,
            stages=stages,
            warmup_seconds=warmup,
        )
