"""Run a study: start its workers, replace those that die, show the progress, and finish."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

from joblib import cpu_count
from optuna.trial import TrialState
from tqdm import tqdm

from erpsep.erps import ERPs
from erpsep.errors import InputError, notice
from erpsep.runs import console, processes
from erpsep.runs.config.overrides import key_of
from erpsep.runs.config.plain import Config
from erpsep.runs.invocation import Invocation
from erpsep.runs.results.publish import check_out
from erpsep.runs.secrets import redact
from erpsep.runs.signals import undisturbed
from erpsep.runs.sweep.default_space import ignored
from erpsep.runs.sweep.objective import Objective
from erpsep.runs.sweep.outcome import finish
from erpsep.runs.sweep.plan import CROSS_VALIDATED, OF_THE_DATA, Plan
from erpsep.runs.sweep.resumption import as_begun
from erpsep.runs.sweep.shared_study import COUNTED, SharedStudy, storage_faults_explained
from erpsep.runs.tracking.description import description

#: Workers that die this often in a row without taking a trial cannot start at all.
_FALSE_STARTS = 3


def sweep(config: Config, asked: Invocation) -> None:
    """Start, resume or join the study that ``config`` describes."""
    with console.collected_notices():
        plan = Plan.of(config)
        for folder in (plan.job.out, plan.job.out / "best") if plan.job.out else ():
            check_out(folder)
        erps = _checked_data(plan)
        shared = SharedStudy(plan)
        with storage_faults_explained(plan.settings.storage):
            typed = [key_of(each) for each in asked.overrides]
            begun = as_begun(config, shared.study.user_attrs, typed)
        if begun != config:
            config, plan = begun, Plan.of(begun)
            erps, shared.plan = _checked_data(plan), plan
        _tell_of_the_space(plan, config, typed)
        workers = min(plan.settings.workers, cpu_count(), plan.settings.trials)
        if plan.settings.workers > cpu_count():
            notice(f"There are {cpu_count()} cores here, so only {workers} workers run.")
        with storage_faults_explained(plan.settings.storage), shared.joined(erps) as parent:
            del erps  # the workers load their own
            parent.describe(description([], asked))
            done = len(shared.trials(*COUNTED))
            console.say(f"Study {plan.name}: {done} of {plan.settings.trials} trials are done.")
            if done < plan.settings.trials:
                _supervise(shared, config, workers)
            with shared.locks.hold("finish"):
                finish(shared, parent, asked)


def _tell_of_the_space(plan: Plan, config: Config, typed: list[str]) -> None:
    varied = plan.space.varied
    if changed := [key for key in varied if key.startswith(OF_THE_DATA)]:
        notice(
            f"{changed[0]} changes the data that trials are scored on, so a better score may "
            "mean easier data, not a better fit."
        )
    if idle := [key for key in ignored(config) if key in varied]:
        notice(f"With these settings the model ignores {', '.join(idle)}, which the search varies.")
    for key in varied.keys() & typed:
        notice(
            f"The search varies {key}, so only trial 0 has your value. To keep it in all, add "
            f"search.{varied[key]}=null."
        )


def _checked_data(plan: Plan) -> ERPs:
    objective = Objective(plan)
    erps = objective.erps(plan.job)
    plan.job.check(erps)  # or the winner's refit would be the first to refuse
    if plan.settings.objective in CROSS_VALIDATED:
        objective.parts(plan.job)
    return erps


class _Worker:
    """A worker's process, with its output kept for when it fails."""

    def __init__(self, config: Config, since: int) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by end)
        self.process = processes.start("erpsep.runs.sweep.worker", self._log, subprocess.STDOUT)
        assert self.process.stdin
        self._pipe = self.process.stdin
        self._pipe.write(json.dumps([config, since]).encode() + b"\n")
        self._pipe.flush()

    def end(self) -> str:
        """Stop it, if it still runs. Returns its output."""
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(10)
        self.process.kill()
        self.process.wait()
        with self._pipe, self._log:
            self._log.seek(0)
            return self._log.read().decode(errors="replace")


def _supervise(shared: SharedStudy, config: Config, count: int) -> None:
    since = seen = len(shared.trials())
    false_starts, workers = 0, []
    pause = 0.1 if sys.stderr.isatty() else 10
    done = len(shared.trials(*COUNTED))
    with tqdm(
        desc="trials",
        total=shared.plan.settings.trials,
        initial=done,
        leave=False,
        mininterval=pause,
    ) as bar:
        try:
            workers += [_Worker(config, since) for _ in range(count)]
            while workers:
                time.sleep(1)
                states = [trial.state for trial in shared.trials()]
                bar.set_postfix(failed=states.count(TrialState.FAIL), refresh=False)
                bar.update(sum(state in COUNTED for state in states) - bar.n)
                for worker in [w for w in workers if w.process.poll() is not None]:
                    workers.remove(worker)
                    output = worker.end()
                    if worker.process.returncode == 2:
                        said = [line for line in output.splitlines() if line.startswith('"')]
                        raise InputError(json.loads(said[-1]) if said else output)
                    if worker.process.returncode:
                        false_starts = false_starts + 1 if len(shared.trials()) == seen else 0
                        if false_starts >= _FALSE_STARTS * count:
                            raise RuntimeError(f"The workers keep dying:\n{redact(output)}")
                        seen = len(shared.trials())
                        workers.append(_Worker(config, since))
        finally:
            with undisturbed():
                for worker in workers:
                    worker.end()
