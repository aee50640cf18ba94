"""Make SIGTERM unwind the program as Ctrl-C does, so that runs are closed and scratch removed."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP arrived. The argument is its number."""


def _terminate(number: int, _: object) -> None:
    raise Terminated(number)


def _ending() -> list[signal.Signals]:
    """SIGTERM, and the SIGHUP of a closed terminal, unless this is Windows or under nohup."""
    hangup = getattr(signal, "SIGHUP", None)
    heeded = hangup and signal.getsignal(hangup) != signal.SIG_IGN
    return [signal.SIGTERM, hangup] if hangup and heeded else [signal.SIGTERM]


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
    """Raise ``Terminated`` on SIGTERM or SIGHUP."""
    return _handled(_ending(), _terminate)


@contextmanager
def undisturbed() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the end of a short step that must not stop halfway."""
    held: list[int] = []
    with _handled([signal.SIGINT, *_ending()], lambda number, _: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])
