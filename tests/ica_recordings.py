"""A continuous recording of three known independent sources."""

import mne
import numpy as np

from erpsep.erps import ERPs

MAPS = np.array([[1, 0.6, -0.2, 0.1], [0.3, -1, 0.5, 0.2], [-0.4, 0.1, 0.7, 1]])


def recording(draw="laplace"):
    """A minute of ERPs at 100 Hz, and its (3, times, channels) parts, the largest first."""
    activity = getattr(np.random.default_rng(0), draw)(size=(3, 6000, 1))
    parts = (activity + 2) * 1e-6 * np.array([9, 5, 3])[:, None, None] * MAPS[:, None]
    erps = ERPs(
        data=parts.sum(axis=0)[None],
        info=mne.create_info(["Fz", "Cz", "Pz", "Oz"], 100.0, "eeg"),
        times=np.arange(6000) / 100,
        conditions=("recording",),
        condition=np.array([0]),
        subject=np.array(["s1"]),
        n_trials=np.array([0]),
        kind="continuous",
    )
    return erps, parts
