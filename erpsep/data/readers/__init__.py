"""A reader for each family of formats, and the choice between them."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import mne

from erpsep.data.readers import bids, brainvision, edf, fif, matlab, neuroscan, table
from erpsep.data.recording import NotARecording, Recording, cut_off
from erpsep.errors import InputError

_READERS: dict[str, Callable[[Path], list[Recording]]] = {
    ".fif": fif.read,
    ".fif.gz": fif.read,
    ".erp": matlab.read,
    ".set": matlab.read,
    ".mat": matlab.read,
    ".vhdr": brainvision.read,
    ".edf": edf.read,
    ".bdf": edf.read,
    ".cnt": neuroscan.read,
    ".csv": table.read,
    ".tsv": table.read,
    ".txt": table.read,
}
#: Extensions that many other kinds of file have too.
AMBIGUOUS = (".mat", ".csv", ".tsv", ".txt")
#: MNE warns of these and reads on, which would lose trials silently.
_DAMAGE = {
    "Invalid tag": "it ends inside a block",
    "tag directory missing": "it ends inside a block",
    "Split raw file detected but next file": "its next part is missing",
}


def extension(path: Path) -> str:
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def is_known(path: Path) -> bool:
    return extension(path) in _READERS


def read_file(path: Path) -> list[Recording]:
    """The recordings in a file: one, or one for each subject of a table."""
    with blaming(str(path)):
        if not is_known(path):
            raise NotARecording(
                f"erpsep reads {', '.join(_READERS)}. Export it as one of these "
                "(a spreadsheet as CSV)."
            )
        if not path.stat().st_size:
            error = NotARecording if extension(path) in AMBIGUOUS else InputError
            raise error("it is empty. Restore it, or exclude its subject.")
        recordings = _READERS[extension(path)](path)
        if root := bids.root_of(path):
            recordings = [bids.with_sidecars(recording, path, root) for recording in recordings]
    return recordings


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Silence a library's reader, and turn its failures into one message that names the file."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        failure = None
        try:
            yield
        except InputError as error:
            failure = error
        except Exception as error:  # readers fail on damaged files in every way there is
            reason = " ".join(str(error).split())[:200] or type(error).__name__
            failure = InputError(f"it cannot be read ({reason}). Restore it, or exclude it.")
    for sign, detail in _DAMAGE.items():
        if any(sign in str(warning.message) for warning in caught):
            failure = cut_off(detail)
    if failure:
        raise type(failure)(f"{name}: {failure}") from None
