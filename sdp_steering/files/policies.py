"""Policy and solution files."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..judge.slips import is_transposed
from ..model import history
from ..model.errors import InvalidProblem
from ..model.notes import collected
from ..model.policy import LAW, Policy, Solution, over_horizon, with_history
from ..model.problem import Problem
from ..model.validation import numeric
from . import matrices
from .axes import Arrays, Stacks, settle, time_axis, turned
from .keys import Keys, word
from .tables import PathLike, about, read_table

# Beside the policy, what a solution file or a reference answer carries. The judge uses none of it.
_BESIDE_POLICY = ("method", "F", "cost", "kl", "sensitivity", "name", "constraints")
POLICY_KEYS = Keys(
    ["K", "v", "V", "filter_gains", "time_axis", "format", *_BESIDE_POLICY],
    newer=["constraints"],
    lookalikes=dict.fromkeys(("k", "ubar", "u_bar", "uff"), "the offset in u = Kx + v, rename it v"),
    otherwise=Keys([*history.History._fields, "format", *_BESIDE_POLICY]),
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
        return all(np.array_equal(getattr(a, key), getattr(b, key)) for key in LAW)

    with about(path), collected(f"{path}: "):
        table = read_table(path, POLICY_KEYS)
        if "gains" in table:
            return _on_history(table, problem)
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


def _on_history(table: dict[str, Any], problem: Problem) -> Policy:
    if missing := [key for key in ("mean", "on") if key not in table]:
        raise InvalidProblem(f"It has no {missing[0]}. A policy on the history needs gains, mean and on.")
    gains, mean, model = (matrices.from_text(key, table.get(key)) for key in ("gains", "mean", "design_model"))
    return with_history(history.validated(problem, gains, mean, word(table["on"]), model), problem)


def _is_matrix(K: Any, problem: Problem) -> bool:
    shapes = (problem.N, problem.n), (problem.n, problem.N)
    return not isinstance(K, tuple) and numeric("K", matrices.from_text("K", K)).shape in shapes


def _stored(table: dict[str, Any], time_last: bool) -> dict[str, Any]:
    stacks = {key: X for key, X in table.items() if isinstance(X, np.ndarray) and X.ndim > 1 and time_last}
    return {key: value for key, value in table.items() if value is not None} | turned(stacks)


def policy_table(policy: Policy, time_last: bool) -> dict[str, Any]:
    if law := policy.history:  # its steps are blocks of rows, so it has no time axis
        return law._asdict() | {"format": 4, "mean": law.mean.ravel(), "design_model": np.vstack(law.design_model)}
    stacks = {key: X for key, axes in LAW.items() if (X := getattr(policy, key)) is not None and X.ndim == axes}
    table = _stored({key: getattr(policy, key) for key in LAW}, False) | _stored(stacks, time_last)
    return table | {"time_axis": "last"} if time_last else table


def solution_table(solution: Solution, time_last: bool) -> dict[str, Any]:
    table = {"method": solution.method, **policy_table(solution.policy, time_last)}
    table |= {"F": solution.F, "cost": solution.cost, "kl": solution.kl}
    if solution.constraints:
        table["constraints"] = [_stored(vars(report), time_last) for report in solution.constraints]
    return table
