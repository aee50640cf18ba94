"""Start one of erpsep's modules in a process of its own, which ends with its parent."""

import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def start(
    module: str, stdout: int | IO[bytes] = subprocess.DEVNULL, stderr: int = subprocess.DEVNULL
) -> "subprocess.Popen[bytes]":
    """The process has one thread for its arithmetic, and a pipe as its input."""
    # It must import this very package, installed or not.
    home = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=stderr,
        env=os.environ | dict.fromkeys(_THREADS, "1") | {"PYTHONPATH": os.pathsep.join(home)},
    )


def leave_with_parent() -> None:
    """For such a process, once it has read all its input."""

    def wait() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the parent's end of the pipe closes
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
