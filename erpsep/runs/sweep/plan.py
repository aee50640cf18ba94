"""A sweep's config, checked: its own settings, its space, and the run that it varies."""

import dataclasses
import hashlib
import json
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from optuna.distributions import distribution_to_json
from pydantic import Field

from erpsep.errors import InputError, Notice
from erpsep.runs.config.job import Job
from erpsep.runs.config.overrides import is_path
from erpsep.runs.config.plain import Config, flattened, with_texts
from erpsep.runs.sweep.space import Space
from erpsep.settings import Count, Natural, build

HELD_OUT, LIKELIHOOD = "held_out_error", "held_out_likelihood"
#: The objectives that a sweep measures itself, on splits of the data.
CROSS_VALIDATED = (LIKELIHOOD, HELD_OUT)
OF_THE_DATA = ("dataset.", "preprocess.")
_LOWER_IS_BETTER = r".*(error|mse|seconds|information|specificity|n_sources).*"
_HIGHER_IS_BETTER = r"r|r_.*|.*_r|recovery|reliability.*|.*snr.*|n_solid_sources|.*likelihood"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See ``conf/sweep.yaml``."""

    search: dict[str, Any]
    study: str | None = None
    trials: Annotated[Count, Field(le=100_000)] = 20
    workers: Count = 1
    sampler: Literal["tpe", "random", "grid"] = "tpe"
    objective: str = "auto"
    direction: Literal["auto", "minimize", "maximize"] = "auto"
    pareto: bool = False
    folds: Annotated[Count, Field(ge=2)] = 3
    prune: bool = True
    max_failures: Count = 20
    storage: str | None = None
    worker: Natural = 0


@dataclass(frozen=True)
class Plan:
    """``job`` is the run before any searched value is put in.

    ``separator_suffices`` says that all that is searched acts on the model's ``separator()``, so
    that trials can be told apart without training a network.
    """

    settings: Settings
    space: Space
    job: Job
    name: str
    direction: str
    separator_suffices: bool

    @classmethod
    def of(cls, config: Config) -> Self:
        own = {field.name for field in dataclasses.fields(Settings)}
        settings = build(Settings, {"search": {}} | {k: v for k, v in config.items() if k in own})
        job = Job.of({key: value for key, value in config.items() if key not in own})
        if settings.objective == "auto":
            localizer = hasattr(job.model, "head")
            settings = dataclasses.replace(
                settings, objective=HELD_OUT if localizer else LIKELIHOOD
            )
        if settings.objective == LIKELIHOOD and hasattr(job.model, "head"):
            raise InputError(
                f"objective={LIKELIHOOD} is for separators. For a localizer, use "
                f"objective={HELD_OUT}."
            )
        space = Space(settings.search, job.config | {"out": None, "name": None})
        moving, separator = set(), job.model.separator().get_params()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)
            for key, extreme in space.extremes():
                try:
                    if Job.of(extreme).model.separator().get_params() != separator:
                        moving.add(key)
                except InputError as error:
                    raise InputError(f"The search reaches a wrong value. {error}") from None
        suffices = all(key in moving or key.startswith(OF_THE_DATA) for key in space.distributions)
        name = settings.study or job.name or job.label
        return cls(settings, space, job, name, _direction(settings), suffices)

    @property
    def slug(self) -> str:
        """The name, fit for a file."""
        safe = re.sub(r"[^\w-]", "_", self.name, flags=re.ASCII)[:60]
        return safe + f"-{hashlib.sha256(self.name.encode()).hexdigest()[:6]}" * (safe != self.name)

    def identity(self, digest: str) -> dict[str, Any]:
        """All that makes trials comparable. Paths may differ from one machine to the next."""
        config = dict(self.job.config)
        for key in ("out", "name", "figures", "channels"):
            config.pop(key, None)
        # The rest of the dataset shows in the digest.
        config["dataset"] = {"noise_cov": config["dataset"].get("noise_cov")}
        config = with_texts(config, _portable)
        if phases := getattr(self.job.model, "phases", None):  # with what their files leave out
            config["phases"] = {phase.name: dataclasses.asdict(phase) for phase in phases}
        space = {key: distribution_to_json(d) for key, d in self.space.distributions.items()}
        goal = {key: getattr(self.settings, key) for key in ("objective", "pareto", "folds")}
        found = {"data": digest, "model": config["model"].get("name"), "search space": space}
        found |= {**goal, "direction": self.direction}
        found |= {"list of phases": list(config.get("phases") or ())}
        free = {"ensemble.workers", *self.space.varied}
        found |= {key: value for key, value in flattened(config).items() if key not in free}
        return dict(json.loads(json.dumps(found)))


def _portable(key: str, text: str) -> str:
    """For the path of a file, a digest of its content; for any other path, nothing."""
    if not is_path(key):
        return text
    if not os.path.isfile(text):  # noqa: PTH113 (this never raises)
        return ""
    with Path(text).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _direction(settings: Settings) -> str:
    if settings.direction != "auto":
        return settings.direction
    # The first part that is a measure decides: in r/error, the second is a condition.
    for part in settings.objective.split("/"):
        if re.fullmatch(_LOWER_IS_BETTER, part):
            return "minimize"
        if re.fullmatch(_HIGHER_IS_BETTER, part):
            return "maximize"
    raise InputError(
        f"It is not known whether objective={settings.objective} should be low or high. "
        "Check its name, and add direction=minimize or direction=maximize."
    )
