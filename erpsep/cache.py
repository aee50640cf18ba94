"""The user's cache folder, for downloads and costly intermediate results."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def cache_dir(kind: str) -> Path:
    """The folder for one kind of cached thing, under ``$ERPSEP_CACHE`` or the system's cache."""
    import pooch

    folder = Path(os.environ.get("ERPSEP_CACHE") or pooch.os_cache("erpsep")).expanduser() / kind
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a scratch path of the same name, which replaces the file ``path`` on success.

    Readers, in this process or another, see the whole file or none.
    """
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as scratch:
        partial = Path(scratch) / path.name
        yield partial
        partial.replace(path)
