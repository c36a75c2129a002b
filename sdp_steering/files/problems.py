"""Problem, policy and solution files."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..judge.slips import is_transposed
from ..model import constraints
from ..model.errors import InputWarning, InvalidProblem
from ..model.policy import Policy, Solution, over_horizon
from ..model.problem import LABELS, STACKS, Problem
from ..model.validation import brief, numeric
from . import matrices, text
from .axes import Arrays, Stacks, settle, time_axis
from .formats import write_table
from .keys import Keys
from .tables import PathLike, about, read_table

_FIELDS = [field.name for field in fields(Problem)]
_FORMAT_2 = _FIELDS[_FIELDS.index("drift") :]
_RENAME = "rename it {} and add format = 2"
PROBLEM_KEYS = Keys(
    [*_FIELDS, "time_axis", "time_varying", "format"],
    {"eps": "epsilon", "ε": "epsilon", "horizon": "N", "sigmaf": "SigmaN", "muf": "muN"},
    _FORMAT_2,
    {
        **dict.fromkeys(("D", "G", "Dk", "Gk"), f"the noise matrix, {_RENAME.format('noise_matrix')}"),
        **dict.fromkeys(("d", "dk", "c"), f"a constant in the dynamics, {_RENAME.format('drift')}"),
        **dict.fromkeys(("r", "xref", "x_ref", "ref"), f"the path to track, {_RENAME.format('reference')}"),
        **dict.fromkeys(("Qf", "Q_f"), f"a terminal weight, {_RENAME.format('QN')}"),
        **dict.fromkeys(("x0", "x_0"), "the mean of the start, rename it mu0"),
        **dict.fromkeys(("xf", "xN", "x_f", "x_N"), "the mean of the target, rename it muN"),
        "S": f"the cross weight, {_RENAME.format('cross_weight')}",
        "C": f"what is measured, {_RENAME.format('measurement_matrix')}",
        "E": f"what the target is on, {_RENAME.format('outputs')}",
    },
)
# Beside the policy, what a solution file or a reference answer carries. The judge uses none of it.
_BESIDE_POLICY = ("method", "F", "cost", "kl", "sensitivity", "name", "constraints")
POLICY_KEYS = Keys(
    ["K", "v", "V", "filter_gains", "time_axis", "format", *_BESIDE_POLICY],
    newer=["constraints"],
    lookalikes=dict.fromkeys(("k", "ubar", "u_bar", "uff"), "the offset in u = Kx + v, rename it v"),
)
_CONSTRAINT_KEYS = Keys([field.name for field in fields(constraints.Constraint)])


def _word(value: Any) -> Any:
    return value.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(value, str) else value


def _constraint(index: int, item: Any) -> Any:
    if not isinstance(item, dict):
        return item
    try:
        table = _CONSTRAINT_KEYS.select(item)
        return {key: _word(x) if key in ("kind", "on") else matrices.from_text(key, x) for key, x in table.items()}
    except InvalidProblem as error:
        raise InvalidProblem(f"constraints[{index}]: {error}") from None


def _constraints(value: Any) -> Any:
    if isinstance(value, str):  # as an .npz holds them
        value = text.parse_json(value)
    listed = [value] if isinstance(value, dict) else value
    return [_constraint(*pair) for pair in enumerate(listed)] if isinstance(listed, list | tuple) else value


def load(path: PathLike) -> Problem:
    """A problem from a JSON, TOML, YAML, .npz or .mat file.

    It warns, with InputWarning, of a variable in a .mat file that was not read and could change the problem.
    """
    with about(path):
        table = read_table(path, PROBLEM_KEYS)
        special = (*STACKS, *LABELS, "terminal", "constraints")
        rest = {key: matrices.from_text(key, table[key]) for key in _FIELDS if key in table and key not in special}
        rest |= {key: table[key] for key in LABELS if key in table}
        rest |= {
            "terminal": _word(table.get("terminal", "equal")),
            "constraints": _constraints(table.get("constraints")),
        }
        stacks, axis = Stacks(table, STACKS), time_axis(table)
        if may_have_lost_axes := Path(path).suffix.lower() == ".mat" and axis != "last":
            _declare_stacks(path, table, stacks)
        readings = (
            [stacks.last]
            if axis == "last"
            else [stacks.first]
            if axis or not stacks.moved
            else [stacks.first, stacks.last]
        )
        tiers: list[Iterable[Arrays]] = [readings, stacks.mixed(turning=False) if may_have_lost_axes else ()]
        blank: dict[str, Any] = {"A": None, "B": None}
        return settle(
            stacks, tiers, lambda arrays: Problem(**{**blank, **arrays, **rest}), lambda a, b: a.digest == b.digest
        )


def _declare_stacks(path: PathLike, table: dict[str, Any], stacks: Stacks) -> None:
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
    if "format" in table and not any(X.ndim == 3 for X in stacks.first.values()):
        stacks.declare(["B"])  # we write time_axis only beside a stack, and no other key is one
    else:
        warnings.warn(
            f"{path}: B has shape {B.shape}, and is read as one matrix with {len(B)} inputs. If it is one column "
            "for each step, add the variable time_varying = 'B'.",
            InputWarning,
            stacklevel=2,
        )


def load_policy(path: PathLike, problem: Problem) -> Policy:
    """The policy in a solution file, or in any file with K and optionally v and V. `problem` gives the shapes."""

    def build(arrays: Arrays) -> Policy:
        policy = Policy(**arrays)
        if is_transposed(policy, problem.N, problem.n, problem.m):  # left as it is, for the audit to name
            over_horizon(replace(policy, K=policy.K.mT), problem)
            return policy
        return over_horizon(policy, problem)

    def same(a: Policy, b: Policy) -> bool:
        return all(np.array_equal(getattr(a, field.name), getattr(b, field.name)) for field in fields(Policy))

    with about(path):
        table = read_table(path, POLICY_KEYS)
        if "K" not in table:
            raise InvalidProblem("It has no K. A policy needs the gains K, and may have v and V.")
        # A single input's gains fit in a plain matrix, whose time axis needs settling too.
        flat = problem.m == 1 and problem.N > 1 and problem.n > 1 and _is_matrix(table["K"], problem)
        stacks, axis = Stacks(table, {"K": 2 if flat else 3, "v": 2, "V": 3, "filter_gains": 3}), time_axis(table)
        tiers: list[Iterable[Arrays]] = [[stacks.first, stacks.last], stacks.mixed(turning=True)]
        if axis:
            tiers = [[stacks.last]] if axis == "last" else [[stacks.first], stacks.mixed(turning=False)]
        elif "format" in table or "sensitivity" in table:  # ours, unless some of it has been permuted since
            tiers = [[stacks.first], stacks.mixed(turning=False), stacks.mixed(turning=True)]
        return settle(stacks, tiers, build, same)


def _is_matrix(K: Any, problem: Problem) -> bool:
    shapes = (problem.N, problem.n), (problem.n, problem.N)
    return not isinstance(K, tuple) and numeric("K", matrices.from_text("K", K)).shape in shapes


def needs_format_2(table: Mapping[str, Any]) -> bool:
    return bool(table.keys() & _FORMAT_2) or table.get("terminal", "equal") not in ("equal", "at-most")


def problem_file(problem: Problem) -> dict[str, Any]:
    return {"format": 2 if needs_format_2(problem.given) else 1, **problem_table(problem)}


def _varying(table: Mapping[str, Any], dimensions: Mapping[str, int]) -> list[str]:
    return [key for key, axes in dimensions.items() if np.ndim(table.get(key, 0)) == axes]


def problem_table(problem: Problem) -> dict[str, Any]:
    table = dict(problem.given)
    if problem.constraints:
        table["constraints"] = [constraints.table(constraint) for constraint in problem.constraints]
    if _varying(table, STACKS):
        table["time_axis"] = "first"
    return table


def _solution_table(solution: Solution) -> dict[str, Any]:
    policy = {field.name: X for field in fields(Policy) if (X := getattr(solution.policy, field.name)) is not None}
    table = {"method": solution.method, **policy, "F": solution.F, "cost": solution.cost, "kl": solution.kl}
    if solution.constraints:
        table["constraints"] = [
            {k: x for k, x in vars(report).items() if x is not None} for report in solution.constraints
        ]
    return {"format": 2 if solution.constraints or "filter_gains" in policy else 1, **table}


def save(value: Problem | Solution, path: PathLike, *, time_axis: str = "first") -> None:
    """Write a problem or a solution as JSON, TOML, YAML, .npz or .mat, by the name's ending.

    With `time_axis="last"`, step k of a stack is K(:,:,k), as MATLAB users expect.
    """
    if time_axis not in ("first", "last"):
        raise InvalidProblem(f'time_axis is {brief(time_axis)}; it must be "first" or "last".')
    if isinstance(value, Problem):
        table = problem_file(value)
        varying = _varying(table, STACKS)
    elif isinstance(value, Solution):
        table = _solution_table(value)
        varying = _varying(table, {"K": 3, "v": 2, "V": 3, "filter_gains": 3})
    else:
        raise InvalidProblem(f"save takes a Problem or a Solution, not a {type(value).__name__}.")
    if varying and time_axis == "last":
        table |= {key: np.moveaxis(table[key], 0, -1) for key in varying} | {"time_axis": "last"}
    elif varying and isinstance(value, Problem) and Path(path).suffix.lower() == ".mat":
        table["time_varying"] = " ".join(varying)
    write_table(table, path)
