"""A problem's fields in the forms that the solvers work with."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..numerics.arrays import Array
from ..numerics.sweeps import Stages
from ..numerics.wide import FLOAT_BITS
from .constraints import Limit, limits
from .errors import InvalidProblem
from .kinds import KINDS
from .kinds.norm import norm_quantile
from .problem import Problem
from .validation import frozen


def uses(problem: Problem, *keys: str) -> bool:
    """Whether any of these keys differs from its default."""
    return any(key in problem.given for key in keys)


def has_means(problem: Problem) -> bool:
    return uses(problem, "mu0", "muN", "drift", "reference", "constraints", "fuel_weight")


def output_matrix(problem: Problem) -> Array:
    """E, where the target is on E x_N."""
    return np.eye(problem.n) if problem.outputs is None else problem.outputs


def target_covariance(problem: Problem) -> Array:
    """SigmaN, for a problem that is known to have one."""
    assert problem.SigmaN is not None
    return problem.SigmaN


def sweep_work(problem: Problem) -> int:
    """The order of the multiplications in one pass over the horizon."""
    return problem.N * (problem.n + problem.m) ** 3


def stages_of(problem: Problem) -> Stages:
    S, drift, reference = (
        getattr(problem, key) if uses(problem, key) else None for key in ("cross_weight", "drift", "reference")
    )
    W = problem.W if uses(problem, "W", "noise_matrix") else None
    return Stages(problem.A, problem.B, problem.Q, problem.R, S, W, problem.Sigma0, problem.mu0, drift, reference)


def mean_stages_of(problem: Problem, bits: int = FLOAT_BITS) -> Stages:
    """`stages_of`, with the weights that the means pay."""
    Q = problem.Q if problem.mean_Q is None else problem.mean_Q
    R = problem.R if problem.mean_R is None else problem.mean_R
    found = replace(stages_of(problem), Q=Q, R=R)
    return found if bits <= FLOAT_BITS else found.lifted(bits)


@lru_cache(maxsize=2)  # a method asks once for its memory, and again to solve
def limits_of(problem: Problem) -> tuple[Limit, ...]:
    """Each constraint at each of its steps, and then the fuel at each step if it has a price."""
    for kind in (one.kind for one in problem.constraints if KINDS[one.kind].outer):
        raise InvalidProblem(f"A {kind} constraint has no convex form; use solve, compare or audit.")
    N, m, risk = problem.N, problem.m, problem.fuel_risk
    found = limits(problem.constraints, N, problem.n, m)
    if not problem.fuel_weight:
        return found
    ball = frozen(np.eye(m)), frozen(np.zeros(m)), risk, norm_quantile(risk, m, False)
    return found + tuple(
        Limit("fuel", len(problem.constraints), k, True, *ball, price=problem.fuel_weight) for k in range(N)
    )
