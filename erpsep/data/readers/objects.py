"""Recordings from MNE's objects and from arrays."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import mne
import numpy as np

from erpsep.data.labels import Label, fold, label
from erpsep.data.recording import Recording, held
from erpsep.data.timing import Axis
from erpsep.errors import InputError

_JOINS = ("boundary", "edge", "new segment")
_BAD = re.compile(r"bad([ _/]|$)|BAD")


def from_evokeds(evokeds: Sequence[mne.Evoked]) -> list[Recording]:
    """One subject's averages; several recordings only if their axes or channels differ."""
    evokeds = [evoked for evoked in evokeds if evoked.kind == "average"]
    if not evokeds:
        raise InputError("it holds no average. Save the averages, not their standard errors.")
    labels = distinct(
        [label("" if e.comment in (None, "No comment") else e.comment) for e in evokeds]
    )
    alike: dict[object, list[int]] = {}
    for row, evoked in enumerate(evokeds):
        layout = _axis(evoked), tuple(evoked.ch_names), tuple(evoked.info["bads"])
        alike.setdefault(layout, []).append(row)
    return [
        Recording(
            kind="averages",
            info=evokeds[rows[0]].info,
            axis=_axis(evokeds[rows[0]]),
            samples=held(np.stack([evokeds[row].data for row in rows])),
            unit=1.0,
            labels=[labels[row] for row in rows],
            n_trials=np.array([round(evokeds[row].nave) for row in rows]),
        )
        for rows in alike.values()
    ]


def from_epochs(epochs: mne.BaseEpochs) -> Recording:
    if not epochs.preload and not epochs.filename:
        epochs = epochs.copy().load_data()  # only loading tells which trials are dropped
    names = {code: name for name, code in epochs.event_id.items()}
    return Recording(
        kind="trials",
        info=epochs.info,
        axis=_axis(epochs),
        samples=lambda picks: epochs.get_data(picks),
        unit=1.0,
        labels=[label(names[code], code) for code in epochs.events[:, 2].tolist()],
    )


def from_raw(
    raw: mne.io.BaseRaw, codes: Mapping[str, int] | None = None, mask: int | None = None
) -> Recording:
    """Events are the annotations, and the steps of the trigger channel that these lack."""
    notes = raw.annotations
    recording = with_events(
        Recording(
            kind="continuous",
            info=raw.info,
            axis=Axis(0.0, int(raw.n_times), raw.info["sfreq"]),
            samples=lambda picks: raw.get_data(picks)[None],
            unit=1.0,
            labels=[],
            files=tuple(file for file in raw.filenames if file),
        ),
        [label(str(text), (codes or {}).get(text)) for text in notes.description],
        notes.onset - raw.first_time,
        notes.duration,
    )
    if "stim" in raw.get_channel_types():
        steps = mne.find_events(raw, shortest_event=1, mask=mask, verbose="error")
        samples = steps[:, 0] - raw.first_samp
        known = np.round(recording.onsets * raw.info["sfreq"])
        new = ~np.isin(samples, [known - 1, known, known + 1])
        onsets = np.r_[recording.onsets, samples[new] / raw.info["sfreq"]]
        labels = recording.labels + [label(str(code)) for code in steps[new, 2]]
        order = np.argsort(onsets, kind="stable")
        recording.onsets, recording.labels = onsets[order], [labels[index] for index in order]
    return recording


def with_events(
    recording: Recording, labels: Sequence[Label], onsets: np.ndarray, durations: np.ndarray
) -> Recording:
    """Sort a continuous recording's markers into events, joins and bad spans."""
    events, breaks = [], []
    for index, marker in enumerate(labels):
        if fold(marker.text).startswith(_JOINS):
            # The duration of an EEGLAB boundary is that of the data which was cut out.
            breaks.append((onsets[index], onsets[index]))
        elif _BAD.match(marker.text) or marker.text.startswith("Bad Interval"):
            breaks.append((onsets[index], onsets[index] + durations[index]))
        elif not marker.text.startswith(("Time 0", "SyncStatus")):
            events.append(index)
    return replace(
        recording,
        labels=[labels[index] for index in events],
        onsets=np.asarray(onsets, dtype=float)[events],
        breaks=np.reshape(breaks, (-1, 2)),
    )


def distinct(labels: Sequence[Label]) -> list[Label]:
    """Number the repeats among one file's averages, so that they are not pooled unasked."""
    texts = [item.text for item in labels]
    return [
        label(f"{item.text} #{repeats + 1}") if (repeats := texts[:row].count(item.text)) else item
        for row, item in enumerate(labels)
    ]


def _axis(data: mne.Evoked | mne.BaseEpochs) -> Axis:
    return Axis(float(data.times[0]), len(data.times), float(data.info["sfreq"]))


def from_array(
    data: np.ndarray,
    info: mne.Info | None,
    tmin: float | None,
    labels: Sequence[str] | None,
    subjects: Sequence[str] | None,
    trials: bool,
) -> list[Recording]:
    """Without ``subjects``, the n-th row of a label is subject n's; trials are one subject's."""
    if info is None or tmin is None:
        raise InputError("An array needs info= (an mne.Info) and tmin= (its first time, in s).")
    data = data[None] if data.ndim == 2 else data
    if data.ndim != 3 or data.shape[2] != info["nchan"] or data.dtype.kind not in "fiu":
        raise InputError(
            f"The array is {data.dtype} of shape {data.shape}. Give real numbers of shape "
            f"(observations, times, {info['nchan']} channels); from MNE's order, swapaxes(1, 2)."
        )
    texts = [""] * len(data) if labels is None else [str(text) for text in labels]
    if len(texts) != len(data) or (subjects is not None and len(subjects) != len(data)):
        raise InputError(f"The array has {len(data)} observations. Give a label and subject each.")
    rows: dict[str, list[int]] = {}
    seen: Counter[str] = Counter()
    for row, text in enumerate(texts):
        seen[text] += 1
        numbered = f"sub-{1 if trials else seen[text]:02d}"
        rows.setdefault(numbered if subjects is None else str(subjects[row]), []).append(row)
    return [
        Recording(
            kind="trials" if trials or len({texts[r] for r in own}) < len(own) else "averages",
            info=info,
            axis=Axis(float(tmin), data.shape[1], float(info["sfreq"])),
            samples=held(data[own].swapaxes(1, 2)),
            unit=1.0,
            labels=[label(texts[row]) for row in own],
            n_trials=np.zeros(len(own), dtype=int),
            name=subject,
            subject=subject,
        )
        for subject, own in rows.items()
    ]
