"""Gamma-MAP (Wipf and Nagarajan 2009), through MNE."""

from dataclasses import dataclass

import mne
from mne.inverse_sparse import gamma_map

from erpsep.erps import ERPs
from erpsep.heads.head import TEMPLATE, Head
from erpsep.models.base import Fit, Model
from erpsep.models.localizer import Depth, Problem, Sensors, check_not_empty
from erpsep.rnn.phases import Monitor
from erpsep.settings import Count, Positive


@dataclass(eq=False, repr=False, kw_only=True)
class GammaMap(Model):
    """A variance for each source, learnt from each condition; most variances become zero.

    Attributes
    ----------
    alpha : the assumed noise variance, in units of that of a condition's average. MNE's own
        ``alpha`` is in units of a single trial's, and so equals this over the number of trials.
    iterations : the most updates of the variances
    depth : the exponent of depth weighting
    sensors : the channels that are fitted; the others are only predicted
    """

    alpha: Positive = 2.0
    iterations: Count = 200
    depth: Depth = "auto"
    sensors: Sensors = "all"
    head: Head = TEMPLATE

    def _fit(self, erps: ERPs, monitor: Monitor | None) -> Fit:
        problem = Problem.pose(erps, self.head, self.sensors)
        ori = None if problem.lead.orientations == 1 else "vector"

        def solve(evoked: mne.Evoked) -> object:
            if not evoked.data.any():
                return None
            try:
                alpha = self.alpha / evoked.nave
                return gamma_map(
                    evoked, alpha=alpha, maxit=self.iterations, pick_ori=ori, **settings
                )
            except Exception as error:  # MNE raises a bare Exception for an empty solution
                if "No active dipoles" not in str(error):
                    raise
                return None

        with mne.use_log_level("error"):
            settings = problem.mne_settings(self.depth)
            currents = problem.currents([solve(evoked) for evoked in problem.evokeds()])
        cure = f"Lower α: model.alpha={self.alpha / 2:g} instead of {self.alpha:g}."
        check_not_empty("gamma-MAP", erps.conditions, currents, cure)
        return problem.answer(currents)
