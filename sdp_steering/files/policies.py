"""Policy and solution files."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..judge.slips import is_transposed
from ..model.errors import InvalidProblem
from ..model.notes import collected
from ..model.policy import Policy, Solution, over_horizon
from ..model.problem import Problem
from ..model.validation import numeric
from . import matrices
from .axes import Arrays, Stacks, settle, time_axis, turned
from .keys import Keys
from .tables import PathLike, about, read_table

# Beside the policy, what a solution file or a reference answer carries. The judge uses none of it.
_BESIDE_POLICY = ("method", "F", "cost", "kl", "sensitivity", "name", "constraints")
POLICY_KEYS = Keys(
    ["K", "v", "V", "filter_gains", "time_axis", "format", *_BESIDE_POLICY],
    newer=["constraints"],
    lookalikes=dict.fromkeys(("k", "ubar", "u_bar", "uff"), "the offset in u = Kx + v, rename it v"),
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

    with about(path), collected(f"{path}: "):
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


def solution_table(solution: Solution, time_last: bool) -> dict[str, Any]:
    def stored(table: dict[str, Any]) -> dict[str, Any]:
        stacks = {key: X for key, X in table.items() if isinstance(X, np.ndarray) and X.ndim > 1 and time_last}
        return {key: value for key, value in table.items() if value is not None} | turned(stacks)

    policy = stored({field.name: getattr(solution.policy, field.name) for field in fields(Policy)})
    table = {"method": solution.method, **policy, "F": solution.F, "cost": solution.cost, "kl": solution.kl}
    if solution.constraints:
        table["constraints"] = [stored(vars(report)) for report in solution.constraints]
    return table | ({"time_axis": "last"} if time_last else {})
