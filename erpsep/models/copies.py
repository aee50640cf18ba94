"""Observations that repeat one another, and so would pass for data without noise."""

import numpy as np

from erpsep.erps import ERPs
from erpsep.errors import notice


def without_copies(erps: ERPs) -> ERPs:
    """One observation of each condition whose observations are all the same; the averages stay."""
    keep, copied = np.ones(len(erps.data), bool), []
    for c, name in enumerate(erps.conditions):
        first, *others = np.flatnonzero(erps.condition == c)
        # Filters and file formats round copies differently.
        rounding = 1e-6 * np.abs(erps.data[first]).max(axis=0)
        same = ((np.abs(erps.data[row] - erps.data[first]) <= rounding).all() for row in others)
        if others and all(same):
            keep[others] = False
            copied.append(name)
    if not copied:
        return erps
    notice(
        f"All observations of {', '.join(copied)} are the same, so they count as one. "
        "If they should differ, check which files were read."
    )
    return erps.select(keep)
