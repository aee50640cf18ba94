"""An observation so far from the rest that the average is mostly its noise."""

import numpy as np

from erpsep.data.scaling import Scaling
from erpsep.erps import ERPs
from erpsep.errors import notice

#: Among fewer observations, one may well hold most of the scatter by chance.
_LEAST = 8


def tell_of_outliers(erps: ERPs) -> None:
    """Name any observation that strays from its condition's average more than all the others."""
    weights, means = np.diag(Scaling("rms").fit(erps).matrix), erps.average()
    for c in np.flatnonzero(erps.counts >= _LEAST):
        rows = np.flatnonzero(erps.condition == c)
        scatter = np.array([np.sum(((erps.data[row] - means[c]) * weights) ** 2) for row in rows])
        if scatter[worst := scatter.argmax()] > scatter.sum() / 2:
            who, cure = f"Subject {erps.subject[rows[worst]]}", "leave it out with dataset.exclude"
            if erps.kind == "trials":
                who, cure = f"Trial {worst + 1}", "drop it with preprocess.reject"
            notice(
                f"{who} holds {scatter[worst] / scatter.sum():.0%} of the scatter in "
                f"{erps.conditions[c]}, and may distort the sources. Check it, or {cure}."
            )
