"""Corollary 2. Corollary 1's policy is optimal when only the means and covariances of x_0 and x_N are given."""

from closed_form import mean_steering

from ..model.problem import Problem
from ._hypotheses import PROPOSITION_3
from ._routes import from_atoms, mismatch, printed_policy, sdp_optimum, some_means
from ._statement import statement


@statement("Corollary 2", *PROPOSITION_3)
def residual(problem: Problem) -> float:
    """From a discrete law the policy lands and attains the SDP's value, which bounds every law with these moments."""
    (K, V), (mu0, muN) = printed_policy(problem), some_means(problem)
    u, mu = mean_steering(problem.A, problem.B, mu0, muN)
    mean, Sigma, cost = from_atoms(problem, K, u - (K @ mu[:-1, :, None])[..., 0], V, mu0)
    optimum = sdp_optimum(problem, with_means=True)
    landing = max(mismatch(mean, muN, problem.SigmaN), mismatch(Sigma, problem.SigmaN))
    return max(landing, abs(cost - optimum.cost) / (optimum.scales.spread_cost + optimum.scales.mean_cost))
