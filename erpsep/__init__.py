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
    "read": "data.files",
    "Preprocess": "data.preprocess",
    "Simulated": "simulate.planted",
    "BssRNN": "models.bss_rnn",
    "ICA": "models.ica",
    "TemporalPCA": "models.temporal_pca",
    "ManifoldNMF": "models.manifold_nmf",
    "InverseRNN": "models.inverse_rnn",
    "MinimumNorm": "models.minimum_norm",
    "MxNE": "models.mxne",
    "GammaMap": "models.gamma_map",
    "Phase": "rnn.phases",
    "Scaling": "data.scaling",
    "Head": "heads.head",
    "load": "runs.folder",
    "Result": "analysis.study",
    "score": "analysis.study",
    "Validation": "analysis.validation",
    "validate": "analysis.validation",
    "plot_sources": "report.sources",
    "write_report": "report.run",
    "source_estimates": "report.brain_export",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'erpsep' has no attribute {name!r}")
    return getattr(import_module(f"erpsep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
