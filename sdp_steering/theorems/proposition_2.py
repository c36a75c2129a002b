"""Proposition 2. If P and Q solve the coupled Lyapunov equations and I + B'Q⁻¹B ≻ 0, then Π = Q⁻¹ gives the
optimal policy: it solves the Riccati equation, and its covariances are Σ_k = ε(P_k⁻¹ + Q_k⁻¹)⁻¹."""

import closed_form
from closed_form.arithmetic import inv

from ..model.problem import Problem
from ..model.views import target_covariance
from ..numerics.recursions import covariances
from ._hypotheses import PROPOSITION_2
from ._routes import minus_branch, mismatch, printed_policy, stepwise
from ._statement import statement


@statement("Proposition 2", *PROPOSITION_2)
def residual(problem: Problem) -> float:
    """P and Q run forward, against the Riccati sweep backward from Q_N⁻¹ and the covariances of its policy."""
    B, epsilon = problem.B, problem.epsilon
    P, Q = minus_branch(problem)
    Pi = inv(Q)
    sweep = closed_form.riccati_sweep(problem.A, B, Pi[-1])
    Sigma = covariances(sweep.closed_loop, problem.Sigma0, B @ inv(sweep.H) @ B.mT * epsilon)
    claimed = inv(inv(P) + Pi) * epsilon
    K, V = printed_policy(problem)
    # A gain may be zero, so it is judged by the closed loop that it gives.
    policy = max(mismatch(problem.A + B @ K, sweep.closed_loop), stepwise(V, inv(sweep.H) * epsilon))
    return max(
        policy, stepwise(sweep.Pi, Pi), stepwise(claimed, Sigma), mismatch(Sigma[-1], target_covariance(problem))
    )
