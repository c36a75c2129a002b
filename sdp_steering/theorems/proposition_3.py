"""Proposition 3. Both printed branches meet the boundary conditions εΣ⁻¹ = P⁻¹ + Q⁻¹. (i) On the minus branch
I + B'Q_{k+1}⁻¹B ≻ 0 at every step. (ii) On the plus branch that fails at some step."""

import numpy as np

import closed_form
from closed_form.arithmetic import Array, inv, is_definite, sym

from ..model.problem import Problem
from ..model.views import target_covariance
from ._hypotheses import PROPOSITION_3
from ._routes import minus_branch, mismatch
from ._statement import statement


def boundary_error(problem: Problem, P: Array, Q: Array) -> float:
    ends = ((0, problem.Sigma0), (-1, target_covariance(problem)))
    return max(mismatch(inv(P[k]) + inv(Q[k]), inv(Sigma) * problem.epsilon) for k, Sigma in ends)


def is_admissible(problem: Problem, Q: Array) -> bool:
    return is_definite(sym(problem.B.mT @ inv(Q[1:]) @ problem.B) + np.eye(problem.m))


@statement("Proposition 3", *PROPOSITION_3)
def residual(problem: Problem) -> float:
    """The printed initial values, run forward, against the data at time N. A wrong sign counts as 1."""
    minus = minus_branch(problem)
    plus = closed_form.coupled_lyapunov(
        problem.A, problem.B, problem.Sigma0, target_covariance(problem), problem.epsilon, "plus"
    )
    inv(minus[0])  # (i) also says that every P_k is invertible
    signs = is_admissible(problem, minus[1]) and not is_admissible(problem, plus[1])
    return max(boundary_error(problem, *minus), boundary_error(problem, *plus), float(not signs))
