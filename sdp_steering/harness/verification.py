"""Checks the proofs and witnesses that a run has stored, with no solver."""

from collections.abc import Iterator
from typing import Any

from ..checks.proving import rejection
from ..files.runs import Entry, Run
from ..judge.infeasibility import verify_witness
from ..judge.infeasibility.witness import Witness
from ..model.errors import InvalidProblem
from ..model.problem import Problem


def _rejection(entry: Entry) -> str | None:
    try:
        problem = Problem(**{key: value for key, value in entry["problem"].items() if key != "time_axis"})
        if entry.get("witness"):
            stored: dict[str, Any] = {
                key: float("inf") if value is None and key in ("asked", "reachable") else value
                for key, value in entry["witness"].items()
            }
            return None if verify_witness(problem, Witness(**stored)) else "its witness does not hold"
        return rejection(problem, entry["proof"]["data"])
    except (InvalidProblem, TypeError, AttributeError, KeyError, ValueError):
        return "its record is damaged"


def verified(run: Run) -> Iterator[tuple[str, str | None]]:
    """The name of each instance that has a proof or a witness, and why that is rejected, if it is."""
    for entry in run:
        if entry.get("witness") or (isinstance(entry.get("proof"), dict) and entry["proof"].get("data")):
            yield entry["name"], _rejection(entry)
