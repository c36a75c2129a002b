"""Proposition 3. Both printed branches meet the boundary conditions εΣ⁻¹ = P⁻¹ + Q⁻¹. (i) On the minus branch
I + B'Q_{k+1}⁻¹B ≻ 0 at every step. (ii) On the plus branch that fails at some step."""

import numpy as np

import closed_form
from closed_form.arithmetic import inv, is_definite, sym

from ._paper import PROPOSITION_3, Case, mismatch, statement


@statement("Proposition 3", PROPOSITION_3)
def residual(case: Case) -> float:
    """The printed initial values, run forward, against the data at time N. A wrong sign counts as 1."""
    _, B, Sigma0, SigmaN, epsilon = case.data
    branches = case.minus_branch, closed_form.coupled_lyapunov(*case.data, "plus")
    inv(case.minus_branch[0])  # (i) also says that every P_k is invertible
    admissible = [is_definite(sym(B.mT @ inv(Q[1:]) @ B) + np.eye(case.problem.m)) for _, Q in branches]
    errors = [
        mismatch(inv(P[k]) + inv(Q[k]), inv(Sigma) * epsilon)
        for P, Q in branches
        for k, Sigma in ((0, Sigma0), (-1, SigmaN))
    ]
    return max(*errors, float(admissible != [True, False]))
