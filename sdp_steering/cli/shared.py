"""The exit statuses, the options that several commands take, and the guard on their outputs."""

import os
from collections.abc import Iterable
from pathlib import Path

import click

from ..catalog.families import FAMILIES
from ..catalog.instances import MAX_SEED, PLANTS
from ..files.reading import PathLike
from ..harness.runs import imported_files
from ..harness.suites import tolerances_from
from ..model import DEFAULT, InvalidProblem, Tolerances

# What an argument or an option gives that may be repeated.
Repeated = tuple[str, ...]

OK, FINDING, BAD_INPUT, UNDECIDED, INTERRUPTED = 0, 1, 2, 3, 130

STATUSES = "Exit status: 0 all is well, 1 a finding, 2 bad input or usage, 3 something undecided."
NAMES = f"Plants: {', '.join(PLANTS)}.\n\nFamilies: {', '.join(FAMILIES)}, or module:function."
seed_option = click.option("--seed", type=click.IntRange(0, MAX_SEED), help="The random seed.  [default: 0]")
dynamics_option = click.option(
    "--dynamics",
    metavar="MODULE:FUNCTION",
    help="The function of a nonlinear problem's file. Put step= or rate= before it to say which it is.",
)
prove_option = click.option("--prove", is_flag=True, help="Mark each verdict as proved in ball arithmetic, or not.")
tolerance_option = click.option(
    "--tolerance",
    multiple=True,
    metavar="NAME=VALUE",
    help="Set landing, policy, cost or kl. Or conic, for a conic solver at its defaults.",
)


def with_tolerances(settings: Repeated, base: Tolerances = DEFAULT) -> Tolerances:
    """A preset applies first, wherever it stands."""
    for setting in sorted(settings, key=lambda text: "=" in text):
        name, is_pair, value = setting.partition("=")
        base = tolerances_from({name: value} if is_pair else setting, base)
    return base


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any work, an output that cannot be written, or that would replace an input or another output.

    The modules that have been imported are inputs too.
    """
    modules = [file for _, file in imported_files()]
    taken = {_identity(path): f"the input {path}" for path in filter(None, [*modules, *inputs]) if os.path.isfile(path)}
    for path in filter(None, outputs):
        if other := taken.get(identity := _identity(path)):
            raise InvalidProblem(f"Writing {path} would replace {other} itself; choose another name.")
        taken[identity] = f"the output {path}"
        target = Path(os.path.realpath(path))
        folder = next(filter(os.path.exists, target.parents))
        if os.path.isdir(target):
            raise InvalidProblem(f"{path} is a folder; name a file.")
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InvalidProblem(
                f"Cannot write {path}: {folder} is {'read-only' if folder.is_dir() else 'a file, not a folder'}."
            )


def _identity(path: PathLike) -> object:
    """The same for every name of one file: through links, `..`, or letters in another case."""
    real = os.path.realpath(path)
    return os.stat(real)[1:3] if os.path.exists(real) else real  # the inode and the device


def exit_status(findings: int, undecided: int = 0) -> int:
    return FINDING if findings else UNDECIDED if undecided else OK
