"""A ``Writer`` in a process of its own.

Importing MLflow takes a sixth of a short run. On a second core, that happens while the first
imports the scientific stack and reads the data. Requests and answers are lines of JSON.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any, cast

from erpsep.errors import InputError, Notice, notice
from erpsep.runs import processes
from erpsep.runs.signals import undisturbed
from erpsep.runs.tracking import connection
from erpsep.runs.tracking.writer import Writer


@contextmanager
def early_writer() -> Iterator[Writer | None]:
    """A writer that starts up at once, but touches no store until it is asked to connect.

    None where another process would gain nothing.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    process = None
    if "mlflow" not in sys.modules and (cores or 1) > 1:
        with suppress(OSError):
            process = processes.start(__name__, stdout=subprocess.PIPE)
    if process is None:
        yield None
        return
    try:
        yield cast(Writer, _Proxy(process))
    finally:
        with suppress(OSError), process:  # every answer that matters has come
            process.kill()


class _Proxy:
    """Passes calls of a ``Writer``'s methods on to the process."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        self._requests, self._answers, self._number = process.stdin, process.stdout, 0

    def __getattr__(self, method: str) -> Any:
        return partial(self._call, method)

    def _call(self, method: str, *args: Any) -> Any:
        with undisturbed():
            self._number += 1
            self._requests.write(json.dumps([self._number, method, args]).encode() + b"\n")
            self._requests.flush()
        for line in self._answers:
            answer = json.loads(line)
            if answer["number"] != self._number:  # to a call that Ctrl-C cut short
                continue
            for text in answer["notices"]:
                notice(text)
            if "error" in answer:
                raise (InputError if answer["by_user"] else RuntimeError)(answer["error"])
            return answer["result"]
        raise BrokenPipeError("the process that logs to MLflow has ended")


def _serve() -> None:
    # The parent gets these too, and has yet to mark its run as killed. Its end closes the pipe.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints is no answer
    gc.disable()
    _warm_up()
    gc.freeze()
    gc.enable()
    writer = Writer()
    for line in sys.stdin.buffer:
        number, method, args = json.loads(line)
        answer: dict[str, Any] = {"number": number}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", Notice)
            try:
                answer["result"] = getattr(writer, method)(*args)
            except Exception as error:
                answer |= {"error": str(error), "by_user": isinstance(error, InputError)}
        answer["notices"] = [str(each.message) for each in caught if each.category is Notice]
        print(json.dumps(answer), file=answers, flush=True)


def _warm_up() -> None:
    connection.import_mlflow()
    if connection.embedded():
        from erpsep.runs.tracking import sqlite_store

        with suppress(Exception):  # connecting does the same, and reports what fails
            import_module("mlflow.store.tracking.sqlalchemy_store")
            sqlite_store.empty_store()


if __name__ == "__main__":
    _serve()
