"""Problem files, and the public verbs that read and write problems, policies and solutions."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..mixtures.problem import ENDS, MixtureProblem, MixtureSolution
from ..model import spelling
from ..model.errors import InvalidProblem
from ..model.notes import collected, note
from ..model.policy import Policy, Solution
from ..model.problem import LABELS, Problem
from ..model.stacks import STACKS
from ..model.validation import brief, flag, numeric
from ..nonlinear.model import FILE_KEYS, NonlinearProblem, linear_part
from . import constraints, matrices, mixtures, policies
from .axes import Arrays, Stacks, settle, time_axis, turned
from .formats import write_table
from .keys import Keys, word
from .tables import PathLike, about, read_table, version_of

_FIELDS = [*(field.name for field in fields(Problem)), *ENDS]
_BEYOND_FORMAT_1 = _FIELDS[_FIELDS.index("drift") :]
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


def load(path: PathLike, *, step: Any = None) -> Any:
    """A problem from a JSON, TOML, YAML, .npz or .mat file: a Problem, or with weights a MixtureProblem.

    A file holds no code, so a NonlinearProblem needs its function as `step`. A linear problem ignores it.

    It warns, with InputWarning, of a variable in a .mat file that was not read and could change the problem. The
    problem keeps such remarks as its `notes`, and verdicts repeat them.
    """
    unread: list[str] = []
    with about(path), collected(f"{path}: ") as notes:
        table = read_table(path, PROBLEM_KEYS, unread)
        if step is not None and not table.keys() & {"A", "inputs"}:
            raise InvalidProblem("The problem has no inputs; give the number of entries of u.")
        if step is not None and "A" in table:
            note("The file has A and B, so the dynamics that were named are not used.")
        items = constraints.listed(table.get("constraints"), PROBLEM_KEYS)
        keys, problem = _without_constraints(table, Path(path).suffix.lower() == ".mat", step)
        if items:
            sizes = problem.N, problem.n, problem.m
            keys["constraints"] = constraints.read(items, sizes, time_axis(table), version_of(table))
            problem = problem_from_table(keys, step)
    vars(problem)["notes"] = (*notes, *unread)
    return problem


def _without_constraints(table: dict[str, Any], matlab: bool, step: Any) -> tuple[dict[str, Any], Any]:
    """The keys in the one reading of their stacks that fits, and their problem."""
    special = (*_STACKS, *LABELS, *_OWN, "terminal", "constraints", "vectorized")
    rest = {key: matrices.from_text(key, value) for key, value in table.items() if key not in special}
    rest |= {key: table[key] for key in LABELS if key in table}
    rest |= {"vectorized": flag("vectorized", table["vectorized"])} if "vectorized" in table else {}
    rest["terminal"] = word(table.get("terminal", "equal"))
    rest |= {key: _components_first(key, rest[key]) for end, (_, key) in ENDS.items() if {end, key} <= rest.keys()}
    stacks, axis = Stacks(table, _STACKS), time_axis(table)
    if may_have_lost_axes := matlab and axis != "last":
        _declare_stacks(table, stacks)

    def build(arrays: Arrays) -> tuple[dict[str, Any], Any]:
        return arrays | rest, problem_from_table(arrays | rest, step)

    tiers: list[Iterable[Arrays]] = [stacks.plain(axis), stacks.mixed(turning=False) if may_have_lost_axes else ()]
    return settle(stacks, tiers, build, lambda a, b: bool(a[1].digest == b[1].digest))


def _components_first(key: str, value: Any) -> Any:
    """MATLAB stacks a mixture's covariances as Sigma(:,:,i). Their symmetry tells which way a stack lies."""
    if not isinstance(value, np.ndarray) or (X := numeric(key, value)).ndim != 3:
        return value

    def asymmetry(Y: Any) -> float:
        return float(np.abs(Y - Y.mT).max()) if Y.shape[1] == Y.shape[2] else np.inf

    return min(X, np.moveaxis(X, -1, 0), key=asymmetry)


def _declare_stacks(table: dict[str, Any], stacks: Stacks) -> None:
    """Where N = n, a single input's B that varies with time has come back from MATLAB as a square matrix."""
    if isinstance(listed := table.get("time_varying"), str):
        stacks.declare(listed.split())
        return
    B, N = stacks.first.get("B"), table.get("N", 0)
    if (
        B is None
        or "time_axis" not in table
        or B.shape != (len(B),) * 2
        or len(B) == 1
        or not np.array_equal(np.ravel(N), [len(B)])
    ):
        return
    if version_of(table) in (1, 2) and not any(X.ndim == 3 for X in stacks.first.values()):
        stacks.declare(["B"])  # those formats have time_axis only beside a stack, and no other key is one
    else:
        note(
            f"B has shape {B.shape}, and is read as one matrix with {len(B)} inputs. If it is one column for each "
            "step, add the variable time_varying = 'B'."
        )


def load_policy(path: PathLike, problem: Any) -> Any:
    """The policy in a solution file, or in any file with K and optionally v and V. `problem` gives the shapes."""
    if isinstance(problem, MixtureProblem):
        return mixtures.load_policy(path, problem)
    policy = policies.load_policy(path, linear_part(problem))
    if policy.history and isinstance(problem, NonlinearProblem):
        raise InvalidProblem(f"{path}: A policy on the history takes a linear Problem, not a NonlinearProblem.")
    return policy


def problem_table(problem: Any, time_last: bool = False, matlab: bool = False) -> dict[str, Any]:
    table = dict(problem.given)
    varying = [key for key, axes in _STACKS.items() if np.ndim(table.get(key, 0)) == axes]
    table |= turned({key: table[key] for key in varying if time_last})
    if problem.constraints:
        table["constraints"] = [constraints.stored(one, time_last, matlab) for one in problem.constraints]
        varying += ["constraints"] * any(map(constraints.varies, problem.constraints))
    if any(one.kind == "keep-out" and one.radius is None for one in problem.constraints):
        table["format"] = 4
    if varying or time_last:
        table["time_axis"] = "last" if time_last else "first"
    if varying and matlab and not time_last:
        table["time_varying"] = " ".join(varying)
    return table


def problem_file(problem: Any) -> dict[str, Any]:
    return {"format": 3, **problem_table(problem)}


def save(value: Any, path: PathLike, *, time_axis: str = "first") -> None:
    """Write a problem, a solution or a policy as JSON, TOML, YAML, .npz or .mat, by the name's ending.

    With `time_axis="last"`, step k of a stack is K(:,:,k), as MATLAB users expect.
    """
    if time_axis not in ("first", "last"):
        raise InvalidProblem(f'time_axis is {brief(time_axis)}; it must be "first" or "last".')
    if isinstance(value, Problem | MixtureProblem | NonlinearProblem):
        table = problem_table(value, time_axis == "last", Path(path).suffix.lower() == ".mat")
    elif isinstance(value, MixtureSolution):
        table = mixtures.solution_table(value, time_axis)
    elif isinstance(value, Solution):
        table = policies.solution_table(value, time_axis == "last")
    elif isinstance(value, Policy):
        table = policies.policy_table(value, time_axis == "last")
    else:
        raise InvalidProblem(f"save takes a problem, a Solution or a Policy, not a {type(value).__name__}.")
    write_table({"format": 3, **table}, path)
