"""Corollary 1. With means, the optimal policy is Theorem 1's acting on x − μ_k, plus the least-effort input ū_k."""

import closed_form

from ..model.problem import Problem
from ..model.tolerances import DEFAULT
from ._hypotheses import PROPOSITION_3
from ._routes import from_optimum, printed_policy, sdp_optimum, some_means, stable_error
from ._statement import statement


@statement("Corollary 1", *PROPOSITION_3, tolerance=DEFAULT.policy)
def residual(problem: Problem) -> float:
    """The printed policy and the stable one, each against the SDP's."""
    K, V = printed_policy(problem)
    u, mu = closed_form.mean_steering(problem.A, problem.B, *some_means(problem))
    printed = from_optimum(sdp_optimum(problem, with_means=True), K, u - (K @ mu[:-1, :, None])[..., 0], V)
    return max(printed, stable_error(problem, with_means=True))
