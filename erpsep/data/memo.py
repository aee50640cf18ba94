"""Keep costly arrays in the user's cache."""

import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from erpsep.cache import cache_dir, written_whole


def remembered(kind: str, digest: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The arrays stored under ``digest``, or else computed. A broken cache costs only time."""
    path = None
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):  # absent or damaged
        path = cache_dir(kind) / f"{digest}.npz"
        with path.open("rb") as file:
            return dict(np.load(file))
    arrays = compute()
    if path:
        with suppress(OSError), written_whole(path) as partial:
            np.savez(partial, **arrays)
    return arrays
