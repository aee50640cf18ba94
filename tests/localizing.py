"""Data for the tests of source localization."""

from functools import cache

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from erpsep.datasets.simulated import Simulated
from erpsep.erps import ERPs
from erpsep.heads import template
from erpsep.heads.forward import in_subject
from erpsep.heads.head import Head
from erpsep.heads.leadfield import lead_field
from erpsep.io.files import Files
from erpsep.preprocessing.noise import projector
from erpsep.preprocessing.steps import Preprocess
from erpsep.sources import Sources

SPHERE = Head(name="sphere", spacing=25)
BADS = ("MEG 2443", "EEG 053")
AUDITORY = ("Left Auditory", "Right Auditory")
TIMES = np.arange(-10, 41) / 100


@cache
def sample(data_dir):
    """The sample subject's two auditory averages."""
    folder = data_dir / "sample_meeg"
    files = Files(
        path=folder / "test-ave.fif.gz",
        noise_cov=folder / "test-cov.fif",
        bads=BADS,
        conditions=AUDITORY,
    )
    return files.load(
        Preprocess(h_freq=40, sfreq=100, tmin=-0.1, tmax=0.4, baseline=True, reference="average")
    )


def sample_head(data_dir, grid, **settings):
    return Head(name="file", path=data_dir / "sample_meeg" / f"{grid}-fwd.fif", **settings)


def template_cap():
    """64 electrodes on the template's scalp."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    return mne.create_info(names, 100, "eeg").set_montage("fsaverage_1005")


def planted_maps(info, mni, directions):
    """MNE's (dipoles, channels) fields in the template head, and the dipoles' head coordinates."""
    with mne.use_log_level("error"):
        dipoles = {"rr": np.asarray(mni) / 1e3, "nn": np.asarray(directions, dtype=float)}
        forward = in_subject(Head(), info, template.subjects_dir(), dipoles)
        forward = mne.convert_forward_solution(forward, force_fixed=True, use_cps=False)
    return forward["sol"]["data"].T.astype(float) @ projector(info), forward["source_rr"]


def over_subjects(mni, directions, degrees=11, subjects=60):
    """The dipoles of a group's average, in whom the brain is turned under the cap at random."""
    turns = np.random.default_rng(0).normal(0, np.radians(degrees), (subjects // 2, 3))
    turns = Rotation.from_rotvec(np.r_[turns, -turns]).as_matrix().mT
    centre = np.array(template.BRAIN_CENTRE)
    return np.concatenate((mni - centre) @ turns + centre), np.concatenate(directions @ turns)


def two_dipoles(peaks=(0.12, 0.27), noise=1e-6, seed=0):
    """(ERPs, truth): 2 × 20 EEG trials of a dipole under each temple, off the grid of SPHERE."""
    info = Simulated(channels=64, subjects=(1,)).simulate()[0].info
    fine = lead_field(Head(name="sphere", spacing=11), info)
    goals = fine.positions.mean(axis=0) + np.array([[-0.045, 0, 0.02], [0.045, 0.01, 0.02]])
    rows = np.linalg.norm(fine.positions[:, None] - goals, axis=2).argmin(axis=0)
    maps = np.array([0, 0.6, 0.8]) @ fine.gain()[rows] @ projector(info)
    waves = (
        40e-9 * np.exp(-(((TIMES[:, None] - peaks) / 0.025) ** 2) / 2) * [[[1, 0.7]], [[0.7, 1]]]
    )
    condition = np.repeat([0, 1], 20)
    white = np.random.default_rng(seed).normal(0, noise, (40, len(TIMES), 64))
    erps = ERPs(
        data=(waves @ maps)[condition] + white @ projector(info),
        info=info,
        times=TIMES,
        conditions=("A", "B"),
        condition=condition,
        subject=np.full(40, "one"),
        n_trials=np.ones(40, int),
        kind="trials",
    )
    return erps, Sources.of(erps, waves, maps, positions=fine.positions[rows])
