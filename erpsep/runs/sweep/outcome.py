"""What a study leaves: its trials as a table, the winner refitted, and a report."""

import os
import shlex
import subprocess
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import optuna
import pandas as pd
from optuna.exceptions import ExperimentalWarning
from optuna.trial import TrialState

from erpsep.errors import FitError, InputError, notice
from erpsep.report.page import write_csv
from erpsep.report.sweep import write_sweep_report
from erpsep.runs import console, store
from erpsep.runs.configs import as_yaml
from erpsep.runs.outfolder import publish
from erpsep.runs.sweep.ledger import COUNTED, Ledger, failure
from erpsep.runs.tracking import Run
from erpsep.runs.train import train


def finish(ledger: Ledger, parent: Run) -> None:
    plan, table = ledger.plan, trial_table(ledger)
    settings, complete = plan.settings, table[table.state == "COMPLETE"]
    if complete.empty:
        raise FitError(f"Every trial failed. The last: {table.error.iloc[-1]}")
    if (counted := len(ledger.trials(*COUNTED))) < settings.trials:
        notice(f"The search has no more to try, so the study ends at {counted} trials.")
    cost = complete[settings.objective] * (1 if plan.direction == "minimize" else -1)
    best, sparsest = choose(cost, complete.n_sources, complete.standard_error)
    if settings.pareto:
        table["pareto_front"] = table.number.isin([t.number for t in ledger.study.best_trials])
    winner = sparsest if settings.pareto else best
    params = ledger.trials()[winner].params
    config, place = plan.space.config(params), plan.job.out or store.root() / "studies" / plan.slug

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_csv(table, folder / "trials.csv")
        (folder / "best.yaml").write_text(as_yaml(config), encoding="utf-8")
        write_sweep_report(
            table,
            folder,
            title=plan.name,
            objective=settings.objective,
            lowest=plan.direction == "minimize",
            searched=list(plan.space.distributions),
            marked={"best": best, "sparsest within one standard error": sparsest},
            importances=_importances(ledger),
            figures=plan.job.figures,
        )
        parent.folder(folder)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a resumed study is meant to replace its own files
            publish(folder, place)
    row = table.loc[winner]
    parent.metrics(
        {settings.objective: row[settings.objective], "n_sources": row.n_sources, "trials": counted}
    )

    refits = ledger.study.user_attrs.get("refits", {})
    if str(winner) not in refits:
        console.say(f"Refitting trial {winner} on all the data.")
        run_id = train(config | {"name": f"{plan.name}-best-{winner}"}, parent)
        ledger.study.set_user_attr("refits", refits := refits | {str(winner): run_id})
    with suppress(InputError), warnings.catch_warnings():  # the user may have deleted that run
        warnings.simplefilter("ignore")
        publish(ledger.store.find(refits[str(winner)]), place / "best")

    states = ", ".join(f"{n} {state.lower()}" for state, n in table.state.value_counts().items())
    console.say(f"\nStudy {plan.name}: {states}.")
    rows = {"best": best, "sparsest within 1 SE": sparsest}
    shown = ["number", settings.objective, "n_sources", *plan.space.distributions]
    console.table(
        [["", *rows], *([key, *(table.loc[n, key] for n in rows.values())] for key in shown)]
    )
    command = ["erpsep", "train", "--from", str(place / "best.yaml")]
    typed = subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command)
    console.say(f"\nReport: {place / 'report.html'}\nRepeat trial {winner}: {typed}")


def choose(cost: pd.Series, sources: pd.Series, standard_error: pd.Series) -> tuple[int, int]:
    """The trial of least cost, and that with fewest sources within the former's standard error."""
    best = cost.idxmin()
    near = cost[cost <= cost[best] + standard_error.fillna(0)[best]]
    return int(best), int(min(near.index, key=lambda trial: (sources[trial], cost[trial])))


def trial_table(ledger: Ledger) -> pd.DataFrame:
    """A row per trial that was started, indexed by its number."""
    plan, rows = ledger.plan, {}
    for trial in ledger.trials(*COUNTED, TrialState.FAIL):
        result, nothing = trial.user_attrs.get("result", {}), float("nan")
        rows[trial.number] = {
            "number": trial.number,
            "state": trial.state.name,
            plan.settings.objective: trial.values[0]
            if trial.state == TrialState.COMPLETE
            else nothing,
            **{key: result.get(key, nothing) for key in ("standard_error", "n_sources")},
            **dict.fromkeys(plan.space.distributions) | plan.space.values(trial.params),
            "fit_seconds": result.get("fit_seconds", nothing),
            "seconds": trial.duration.total_seconds() if trial.duration else nothing,
            "run_id": result.get("run_id", ""),
            "error": failure(trial),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _importances(ledger: Ledger) -> dict[str, float]:
    """Each setting's share of the objective's variance; none where too few trials differ."""
    if len({trial.values[0] for trial in ledger.trials(TrialState.COMPLETE)}) < 4:
        return {}
    with warnings.catch_warnings(), suppress(ValueError, RuntimeError):
        warnings.simplefilter("ignore", ExperimentalWarning)
        return optuna.importance.get_param_importances(
            ledger.study,
            evaluator=optuna.importance.FanovaImportanceEvaluator(seed=0),
            target=lambda trial: trial.values[0],
        )
    return {}
