"""The command line: each command's arguments and exit status, and no logic."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

import click

from ..model import Infeasible, InputWarning, InvalidProblem, SolverFailed
from ..report.terminal import wrapped
from .many_problems import check, theorems
from .one_problem import audit, plot, solve, template
from .shared import BAD_INPUT, FINDING, INTERRUPTED, STATUSES, UNDECIDED
from .stored import diff, verify


@click.group(
    commands=[check, solve, audit, theorems, diff, plot, template, verify],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
    epilog=STATUSES,
)
@click.version_option(package_name="sdp-steering")
def commands() -> None:
    """Cross-check entropy-regularized covariance steering: the closed form against a log-det SDP."""


@contextmanager
def _showing_notes() -> Iterator[None]:
    """Prints each note about the input once, whether it is logged or warned of."""
    say = cache(lambda note: click.echo(wrapped(f"note: {note}"), err=True))
    handler = logging.StreamHandler(SimpleNamespace(write=say))
    handler.terminator = ""
    logger = logging.getLogger("sdp_steering")
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        say(str(message)) if category is InputWarning else usual(message, category, *place, **more)

    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(action="always", category=InputWarning):
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _stop(status: int, message: Any) -> int:
    click.echo(wrapped(message), err=True)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # for module:function; last, so that it shadows nothing
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        with _showing_notes():
            return int(commands.main(arguments, "sdp-steering", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except click.Abort:
        return _stop(INTERRUPTED, "Interrupted. A run with --out resumes from the same command.")
    except Infeasible as error:
        return _stop(FINDING, f"infeasible: {error}")
    except SolverFailed as error:
        return _stop(UNDECIDED, f"undecided: {error}")
    except (InvalidProblem, OSError) as error:
        return _stop(BAD_INPUT, f"error: {error}")
    except MemoryError:
        return _stop(BAD_INPUT, "error: Out of memory. Use a smaller model or a shorter horizon.")
