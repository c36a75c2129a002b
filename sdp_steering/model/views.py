"""A problem's fields in the forms that the solvers work with."""

from dataclasses import replace

import numpy as np

from ..numerics import FLOAT_BITS, Array, Stages
from .constraints import Constraint, Limit, limits
from .errors import InvalidProblem
from .kinds import KINDS
from .problem import Problem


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


def convex_constraints(problem: Problem) -> list[tuple[str, Constraint, float]]:
    """Each with its kind and its price. The fuel comes last if it has one, as a norm limit with no radius."""
    for kind in (one.kind for one in problem.constraints if KINDS[one.kind].outer):
        raise InvalidProblem(f"A {kind} constraint has no convex form; use solve, compare or audit.")
    fuel = "fuel", Constraint("norm", "input", center=np.zeros(problem.m), risk=problem.fuel_risk), problem.fuel_weight
    return [(one.kind, one, 0.0) for one in problem.constraints] + [fuel] * bool(problem.fuel_weight)


def limits_of(problem: Problem) -> list[Limit]:
    """Each of `convex_constraints` at each of its steps."""
    listed = convex_constraints(problem)
    found = limits([one for _, one, _ in listed], *problem.B.shape)
    return [x._replace(kind="fuel", price=price) if (price := listed[x.source][2]) else x for x in found]
