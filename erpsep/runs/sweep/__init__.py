"""``erpsep sweep``: an Optuna search that resumes, and that any number of workers can join."""

from collections.abc import Sequence

from erpsep.errors import InputError
from erpsep.runs.configs import Config
from erpsep.runs.launch import CONF, launch
from erpsep.runs.secrets import redact


def main(args: Sequence[str]) -> int:
    given = dict(arg.partition("=")[::2] for arg in args)
    if {"-m", "--multirun"} & set(given) and any(redact(arg) != arg for arg in args):
        raise InputError(
            "With -m, Hydra would write the storage's password to a file. "
            "Put the URL in the variable ERPSEP_STORAGE instead."
        )
    if "search" not in given and (CONF / "search" / f"{given.get('model')}.yaml").is_file():
        args = [*args, f"search={given['model']}"]
    return launch("sweep", [part for arg in args for part in _replacing(arg)], _sweep, _check)


def _replacing(arg: str) -> list[str]:
    """Let a choice or a range replace what the space has there; Hydra would try to merge them."""
    key, _, value = arg.lstrip("+").partition("=")
    if key.startswith("search.") and value.startswith(("[", "{")):
        return [f"++{key}=null", f"++{key}={value}"]
    return [arg]


# Imported late, so that --help and typos answer at once.
def _check(config: Config) -> None:
    from erpsep.runs.sweep.plan import Plan

    Plan.of(config)


def _sweep(config: Config) -> None:
    from erpsep.runs.sweep.supervisor import sweep

    sweep(config)
