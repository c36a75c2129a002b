"""Proposition 4. From 0 to 0, the controller of Section V produces the pinned process: its covariances are
P̃(k,s) = P_kΦ(s,k)' − P_kΦ(N,k)'P_N⁻¹Φ(N,s)P_s."""

import closed_form
from closed_form.arithmetic import inv

from ..model.problem import Problem
from ..model.views import target_covariance
from ..numerics.recursions import covariances
from ._hypotheses import INVERTIBLE_A, REACHABLE, SETTING
from ._routes import mismatch, pinned, pinned_kernels
from ._statement import statement


@statement("Proposition 4", *SETTING, INVERTIBLE_A, REACHABLE)
def residual(problem: Problem) -> float:
    """The controlled recursion against the Schur complement. Both are Markov, so s = k and s = k + 1 decide."""
    A, B, zero = problem.A, problem.B, target_covariance(problem) * 0
    closed, _, noise = pinned_kernels(A, B)
    controlled = covariances(closed, zero, noise)
    P = covariances(A, zero, B @ B.mT)
    with_end = P @ closed_form.transitions(A).mT
    regression = with_end @ inv(P[-1])
    same_step = P - regression @ with_end.mT
    next_step = P[:-1] @ A.mT - regression[:-1] @ with_end[1:].mT
    scale = same_step if problem.N * problem.m > 2 * problem.n else P  # few inputs may leave no freedom at all
    library = mismatch(pinned(problem, between_means=False).covariance, same_step, scale)
    return max(library, mismatch(controlled, same_step, scale), mismatch(controlled[:-1] @ closed.mT, next_step, scale))
