"""A fitted model with its data, and the scores that every run gets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from erpsep.analysis.dipoles import dipole_table
from erpsep.analysis.fit import fit_table, pearson
from erpsep.analysis.information import between_pairs, mutual_information, specificity
from erpsep.analysis.labels import safe_names, source_name
from erpsep.analysis.matching import cosines, energy_shares, match
from erpsep.analysis.projections import Principal, balance, centred, correlations, principal
from erpsep.analysis.subjects import subject_table
from erpsep.erps import DISPLAY_UNITS, ERPs, Floats, sensor_types
from erpsep.errors import InputError, notice
from erpsep.models.base import Model
from erpsep.sources import Sources

#: Pairwise scores and per-source metrics and figures cover this many sources, the first ones.
MAX_SOURCES = 64


@dataclass(frozen=True, eq=False)
class Result:
    """A fitted ``model``, the data that it is judged on, and the true sources where known.

    ``applied`` says that the model was fitted to other data. ``held_fixed`` adds that its sources
    are those of that fit, so that the method's own scores and figures do not apply.
    """

    erps: ERPs
    model: Model
    truth: Sources | None = None
    notices: tuple[str, ...] = ()
    applied: bool = False
    held_fixed: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.erps, ERPs) and isinstance(self.model, Model)):
            given = f"{type(self.erps).__name__}, {type(self.model).__name__}"
            raise InputError(f"Result takes (erps, model), not ({given}).")

    @property
    def sources(self) -> Sources:
        if not hasattr(self.model, "sources_"):
            raise InputError(f"{self.model} has not been fitted. Call its fit(erps) first.")
        return self.model.sources_

    @property
    def observed(self) -> Floats:
        """(conditions, times, channels) the averages on the channels that the model fitted."""
        erps, sources = self.erps, self.sources
        same = {
            "conditions": tuple(erps.conditions) == tuple(sources.conditions),
            "times": erps.times.shape == sources.times.shape
            and np.allclose(erps.times, sources.times),
            "channels": set(sources.channels) <= set(erps.channels),
        }
        if other := [axis for axis in same if not same[axis]]:
            raise InputError(
                f"The data's {' and '.join(other)} are not those that the model was fitted to. "
                "Give Result the data of the fit."
            )
        return erps.average()[..., [erps.channels.index(name) for name in sources.channels]]


@dataclass(frozen=True)
class Scores:
    """Numbers for the tracker, and tables for the report and CSV files. ``a | b`` joins two."""

    metrics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # JSON and the tracker have no honest way to hold a score that does not exist.
        finite = {name: value for name, value in self.metrics.items() if np.isfinite(value)}
        plain = {name: np.asarray(value).item() for name, value in finite.items()}
        object.__setattr__(self, "metrics", plain)

    def __or__(self, other: "Scores") -> "Scores":
        return Scores(self.metrics | other.metrics, self.tables | other.tables)

    def __repr__(self) -> str:
        return f"<Scores | {len(self.metrics)} metrics; tables: {', '.join(self.tables) or 'none'}>"


def method_function(package: str, model: Model, name: str) -> Callable[..., Any] | None:
    """The function ``name`` of ``<package>.methods.<the model's module>``, if there is one."""
    home = type(model).__module__.split(".")
    if home[:2] != ["erpsep", "models"] or not find_spec(f"{package}.methods.{home[2]}"):
        return None
    return getattr(import_module(f"{package}.methods.{home[2]}"), name, None)


def score(result: Result) -> Scores:
    """All that can be said of a result without fitting again, with the model's own metrics."""
    if not isinstance(result, Result):
        raise InputError(f"score takes Result(erps, model), not {type(result).__name__}.")
    sources, observed = result.sources, result.observed
    if result.erps.kind == "continuous":  # a recording's offsets are the amplifier's
        sources, observed = centred(sources), observed - observed.mean(axis=1, keepdims=True)
    scores = Scores(result.model.metrics_) | _fit(observed, sources, result.model.fit_.stages)
    if result.truth is not None and result.truth.channels == sources.channels:
        scores |= _recovery(result.truth, sources)
    if sources.positions is None:
        summary = principal(sources)
        scores |= _per_source(observed, sources, summary) | _information(summary)
        scores |= _subjects(result) | _dipoles(summary, sources)
    else:
        scores |= import_module("erpsep.analysis.localization").score(result)
    if not result.held_fixed and (own := method_function("erpsep.analysis", result.model, "score")):
        scores |= own(result)
    return scores


