"""The preprocessing settings, and their effect on ``ERPs`` and on true sources."""

from dataclasses import dataclass, replace
from typing import Annotated

import mne
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictBool

from erpsep.data import limits
from erpsep.data.reference import (
    reference_channels,
    reference_matrix,
    referenced_covariance,
    referenced_info,
)
from erpsep.data.timing import Axis, Plan, plan
from erpsep.erps import ERPs, Floats
from erpsep.errors import InputError, notice
from erpsep.settings import Positive, Real, checked
from erpsep.sources import Sources

Frequency = Annotated[Real, Field(ge=0.001, le=limits.SFREQ)]
Time = Annotated[Real, Field(ge=-limits.WINDOW, le=limits.WINDOW)]


@dataclass(frozen=True, kw_only=True)
class Preprocess:
    """Steps for any data; those left at ``None`` are not taken.

    Attributes
    ----------
    l_freq, h_freq : the edges of the pass band, in Hz
    sfreq : the new sampling rate, in Hz
    tmin, tmax : the window, in s, to the nearest sample
    baseline : ``True`` subtracts the mean up to time zero; or the period, (start, end) in s
    reference : ``"average"``, or the EEG channels whose mean is the reference
    reject : drop trials in which an EEG channel spans more than this many µV
    """

    l_freq: Frequency | None = None
    h_freq: Frequency | None = None
    sfreq: Frequency | None = None
    tmin: Time | None = None
    tmax: Time | None = None
    baseline: tuple[Time | None, Time | None] | StrictBool | None = None
    reference: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    reject: Positive | None = None

    def __post_init__(self) -> None:
        period = self.baseline if isinstance(self.baseline, tuple) else ()
        for keys, pair in (
            ("preprocess.l_freq and preprocess.h_freq", (self.l_freq, self.h_freq)),
            ("preprocess.tmin and preprocess.tmax", (self.tmin, self.tmax)),
            ("The ends of preprocess.baseline", period),
        ):
            given = [value for value in pair if isinstance(value, int | float)]
            if len(given) == 2 and given[0] >= given[1]:
                raise InputError(f"{keys} are {given[0]} and {given[1]}. Make the first the lower.")
        if isinstance(self.reject, int | float) and 0 < self.reject < 1:
            raise InputError(f"preprocess.reject={self.reject} is in µV. Give, say, 100.")


#: What recorded data gets unless told otherwise.
STANDARD = Preprocess(h_freq=20.0, sfreq=100.0, baseline=True, reference="average")


def apply(preprocess: Preprocess, erps: ERPs) -> ERPs:
    """Preprocess data that is in memory. A step that cannot apply is skipped with a notice."""
    settings = checked(preprocess, "preprocess.")
    if settings == Preprocess():
        return erps
    steps = _plan(settings, erps, erps.times, erps.sfreq)
    erps = replace(
        erps,
        data=np.ascontiguousarray(steps.run(erps.data.swapaxes(1, 2)).swapaxes(1, 2)),
        times=steps.target.times,
        info=planned_info(steps, erps.info),
        history=erps.history + steps.done + steps.skipped,
    )
    for sentence in steps.skipped:
        notice(sentence)
    return _reject(settings.reject, rereference(settings, erps))


def apply_to_truth(preprocess: Preprocess, erps: ERPs, truth: Sources) -> Sources:
    """The true sources of ``erps`` as they appear after ``apply``."""
    settings = checked(preprocess, "preprocess.")
    steps = _plan(settings, erps, truth.times, truth.info["sfreq"])
    maps, info = truth.maps, planned_info(steps, truth.info)
    types = info.get_channel_types()
    if settings.reference and types.count("eeg") > 1:
        maps = maps @ reference_matrix(settings.reference, truth.channels, types)
        info = referenced_info(settings.reference, info)
    waveforms = steps.run(truth.waveforms.swapaxes(1, 2)).swapaxes(1, 2)
    return replace(truth, waveforms=waveforms, maps=maps, times=steps.target.times, info=info)


def for_continuous(settings: Preprocess) -> Preprocess:
    """The steps that make sense without events."""
    return replace(settings, tmin=None, tmax=None, baseline=None)


def planned_info(steps: Plan, info: mne.Info) -> mne.Info:
    """``info`` with the sampling rate and the pass band that ``steps`` leave."""
    low, high = steps.band
    sfreq = steps.target.sfreq
    band = {
        "highpass": max(info["highpass"] or 0.0, low or 0.0),
        "lowpass": min(info["lowpass"] or sfreq, high or sfreq, sfreq / 2),
    }
    return mne.Info({**info, "sfreq": float(sfreq), **band}).copy()


def rereference(settings: Preprocess, erps: ERPs) -> ERPs:
    """``erps`` with the reference that ``settings`` asks for."""
    types = erps.info.get_channel_types()
    if not settings.reference or "eeg" not in types:
        return erps
    if types.count("eeg") == 1:
        return skipping(erps, "The reference was left as it is: there is only one EEG channel.")
    matrix = reference_matrix(settings.reference, erps.channels, types)
    info = referenced_info(settings.reference, erps.info)
    cov = erps.noise_cov
    against = " and ".join(reference_channels(settings.reference)) or "the average"
    return replace(
        erps,
        data=erps.data @ matrix,
        info=info,
        noise_cov=None if cov is None else referenced_covariance(cov, matrix, info),
        history=(*erps.history, f"Re-referenced the EEG to {against}."),
    )


def within(limit: float, eeg: Floats) -> NDArray[np.bool_]:
    """Which of the (trials, channels, times) span at most ``limit`` µV on every channel."""
    return np.ptp(eeg, axis=-1).max(axis=-1, initial=0) <= limit * 1e-6


def skipping(erps: ERPs, sentence: str) -> ERPs:
    """Give a notice, and keep it in the history."""
    notice(sentence)
    return replace(erps, history=(*erps.history, sentence))


def _plan(settings: Preprocess, erps: ERPs, times: Floats, sfreq: float) -> Plan:
    axis = Axis(float(times[0]), len(times), float(sfreq))
    return plan(for_continuous(settings) if erps.kind == "continuous" else settings, axis)


def _reject(limit: float | None, erps: ERPs) -> ERPs:
    if limit is None:
        return erps
    if erps.kind != "trials":
        return skipping(erps, "Amplitude rejection was skipped: the data holds no single trials.")
    keep = within(limit, erps.data[..., mne.pick_types(erps.info, eeg=True)].swapaxes(1, 2))
    for index, name in enumerate(erps.conditions):
        if not keep[erps.condition == index].any():
            raise InputError(f"preprocess.reject={limit:g} leaves no trial of {name!r}. Raise it.")
    sentence = f"Rejected {np.sum(~keep)} of {len(keep)} trials that span over {limit:g} µV."
    return replace(erps.select(keep), history=(*erps.history, sentence))
