"""The `scs` method: the cvxpy model in well-scaled coordinates, solved by SCS to convergence and left as it comes."""

import numpy as np

from ...model import Answer, Problem, SolverFailed
from .coordinates import scaled
from .model import Model

_TOLERANCE = 1e-9
# Limits on the work, so that a problem that SCS finds hard costs seconds and not minutes.
_ITERATIONS, _ROUNDS = 10_000, 20
# A residual is of one scaled stage. Over a horizon it grows to at most this many times as much in the answer.
_GROWTH = 1e3
# An answer that is known no better than this says nothing of the others.
_USELESS = 3e-2
# Tangents have settled when they move by less than this.
_SETTLED = 1e-5
# On this block-banded system QDLDL factors several times faster than the MKL backend that SCS prefers.
_SETTINGS = {"eps_abs": _TOLERANCE, "eps_rel": _TOLERANCE, "max_iters": _ITERATIONS, "linear_solver": "qdldl"}


def solve_with_scs(problem: Problem) -> Answer:
    with np.errstate(all="ignore"):
        try:
            coordinates = scaled(problem)
        except np.linalg.LinAlgError:
            raise SolverFailed("no guess to scale the SDP by: the LQR sweep breaks down in float64") from None
    policy, F, stats, *_ = Model(problem, coordinates).settle("SCS", _SETTLED, _ROUNDS, converged=True, **_SETTINGS)
    # The relative error that SCS's own residual allows. The objective was scaled by the guess's level, so at a smaller
    # ε the residual says that much less of V. With no entropy the objective is not strictly convex, and the policy is
    # known only to the square root.
    grown = _GROWTH * max(stats["residual"], _TOLERANCE)
    error = grown * coordinates.cost_unit / problem.epsilon if problem.epsilon else grown**0.5
    if (accuracy := float(max(error, _GROWTH**0.5 * stats.get("tangents_moved", 0.0)))) > _USELESS:
        raise SolverFailed(f"its residual supports an accuracy of only {accuracy:.0e}")
    return Answer(policy, F, stats | {"accuracy": accuracy})