def _fit(observed: Floats, sources: Sources, stages: dict[str, Sources]) -> Scores:
    table, weights = fit_table(observed, sources), balance(observed, sources.info)
    metrics = {
        "r": pearson(sources.reconstruction() * weights, observed * weights),
        "r_min": table["r"].min(),
    }
    names = dict(zip(sources.conditions, safe_names(sources.conditions), strict=True))
    several = table["sensors"].nunique() > 1
    if not several:
        metrics["mse"] = table["mse"].mean()
    for row in table.to_dict("records"):
        where = names[row["condition"]] + (f"/{row['sensors']}" if several else "")
        metrics |= {f"{measure}/{where}": row[measure] for measure in ("r", "mse", "snr_db")}
    tables = {"fit": table}
    if stages:
        phases = pd.concat(
            fit_table(observed, stage).assign(phase=name, n_sources=stage.n_sources)
            for name, stage in stages.items()
        )
        order = ["phase", "n_sources", "condition", "sensors", "r", "mse", "mse_unit"]
        tables["fit_per_phase"] = phases[order].reset_index(drop=True)
    return Scores(metrics, tables)


def _recovery(truth: Sources, sources: Sources) -> Scores:
    found = match(cosines(truth, sources))
    table = pd.DataFrame(
        {
            "true_source": np.arange(truth.n_sources) + 1,
            "source": [source_name(k) if k >= 0 else "none" for k in found.partner],
            "cosine": found.cosine,
        }
    )
    metrics = {"recovery": found.cosine.mean(), "n_true_sources": truth.n_sources}
    return Scores(metrics, {"recovery": table})


def _per_source(observed: Floats, sources: Sources, summary: Principal) -> Scores:
    weights = balance(observed, sources.info)
    # With several sensor types, the others are brought to the size of the first, in its unit.
    kind, picks = next(iter(sensor_types(sources.info).items()))
    agreement = correlations(
        sources, observed, weights / weights[picks[0]] * DISPLAY_UNITS[kind][0]
    )
    several = len(sources.conditions) > 1
    entropy = specificity(agreement.r) if several else np.full(sources.n_sources, np.nan)
    columns: dict[str, Any] = {
        "source": [source_name(k) for k in range(sources.n_sources)],
        "channel": np.array(sources.channels)[summary.channels],
        "peak_ms": 1e3 * sources.times[np.abs(summary.waveforms).max(axis=0).argmax(axis=0)],
        "energy_share": energy_shares(sources, weights),
        "r": agreement.overall_r,
        "specificity": entropy,
    }
    metrics = {"specificity": entropy.mean()}
    names = safe_names(sources.conditions)
    each = {"specificity": entropy}
    for measure, values in (("r", agreement.r), ("mse", agreement.mse)):
        for condition, name, row in zip(sources.conditions, names, values, strict=True):
            columns[f"{measure} {condition}"] = each[f"{measure}/{name}"] = row
    for k in range(min(sources.n_sources, MAX_SOURCES)):
        metrics |= {f"source_{k + 1:02d}/{name}": row[k] for name, row in each.items()}
    return Scores(metrics, {"sources": pd.DataFrame(columns)})


def _information(summary: Principal) -> Scores:
    signals = np.concatenate(summary.waveforms[..., :MAX_SOURCES])
    if signals.shape[1] < 2:
        return Scores()
    matrix, names = mutual_information(signals), [source_name(k) for k in range(signals.shape[1])]
    return Scores(
        {"mutual_information": between_pairs(matrix).mean()},
        {"mutual_information": matrix_table(matrix, names)},
    )


def _subjects(result: Result) -> Scores:
    if result.erps.kind == "continuous" or len(result.erps.times) < 3:
        return Scores()
    own = method_function("erpsep.analysis", result.model, "observation_waveforms")
    waveforms = partial(own, result.model) if own else None
    return Scores(tables={"subjects": subject_table(result.erps, result.sources, waveforms)})


def _dipoles(summary: Principal, sources: Sources) -> Scores:
    try:
        table = dipole_table(summary, sources.info)
    except InputError as error:
        notice(f"No dipoles were fitted. {error}")
        return Scores()
    median = table["residual_variance_percent"].median()
    return Scores({"dipoles/median_residual_variance_percent": median}, {"dipoles": table})


def matrix_table(matrix: Floats, names: list[str]) -> pd.DataFrame:
    """A square matrix between sources, with their names as its header and first column."""
    return pd.DataFrame(matrix, pd.Index(names, name="source"), names).reset_index()
