"""Hand a command line to Hydra, and turn what Hydra refuses into one clear line."""

import itertools
import os
import re
import sys
import tempfile
import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from erpsep.errors import FitError, InputError, suggest
from erpsep.runs import console
from erpsep.runs.arguments import Arguments, parse
from erpsep.runs.configs import Config, as_yaml, flattened, read_yaml, with_texts
from erpsep.runs.overrides import literal
from erpsep.runs.signals import stoppable

_PACKAGE = Path(__file__).resolve().parents[1]
#: A wheel carries the configs inside the package; a checkout has them beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
#: The variable through which the jobs of one multirun learn that they belong together.
MULTIRUN = "ERPSEP_MULTIRUN"

#: MLflow keeps the record, so Hydra leaves no folder of its own but a launcher's files.
_QUIET = (
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
    "hydra.run.dir=.",
    "hydra.output_subdir=null",
    "hydra.sweep.dir=mlruns/launches/${now:%Y-%m-%d_%H-%M-%S}",
    "hydra.sweep.subdir=''",
    "hydra.help.header=''",
    "hydra.help.footer='Also: -m key=a,b runs each value; --from RESULT repeats a run.'",
)
_MAX_JOBS = 10_000

Task = Callable[[Config], Any]


def compose(config_name: str, overrides: Sequence[str], config_dir: Path | None = None) -> Config:
    """The resolved config for overrides that are already quoted."""
    search = [f"hydra.searchpath=['file://{config_dir.as_posix()}']"] if config_dir else []
    with (
        _explained(config_name, overrides),
        hydra.initialize_config_dir(str(CONF), version_base="1.3"),
    ):
        return _plain(hydra.compose(config_name, [*overrides, *search]))


def launch(config_name: str, args: Sequence[str], task: Task, check: Task) -> int:
    """Run ``task`` on the config of each job, once ``check`` has passed them all."""
    given = parse(args, CONF)
    single: list[Config] = []
    with tempfile.TemporaryDirectory() as scratch:
        flags, overrides, job = given.flags, given.overrides, None
        if given.stored:
            _stage(given.stored, Path(scratch) / "stored.yaml")
            flags = [*flags, "--config-path", scratch, "--config-name", "stored"]
        if given.multirun and not given.shows_only:
            shares_out = _checked_jobs(config_name, given, check, Path(scratch))
            job = _Job(task, uuid.uuid4().hex, shares_out)
            # Hydra first composes without the swept options, so their keys may be missing there.
            # Every job has passed the check, so it is safe to have such keys added.
            overrides = [re.sub(r"^(?!hydra)(?=\w+\.[\w.]+=)", "++", each) for each in overrides]

        def run(composed: DictConfig) -> None:
            if job:
                job(composed)
            else:  # done below, since Hydra would print the overrides beside any error
                single.append(_plain(composed))

        own = {override.partition("=")[0] for override in given.overrides}
        quiet = [override for override in _QUIET if override.partition("=")[0] not in own]
        try:
            with (
                _explained(config_name, given.overrides),
                _argv([*flags, *overrides, *quiet]),
            ):
                hydra.main(str(CONF), config_name, version_base="1.3")(run)()
        except _JobFailed as failure:
            console.complain(RuntimeError("Not every job succeeded; their messages are above."))
            return int(failure.args[0])
        except RuntimeError as error:
            if not type(error).__module__.startswith("submitit"):  # an extra, so not imported
                raise
            raise InputError(
                f"The cluster refused or lost a job: {' '.join(str(error).split())[:300]}. Check "
                "the hydra.launcher settings, and the logs in mlruns/launches."
            ) from None
    for config in single:
        task(config)
    return 0


class _JobFailed(Exception):
    """A job of a multirun failed, and has said why. The argument is its exit status."""


@dataclass(frozen=True)
class _Job:
    """What a launcher calls, perhaps in another process or on another machine."""

    task: Task
    multirun: str
    shares_out: bool

    def __call__(self, composed: DictConfig) -> None:
        config = _plain(composed)
        number = HydraConfig.get().job.num
        if self.shares_out and config.get("out"):
            config["out"] = str(Path(config["out"]) / str(number))
        typed = (override.removeprefix("++") for override in HydraConfig.get().overrides.task)
        console.say(f"\nJob {number}: {' '.join(typed)}")
        os.environ[MULTIRUN] = self.multirun
        try:
            with stoppable():
                self.task(config)
        except (InputError, FitError) as error:
            console.complain(error)
            raise _JobFailed(2) from None
        except Exception:
            traceback.print_exc()
            raise _JobFailed(1) from None
        finally:
            del os.environ[MULTIRUN]


