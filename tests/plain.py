"""A study of one condition, straight from an array."""

import mne
import numpy as np

from erpsep.erps import ERPs


def study(data, kinds="eeg", **more):
    count, times, channels = data.shape
    return ERPs(
        data=data,
        info=mne.create_info(channels, 100, kinds),
        times=np.arange(times) / 100,
        conditions=("a",),
        condition=np.zeros(count, int),
        subject=np.arange(count).astype(str),
        n_trials=np.ones(count, int),
        **more,
    )
