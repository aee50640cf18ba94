"""Make SIGTERM unwind the program as Ctrl-C does, so that runs are closed and scratch removed."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


class Terminated(KeyboardInterrupt):
    """SIGTERM arrived."""


def _terminate(*_: object) -> None:
    raise Terminated


@contextmanager
def _handled(numbers: list[signal.Signals], handler: Callable[..., None]) -> Iterator[None]:
    # Only the main thread can set handlers, and only it is ever interrupted.
    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if main}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier or signal.SIG_DFL)


def stoppable() -> AbstractContextManager[None]:
    """Raise ``Terminated`` on SIGTERM."""
    return _handled([signal.SIGTERM], _terminate)


@contextmanager
def undisturbed() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the end of a short step that must not stop halfway."""
    held: list[int] = []
    with _handled([signal.SIGINT, signal.SIGTERM], lambda number, _: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])
