"""A worker: a process that takes trials until the study has enough.

It is a process of its own so that a trial which crashes it, or runs out of memory, ends no more
than that. It reads its config from standard input, which keeps passwords off the command line.
"""

import json
import signal
import sys
import time
import uuid
import warnings

import optuna
from optuna.trial import TrialState

from erpsep.errors import FitError, InputError, Notice
from erpsep.runs.config.job import Job
from erpsep.runs.processes import leave_with_parent
from erpsep.runs.secrets import redact
from erpsep.runs.signals import stoppable, undisturbed
from erpsep.runs.sweep.objective import FOLD, Objective, UnknownObjective
from erpsep.runs.sweep.plan import HELD_OUT, Plan
from erpsep.runs.sweep.shared_study import TRIAL_TAG, SharedStudy


def work(shared: SharedStudy, since: int) -> None:
    """Run trials until none is left to run."""
    objective, name = Objective(shared.plan), f"worker-{uuid.uuid4().hex}"
    with shared.locks.hold(name), warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # the winner's own run gives them
        while trial := shared.claim(name, since):
            if trial is True:  # another worker's trial may yet fail
                time.sleep(0.2)
            else:
                _run(shared, objective, trial)


def _run(shared: SharedStudy, objective: Objective, trial: optuna.Trial) -> None:
    plan, metrics, state = shared.plan, {}, TrialState.COMPLETE  # type: ignore[var-annotated]
    config, tags = plan.space.config(trial.params), {TRIAL_TAG: str(trial.number)}
    try:
        with shared.store.run(f"{plan.name}-{trial.number}", shared.parent_id, tags) as run:
            run.params(config)
            try:
                objective(Job.of(config), trial, metrics)
            except optuna.TrialPruned:
                state = TrialState.PRUNED
                run.tags({"erpsep.pruned": "true"})
            run.metrics(metrics, always=plan.settings.objective)
    except Exception as error:  # a trial may fail in any way; the study goes on
        kind = "" if isinstance(error, InputError | FitError) else f"{type(error).__name__}: "
        trial.set_user_attr("error", redact(f"{kind}{error}")[:2000])
        shared.study.tell(trial, state=TrialState.FAIL)
        if isinstance(error, UnknownObjective):
            raise
        return
    names = [plan.settings.objective, *["n_sources"] * plan.settings.pareto]
    kept = {
        key: value
        for key, value in metrics.items()
        if key in ("n_sources", "standard_error", "fit_seconds", HELD_OUT) or key.startswith(FOLD)
    }
    with undisturbed():
        trial.set_user_attr("result", {**kept, "run_id": run.id})
        values = [metrics[name] for name in names] if state == TrialState.COMPLETE else None
        shared.study.tell(trial, values, state=state)


def _main() -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes Ctrl-C on, as SIGTERM
    config, since = json.loads(sys.stdin.buffer.readline())
    leave_with_parent()
    try:
        with stoppable():
            work(SharedStudy(Plan.of(config)), since)
    except KeyboardInterrupt:  # not 0, which tells the parent that the study is done
        return 128 + signal.SIGTERM
    except (InputError, FitError) as error:
        print("\n" + json.dumps(str(error)))
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(_main())
