"""Named locks that all workers of a study see, and that a dead worker loses at once.

A worker holds one under its own name for as long as it lives, which tells a running trial from
an abandoned one without waiting for a heartbeat to lapse.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


class FileLocks:
    """Locks of the operating system, for workers that share a folder."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder

    @contextmanager
    def hold(self, name: str) -> Iterator[None]:
        with FileLock(self._folder / f"{name}.lock", poll_interval=0.01):
            yield

    def is_held(self, name: str) -> bool:
        try:
            with FileLock(self._folder / f"{name}.lock", timeout=0):
                return False
        except Timeout:
            return True


class PostgresLocks:
    """PostgreSQL's advisory locks, for workers that share a database."""

    def __init__(self, url: str, study: str) -> None:
        import psycopg

        self._study = study
        self._connection = psycopg.connect(url, autocommit=True, connect_timeout=10)
        # So that the server also notices, in two minutes, a machine that has lost its power.
        for setting, value in (("idle", 60), ("interval", 10), ("count", 6)):
            self._connection.execute(f"SET tcp_keepalives_{setting} = {value}")

    @contextmanager
    def hold(self, name: str) -> Iterator[None]:
        self._call("pg_advisory_lock", name)
        try:
            yield
        finally:
            self._call("pg_advisory_unlock", name)

    def is_held(self, name: str) -> bool:
        """By another process."""
        if free := self._call("pg_try_advisory_lock", name):
            self._call("pg_advisory_unlock", name)
        return not free

    def _call(self, function: str, name: str) -> bool:
        digest = hashlib.sha256(f"{self._study}/{name}".encode()).digest()
        key = int.from_bytes(digest[:8], signed=True)
        row = self._connection.execute(f"SELECT {function}(%s::bigint)", (key,)).fetchone()
        return bool(row and row[0])
