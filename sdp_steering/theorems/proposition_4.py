"""Proposition 4. From 0 to 0, the controller of Section V produces the pinned process: its covariances are
P̃(k,s) = P_kΦ(s,k)' − P_kΦ(N,k)'P_N⁻¹Φ(N,s)P_s."""

import closed_form
from closed_form.arithmetic import inv

from ..numerics import covariances
from ._paper import PINNED, Case, mismatch, pinned_kernels, statement


@statement("Proposition 4", PINNED)
def residual(case: Case) -> float:
    """The controlled recursion against the Schur complement. Both are Markov, so s = k and s = k + 1 decide."""
    A = case.A
    B = case.B
    N, n, m = case.B.shape
    zero = case.SigmaN * 0
    closed, _, noise = pinned_kernels(A, B)
    controlled = covariances(closed, zero, noise)
    P = covariances(A, zero, B @ B.mT)
    with_end = P @ closed_form.transitions(A).mT
    regression = with_end @ inv(P[-1])
    same_step = P - regression @ with_end.mT
    next_step = P[:-1] @ A.mT - regression[:-1] @ with_end[1:].mT
    scale = same_step if N * m > 2 * n else P  # few inputs may leave no freedom at all
    return max(
        mismatch(case.pinned_process(zero[0], zero[0]).covariance, same_step, scale),
        mismatch(controlled, same_step, scale),
        mismatch(controlled[:-1] @ closed.mT, next_step, scale),
    )
