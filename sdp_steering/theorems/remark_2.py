"""Remark 2. The same policy is optimal when only the means (zero) and covariances of x_0 and x_N are given."""

from ..model.problem import Problem
from ..model.views import target_covariance
from ._hypotheses import PROPOSITION_2
from ._routes import from_atoms, mismatch, printed_policy, sdp_optimum
from ._statement import statement


@statement("Remark 2", *PROPOSITION_2)
def residual(problem: Problem) -> float:
    """From a discrete law the policy lands and attains the SDP's value, which bounds every law with these moments."""
    K, V = printed_policy(problem)
    _, Sigma, cost = from_atoms(problem, K, K[..., 0] * 0, V, problem.mu0 * 0)
    optimum = sdp_optimum(problem, with_means=False)
    return max(mismatch(Sigma, target_covariance(problem)), abs(cost - optimum.cost) / optimum.cost_scale)
