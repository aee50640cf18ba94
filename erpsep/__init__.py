"""Split event-related EEG and MEG into its sources, and locate them in the brain.

The names below are the public interface. They load on first use, so that the command line can
answer ``--help`` or refuse a config without importing the scientific stack.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "ERPs": "erps",
    "Sources": "sources",
    "InputError": "errors",
    "FitError": "errors",
    "Notice": "errors",
    "BssRNN": "models.bss_rnn",
    "Phase": "rnn.phases",
    "Scaling": "data.scaling",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'erpsep' has no attribute {name!r}")
    return getattr(import_module(f"erpsep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