def _checked_jobs(config_name: str, given: Arguments, check: Task, scratch: Path) -> bool:
    """Check every job of a multirun. Returns whether some would write to the same ``out``."""
    with _explained(config_name, []):
        parsed = OverridesParser.create().parse_overrides(given.overrides)
        choices = [
            [
                f"{o.get_key_element()}={v}"
                for v in itertools.islice(o.sweep_string_iterator(), _MAX_JOBS + 1)
            ]
            if o.is_sweep_override()
            else [str(o.input_line)]
            for o in parsed
        ]
    jobs = list(itertools.islice(itertools.product(*choices), _MAX_JOBS + 1))
    if len(jobs) > _MAX_JOBS:
        raise InputError(f"This multirun has over {_MAX_JOBS} jobs. Use erpsep sweep to search.")
    name, folder = (
        ("stored", scratch)
        if given.stored
        else (given.config_name or config_name, given.config_dir)
    )
    configs = [compose(name, job, folder) for job in jobs]
    for config in configs:
        check(config)
    outs = [config["out"] for config in configs if config.get("out")]
    return len(set(outs)) < len(outs)


def _stage(stored: Path, staged: Path) -> None:
    """Copy a stored config for Hydra: with its text kept literal, and not aimed at the old run."""
    config = read_yaml(stored) | {"out": None, "name": None}
    for key in ("hydra", "defaults"):  # these could name code to run
        config.pop(key, None)
    staged.write_text(as_yaml(with_texts(config, lambda _, text: literal(text))), encoding="utf-8")


def _plain(config: DictConfig) -> Config:
    return cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))


@contextmanager
def _argv(args: list[str]) -> Iterator[None]:
    """Hydra reads ``sys.argv``, and exits on any error unless the variable tells it to raise."""
    before, full = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["erpsep", *args], "1"
    try:
        yield
    finally:
        sys.argv = before
        if full is None:
            del os.environ["HYDRA_FULL_ERROR"]


@contextmanager
def _explained(config_name: str, overrides: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except OverrideParseException as error:
        raise InputError(
            f"{error.override!r} cannot be read. Write key=value, with a list as [a,b] and other "
            "text in quotes."
        ) from None
    except MissingConfigException as error:
        group, _, option = (error.missing_cfg_file or "").rpartition("/")
        if not error.options:
            raise InputError(_first_line(error)) from None
        way_out = f"Choose from: {', '.join(error.options)}."
        raise InputError(f"Unknown option {group}={option}. {way_out}") from None
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        if unknown := re.match(r"Could not override '([^']+)'", str(error)):
            way_out = suggest(unknown[1], _known_keys(config_name, overrides, unknown[1]))
            raise InputError(f"Unknown setting {unknown[1]}. {way_out}") from None
        if many := re.match(r"Ambiguous value for argument '(.+)'", str(error)):
            raise InputError(
                f"{many[1]} has several values. Add -m to run each, or write a list as [a,b]."
            ) from None
        raise InputError(_first_line(error)) from None


def _known_keys(config_name: str, overrides: Sequence[str], unknown: str) -> list[str]:
    """The settings beside ``unknown``, under the options that the user chose."""
    groups = [path.name for path in CONF.iterdir() if path.is_dir()]
    chosen = [o for o in overrides if o.partition("=")[0] in set(groups) - {unknown}]
    try:
        keys = [*flattened(compose(config_name, chosen)), *groups]
    except InputError:
        keys = groups
    group = unknown.partition(".")[0]
    return [key for key in keys if key.startswith(f"{group}.")] or sorted(
        {key.partition(".")[0] if "." not in unknown else key for key in keys}
    )


def _first_line(error: Exception) -> str:
    lines = str(error).strip().splitlines() or [type(error).__name__]
    key = getattr(error, "full_key", None)
    text = " ".join(" ".join(lines).split()) if isinstance(error, YAMLError) else lines[0]
    return f"{f'{key}: ' if key else ''}{text.rstrip('.')}. See --help for the settings."
