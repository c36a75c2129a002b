"""A mixture's policy in a file: the plan, and K, v and V stacked over the pairs in use."""

from typing import Any

import numpy as np

from ..mixtures.problem import MixturePolicy, MixtureProblem, MixtureSolution, require_mixture_policy
from ..model.errors import InvalidProblem
from ..model.policy import LAW, Policy
from ..model.validation import numeric
from ..numerics.arrays import Array
from .axes import time_axis
from .keys import Keys
from .matrices import from_text
from .tables import PathLike, about, read_table

_KEYS = Keys(["plan", *LAW, "time_axis", "format", "method", "cost", "kl", "lower_bound", "name"])


def solution_table(solution: MixtureSolution, time_axis: str = "first") -> dict[str, Any]:
    """Entry p of each stack belongs to the p-th entry of the plan that is not 0, counted row by row."""
    policies = solution.policy.policies.values()
    table: dict[str, Any] = {"method": solution.method, "plan": solution.policy.plan}
    for key in LAW:
        if all(getattr(policy, key) is not None for policy in policies):
            stack = np.array([getattr(policy, key) for policy in policies])
            table[key] = np.moveaxis(stack, 1, -1) if time_axis == "last" else stack
    return table | {
        "time_axis": time_axis,
        "cost": solution.cost,
        "kl": solution.kl,
        "lower_bound": solution.lower_bound,
    }


def load_policy(path: PathLike, problem: MixtureProblem) -> MixturePolicy:
    with about(path):
        table = read_table(path, _KEYS)
        if missing := [key for key in ("plan", "K") if key not in table]:
            raise InvalidProblem(
                f"It has no {missing[0]}. A mixture's policy needs the plan, and K stacked over the pairs with mass."
            )
        plan = _shaped("plan", table["plan"], problem.shape, "starts by targets")
        pairs, N, n, m = [(int(i), int(j)) for i, j in np.argwhere(plan > 0)], problem.N, problem.n, problem.m
        sensors = problem.pair(0, 0).measurement_matrix
        shapes = {"K": (m, n), "v": (m,), "V": (m, m), "filter_gains": (n, 0 if sensors is None else sensors.shape[1])}
        stacks, meaning = {}, "with one entry for each pair that has mass, row by row"
        for key in (key for key in LAW if key in table):
            if time_axis(table) == "last":
                stacks[key] = np.moveaxis(_shaped(key, table[key], (len(pairs), *shapes[key], N), meaning), -1, 1)
            else:
                stacks[key] = _shaped(key, table[key], (len(pairs), N, *shapes[key]), meaning)
        laws = {pair: Policy(**{key: X[index] for key, X in stacks.items()}) for index, pair in enumerate(pairs)}
        policy = MixturePolicy(plan, laws)
        require_mixture_policy(problem, policy)
        return policy


def _shaped(name: str, value: Any, shape: tuple[int, ...], meaning: str) -> Array:
    """MATLAB drops and adds axes of length 1, so only the others must match."""
    X = numeric(name, from_text(name, value))
    if X.squeeze().shape != tuple(size for size in shape if size != 1):
        raise InvalidProblem(f"{name} has shape {X.shape}; it must be {shape}, {meaning}.")
    return X.reshape(shape)
