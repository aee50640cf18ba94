"""What a BIDS tree adds to a recording: events, channel types, positions, subject and group."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from erpsep.data.readers.objects import from_raw
from erpsep.data.recording import Recording

_RECORDING = re.compile(r"sub-[^_]+_.*_(eeg|meg)\.\w+")
#: Folders at the root of a tree that hold no raw recordings.
ASIDE = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")


def is_root(folder: Path) -> bool:
    return (folder / "dataset_description.json").is_file()


def root_of(path: Path) -> Path | None:
    """The tree of which ``path`` is a recording, if any."""
    if not _RECORDING.fullmatch(path.name) or path.parent.name not in ("eeg", "meg"):
        return None
    return next(filter(is_root, path.parents[2:4]), None)


def is_sidecar(path: Path) -> bool:
    return path.suffix in (".json", ".tsv") and any(map(is_root, path.parents[:4]))


def with_sidecars(recording: Recording, path: Path, root: Path) -> Recording:
    import mne_bids
    import pandas as pd

    place = mne_bids.get_bids_path_from_fname(path, check=False).update(root=root)
    subject, group = f"sub-{place.subject}", ""
    if (participants := root / "participants.tsv").is_file():
        table = pd.read_csv(participants, sep="\t", dtype=str).rename(columns=str.lower)
        if "group" in table:
            group = "".join(table["group"][table["participant_id"] == subject].dropna()[:1])
    if recording.kind == "continuous":
        with warnings.catch_warnings(record=True) as caught:
            raw, codes = mne_bids.read_raw_bids(place, return_event_dict=True)
        described = from_raw(raw, codes)
        if any("were outside data range" in str(warning.message) for warning in caught):
            described.notices.append("Some events lie outside the recording. Is it cut off?")
        # The table of events seldom repeats the joins that the recording itself marks.
        breaks = np.concatenate([recording.breaks, described.breaks])
        recording = replace(described, files=recording.files, breaks=breaks)
    return replace(recording, subject=subject, group=group)
