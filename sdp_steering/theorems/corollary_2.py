"""Corollary 2. Corollary 1's policy is optimal when only the means and covariances of x_0 and x_N are given."""

import closed_form

from ..model.problem import Problem
from ..model.tolerances import DEFAULT
from ..model.views import target_covariance
from ._hypotheses import PROPOSITION_3
from ._routes import from_atoms, mismatch, printed_policy, sdp_optimum, some_means, stable_error
from ._statement import statement


@statement("Corollary 2", *PROPOSITION_3)
def residual(problem: Problem) -> float:
    """From a discrete law the policy lands and attains the SDP's value, which bounds every law with these moments."""
    (K, V), (mu0, muN) = printed_policy(problem), some_means(problem)
    u, mu = closed_form.mean_steering(problem.A, problem.B, mu0, muN)
    mean, Sigma, cost = from_atoms(problem, K, u - (K @ mu[:-1, :, None])[..., 0], V, mu0)
    optimum = sdp_optimum(problem, with_means=True)
    landing = max(mismatch(mean, muN, target_covariance(problem)), mismatch(Sigma, target_covariance(problem)))
    # The stable policy is the same one, so it attains that value too. It is held to the policy's tolerance.
    stable = stable_error(problem, with_means=True) * DEFAULT.cost / DEFAULT.policy
    return max(landing, stable, abs(cost - optimum.cost) / optimum.cost_scale)
