"""The plan of a mixture: a transport problem over the pairs' costs, solved by HiGHS."""

import math
from typing import Any

import numpy as np

from ..model import SolverFailed
from ..numerics import EPS, Array, Mask

# HiGHS's tolerances are absolute, and these are the tightest that it takes.
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
# With this total mass, that tolerance is a few dozen roundings of a weight.
_MASS = 2.0**14
# A cycle through a pair whose reduced cost is this many times the worst violation cannot pay.
_IRRELEVANT = 1e6
# Each round gains about ten digits on the reduced costs.
_ROUNDS = 5


def best_plan(costs: Array, weights0: Array, weightsN: Array) -> Array | None:
    """The cheapest plan with these margins on the pairs of finite cost, or None if there is none.

    The costs may span more digits than HiGHS resolves, so it runs again on the exact reduced costs: iterative
    refinement, as in Gleixner, Steffy and Wolter.
    """
    allowed = np.isfinite(costs)
    if not allowed.any():
        return None
    starts, targets = allowed.nonzero()
    margins = _incidence(allowed, 1).T
    reduced = costs[allowed]
    terms = [reduced]
    sizes = np.abs(reduced)
    scale = float(sizes.max()) or 1.0
    for _ in range(_ROUNDS):
        objective = np.minimum(reduced / scale, _IRRELEVANT)
        found = _highs(objective, A_eq=margins, b_eq=_MASS * np.concatenate([weights0, weightsN]))
        if found is None:
            return None
        duals = scale * found.eqlin.marginals
        used = found.x > _OPTIONS["primal_feasibility_tolerance"]
        terms += [-duals[starts], -duals[len(costs) + targets]]
        reduced = np.array([math.fsum(column) for column in np.transpose(terms)])
        violation = np.where(used, np.abs(reduced), -reduced)
        if (violation <= 64 * EPS * sizes).all():
            break
        scale = float(violation.max())
    plan = np.zeros(costs.shape)
    plan[allowed] = np.where(used, found.x / _MASS, 0.0)
    return plan


def overloaded_starts(allowed: Mask, weights0: Array, weightsN: Array) -> tuple[int, ...]:
    """The starts that most outweigh all the targets that they are allowed to reach: a minimum cut."""
    # A start that is chosen takes with it each target that it may reach.
    follows = _incidence(allowed, -1)
    gain = _MASS * np.concatenate([-weights0, weightsN])
    found = _highs(gain, A_ub=follows, b_ub=np.zeros(allowed.sum()), bounds=(0, 1))
    return tuple(np.flatnonzero((found.x[: len(weights0)] > 0.5) & (weights0 > 0)).tolist())


def _incidence(allowed: Mask, sign: int) -> Any:
    """A sparse row for each allowed pair, with 1 at its start and `sign` at its target. The starts come first."""
    from scipy import sparse

    starts, targets = allowed.nonzero()
    nodes = sparse.eye_array(sum(allowed.shape), format="csr")
    return nodes[starts] + sign * nodes[len(allowed) + targets]


def _highs(objective: Array, **constraints: Any) -> Any:
    from scipy import optimize

    found = optimize.linprog(objective, method="highs-ds", options=_OPTIONS, **constraints)
    if found.status not in (0, 2):
        raise SolverFailed(f"HiGHS found no plan: {found.message}")
    return found if found.status == 0 else None
