"""Proposition 2. If P and Q solve the coupled Lyapunov equations and I + B'Q⁻¹B ≻ 0, then Π = Q⁻¹ gives the
optimal policy: it solves the Riccati equation, and its covariances are Σ_k = ε(P_k⁻¹ + Q_k⁻¹)⁻¹."""

from closed_form import riccati_sweep
from closed_form.arithmetic import inv

from ..model.problem import Problem
from ..numerics.sweeps import covariances
from ._hypotheses import PROPOSITION_2
from ._routes import minus_branch, mismatch, stepwise
from ._statement import statement


@statement("Proposition 2", *PROPOSITION_2)
def residual(problem: Problem) -> float:
    """P and Q run forward, against the Riccati sweep backward from Q_N⁻¹ and the covariances of its policy."""
    B, epsilon = problem.B, problem.epsilon
    P, Q = minus_branch(problem)
    Pi = inv(Q)
    sweep = riccati_sweep(problem.A, B, Pi[-1])
    Sigma = covariances(sweep.closed_loop, problem.Sigma0, B @ inv(sweep.H) @ B.mT * epsilon)
    claimed = inv(inv(P) + Pi) * epsilon
    return max(stepwise(sweep.Pi, Pi), stepwise(claimed, Sigma), mismatch(Sigma[-1], problem.SigmaN))
