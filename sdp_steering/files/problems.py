"""Problem files, and the public verbs that read and write problems, policies and solutions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..mixtures.problem import ENDS, MixtureProblem
from ..model import (
    FIELDS,
    KEY,
    STACKS,
    BaseProblem,
    InvalidProblem,
    Policy,
    Problem,
    Solution,
    Table,
    choice,
    note,
    numeric,
    present,
    set_notes,
    spelling,
    varying,
)
from ..model import table as table_of
from ..nonlinear.model import FILE_KEYS, NonlinearProblem
from . import lists, policies
from . import time_axis as axes
from .keys import Keys, parsed
from .policies import load_policy as load_policy
from .reading import PathLike, about, read_table, version_of
from .writing import write_table

_FIELDS = [*FIELDS, *ENDS]
# In a workspace these often mean something else. No stray variable is called multiplicative_noise.
_BEYOND_FORMAT_1 = [key for key in _FIELDS[_FIELDS.index("drift") :] if key != KEY]
_OWN = ("time_axis", "time_varying", "format")
_STACKS = STACKS | {"guess_states": 2, "guess_inputs": 2}
# Apart from a linear problem's, whose workspace often holds a dt of its own.
_NONLINEAR_KEYS = Keys(
    [*FILE_KEYS, *(key for key in _FIELDS if key not in ("A", "B", "drift", *ENDS)), *_OWN],
    spelling.ALIASES,
    lookalikes=spelling.IN_A_PROBLEM,
)
PROBLEM_KEYS = Keys([*_FIELDS, *_OWN], spelling.ALIASES, _BEYOND_FORMAT_1, spelling.IN_A_PROBLEM, _NONLINEAR_KEYS)


def problem_from_table(table: Mapping[str, Any], step: Any = None) -> Any:
    """The problem of whichever class has these keys. Time is on the first axis, as in `problem_table`."""
    keys = {key: value for key, value in table.items() if key not in _OWN}
    if "inputs" in keys:
        return NonlinearProblem.from_table(keys, step)
    return (MixtureProblem if keys.keys() & ENDS else Problem)(keys.pop("A", None), keys.pop("B", None), **keys)


def load(path: PathLike, *, step: Any = None, rate: Any = None) -> Any:
    """A problem from a JSON, TOML, YAML, .npz or .mat file: a Problem, or with weights a MixtureProblem.

    A file holds no code, so a NonlinearProblem needs its function. That is `step`, which is taken for the rate if the
    file has dt; or `rate`, to say so. A linear problem ignores it.

    It warns, with InputWarning, of a variable in a .mat file that was not read and could change the problem. The
    problem keeps such remarks as its `notes`, and verdicts repeat them.
    """
    step = step if rate is None else {"rate": rate} | ({"step": step} if step else {})
    with about(path) as notes:
        table = parsed(read_table(path, PROBLEM_KEYS))
        if step is not None and not table.keys() & {"A", "inputs"}:
            raise InvalidProblem("The problem has no inputs; give the number of entries of u.")
        if step is not None and "A" in table:
            note("The file has A and B, so the dynamics that were named are not used.")
        constraints, terms = (lists.take(table, listing, PROBLEM_KEYS) for listing in ("constraints", KEY))
        axis = axes.stated(table)
        table |= {key: _components_first(key, table[key]) for end, (_, key) in ENDS.items() if {end, key} <= {*table}}
        if may_pad := Path(path).suffix.lower() == ".mat" and axis != "last":
            table |= {key: tuple(table[key][..., None]) for key in _stacks_of_columns(table)}
        problem = axes.read(
            table, _STACKS, lambda keys: problem_from_table(keys, step), axis, lambda found: found.digest, may_pad
        )
        if constraints or terms:
            problem = lists.added(problem, constraints, terms, axis, version_of(table))
    set_notes(problem, *notes, *problem.notes)
    return problem


def _components_first(key: str, value: Any) -> Any:
    """MATLAB stacks a mixture's covariances as Sigma(:,:,i). Their symmetry tells which way a stack lies."""
    if not isinstance(value, np.ndarray) or (X := numeric(key, value)).ndim != 3:
        return value

    def asymmetry(Y: Any) -> float:
        return float(np.abs(Y - Y.mT).max()) if Y.shape[1] == Y.shape[2] else np.inf

    return min(X, np.moveaxis(X, -1, 0), key=asymmetry)


def _stacks_of_columns(table: Table) -> list[str]:
    """Where N = n, a single input's B that varies with time has come back from MATLAB as a square matrix."""
    stacks = [key for key in table if _STACKS.get(key) == 3]
    flat = [key for key in stacks if isinstance(table[key], np.ndarray) and table[key].ndim == 2]
    if isinstance(listed := table.get("time_varying"), str):
        return [key for key in listed.split() if key in flat]
    if (
        "time_axis" in table
        and "B" in flat
        and (B := table["B"].shape) == (*np.ravel(table.get("N", 0)),) * 2 != (1, 1)
    ):
        if version_of(table) in (1, 2) and flat == stacks:
            return ["B"]  # those formats have time_axis only beside a stack, and no other key is one
        note(
            f"B has shape {B}, and is read as one matrix. If it is one column for each step, add the variable "
            "time_varying = 'B'."
        )
    return []


def problem_table(problem: Any, axis: str = "first", matlab: bool = False) -> Table:
    given = dict(problem.given)
    table = axes.stored(given, _STACKS, axis)
    stacks = list(varying(given, _STACKS))
    # Steps that were written in terms of N are stored so.
    given["constraints"] = [
        present(table_of(one) | {"steps": getattr(one.steps, "text", one.steps)}) for one in problem.constraints
    ]
    for listing in filter(given.get, ("constraints", KEY)):
        table[listing] = [axes.stored(item, lists.stack_axes(item), axis, matlab) for item in given[listing]]
        stacks += [listing] * any(varying(item, lists.stack_axes(item)) for item in given[listing])
    if KEY in table or any(one.kind == "keep-out" and one.radius is None for one in problem.constraints):
        table["format"] = 4
    if stacks or axis == "last":
        table["time_axis"] = axis
    if stacks and matlab and axis == "first":
        table["time_varying"] = " ".join(stacks)
    return table


def save(value: Any, path: PathLike, *, time_axis: str = "first") -> None:
    """Write a problem, a solution or a policy as JSON, TOML, YAML, .npz or .mat, by the name's ending.

    With `time_axis="last"`, step k of a stack is K(:,:,k), as MATLAB users expect.
    """
    choice("time_axis", time_axis, ("first", "last"))
    if isinstance(value, BaseProblem):
        table = problem_table(value, time_axis, Path(path).suffix.lower() == ".mat")
    elif isinstance(value, Solution):
        table = policies.solution_table(value, time_axis)
    elif isinstance(value, Policy):
        table = policies.policy_table(value, time_axis)
    else:
        raise InvalidProblem(f"save takes a problem, a Solution or a Policy, not a {type(value).__name__}.")
    write_table({"format": 3, **table}, path)
