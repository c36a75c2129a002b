"""Policy and solution files."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..judge import is_transposed
from ..mixtures.problem import MixturePolicy, MixtureProblem, MixtureSolution
from ..model import (
    LAW,
    InvalidProblem,
    Policy,
    Problem,
    Shape,
    Solution,
    Table,
    history,
    numeric,
    over_horizon,
    present,
    with_history,
)
from ..nonlinear.model import linear_part
from ..numerics import Array
from . import time_axis
from .keys import Keys, parsed
from .reading import PathLike, about, read_table
from .writing import plain

# Beside the policy, what a solution file or a reference answer carries. The judge uses none of it.
_BESIDE_POLICY = ("format", "method", "F", "cost", "kl", "lower_bound", "sensitivity", "name", "constraints")
POLICY_KEYS = Keys(
    [*LAW, "time_axis", *_BESIDE_POLICY],
    newer=["constraints", "lower_bound"],
    lookalikes=dict.fromkeys(("k", "ubar", "u_bar", "uff"), "the offset in u = Kx + v, rename it v"),
    otherwise=Keys([*history.History._fields, *_BESIDE_POLICY]),
)
_MIXTURE_KEYS = Keys(["plan", *POLICY_KEYS.names], newer=["constraints", "F", "sensitivity"])
# The arrays of a constraint's report have a time axis to move if they have this many axes or more.
_REPORT = {"margin": 2, "risk": 2, "multiplier": 2}


def load_policy(path: PathLike, problem: Any) -> Any:
    """The policy in a solution file, or in any file with K and optionally v and V. `problem` gives the shapes."""
    with about(path):
        table = read_table(path, _MIXTURE_KEYS if isinstance(problem, MixtureProblem) else POLICY_KEYS)
        law = parsed({key: value for key, value in table.items() if key not in ("time_axis", *_BESIDE_POLICY)})
        axis = time_axis.stated(table)
        if isinstance(problem, MixtureProblem):
            return _of_mixture(law, problem, axis == "last")
        if "gains" in law:
            _needed(law, "gains", "mean", "on")
            return with_history(history.validated_history(problem, **law), problem)
        return _markov(law, linear_part(problem), axis, is_ours="format" in table or "sensitivity" in table)


def _needed(table: Table, *keys: str) -> None:
    if missing := [key for key in keys if key not in table]:
        raise InvalidProblem(f"It has no {missing[0]}. A policy of this kind needs {', '.join(keys)}.")


def _markov(law: Table, problem: Problem, stated: str | None, is_ours: bool) -> Policy:
    def build(law: Table) -> Policy:
        policy = Policy(**law)
        if is_transposed(policy, N, n, m):  # left as it is, for the audit to name
            over_horizon(replace(policy, K=policy.K.mT), problem)
            return policy
        return over_horizon(policy, problem)

    _needed(law, "K")
    N, n, m = problem.B.shape
    # A single input's gains fit in a plain matrix, whose time axis must be decided too.
    stacks = LAW | {"K": 2} if m == 1 < min(N, n) and numeric("K", law["K"]).shape in ((N, n), (n, N)) else LAW
    # A file of ours has time first, unless some of it has been permuted since.
    axis = stated or ("first" if is_ours else None)
    return time_axis.read(
        law, stacks, build, axis, lambda policy: plain(vars(policy)), may_pad=axis == "first", may_mix=not stated
    )


def _of_mixture(table: Table, problem: MixtureProblem, is_last: bool) -> MixturePolicy:
    """Entry p of each stack belongs to the p-th entry of the plan that is not 0, counted row by row."""

    def shaped(key: str, shape: Shape, meaning: str) -> Array:
        # MATLAB drops and adds axes of length 1, so only the others must match.
        if (X := numeric(key, table[key])).squeeze().shape != tuple(n for n in shape if n != 1):
            raise InvalidProblem(f"{key} has shape {X.shape}; it must be {shape}, {meaning}.")
        return X.reshape(shape)

    _needed(table, "plan", "K")
    plan = shaped("plan", problem.shape, "starts by targets")
    N, n, m = problem.B.shape
    pairs = np.argwhere(plan > 0).tolist()
    sensors = 0 if problem.measurement_matrix is None else problem.measurement_matrix.shape[1]
    stacks = {}
    for key, shape in zip(LAW, ((m, n), (m,), (m, m), (n, sensors)), strict=True):
        if key in table:
            whole = (len(pairs), *shape, N) if is_last else (len(pairs), N, *shape)
            X = shaped(key, whole, "with one entry for each pair that has mass, row by row")
            stacks[key] = np.moveaxis(X, -1, 1) if is_last else X
    return MixturePolicy(
        plan, {(a, b): Policy(**{key: X[i] for key, X in stacks.items()}) for i, (a, b) in enumerate(pairs)}
    )


def policy_table(policy: Policy | MixturePolicy, axis: str) -> Table:
    if isinstance(policy, MixturePolicy):
        laws = [policy_table(each, axis) for each in policy.policies.values()]
        stacks = {key: np.array([law[key] for law in laws]) for key in LAW if all(key in law for law in laws)}
        return {"plan": policy.plan, **stacks, "time_axis": axis}
    if law := policy.history:  # its steps are blocks of rows, so it has no time axis
        return law._asdict() | {"format": 4, "mean": law.mean.ravel(), "design_model": np.vstack([*law.design_model])}
    table = time_axis.stored(present(vars(policy)), LAW, axis)
    return table | {"time_axis": axis} if axis == "last" else table


def solution_table(solution: Solution, axis: str) -> Table:
    table = {"method": solution.method, **policy_table(solution.policy, axis), "cost": solution.cost, "kl": solution.kl}
    if isinstance(solution, MixtureSolution):
        return table | {"lower_bound": solution.lower_bound}
    if solution.constraints:
        table["constraints"] = [
            time_axis.stored(present(vars(report)), _REPORT, axis) for report in solution.constraints
        ]
    return table | {"F": solution.F}
