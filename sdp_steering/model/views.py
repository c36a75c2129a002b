"""What the solvers ask of a problem: its fields in the forms that they work with, and whether its walls leave a gap."""

from dataclasses import replace

import numpy as np

from ..numerics import FLOAT_BITS, Array, Stages, distinct
from .constraints import Constraint, Limit, label, limits
from .errors import InvalidProblem
from .kinds import KINDS
from .posedness import last_mover
from .problem import Problem
from .validation import direction, is_singular


def uses(problem: Problem, *keys: str) -> bool:
    """Whether any of these keys differs from its default."""
    return any(key in problem.given for key in keys)


def has_means(problem: Problem) -> bool:
    return uses(problem, "mu0", "muN", "drift", "reference", "constraints", "fuel_weight")


def has_free_input(stages: Stages) -> bool:
    return is_singular(distinct(stages.R))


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
    return replace(stages_of(problem), Q=Q, R=R).lifted(bits)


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


def missing_gap(problem: Problem) -> str | None:
    """With ε > 0, opposite walls must leave a gap for the noise of every input that reaches them.

    A problem in which they do not may be stated, and has no answer.
    """
    seen: dict[tuple[bool, int, bytes], Limit] = {}
    for wall in limits_of(problem) if problem.epsilon else ():
        if wall.kind not in ("chance", "joint"):
            continue
        sizes = np.abs(wall.rows).max(axis=1, keepdims=True)
        for face in np.c_[wall.rows, wall.bound] / sizes + 0.0:  # adding 0 turns -0 into 0
            opposite = seen.get((wall.on_input, wall.step, (0.0 - face).tobytes()))
            seen[wall.on_input, wall.step, face.tobytes()] = wall
            # With no margin, two walls hold only the mean.
            if not opposite or not any(one.quantile or one.risk < 0.5 for one in (opposite, wall)):
                continue
            if wall.on_input or last_mover(vars(problem), face[None, :-1], wall.step):
                walls = " and ".join(dict.fromkeys(label(one.source, one) for one in (opposite, wall)))
                coast = "to switch an input off, make its column of B zero at those steps; " * wall.on_input
                return (
                    f"the walls of {walls} leave no gap: they pin the {'input' if wall.on_input else 'state'} along "
                    f"{direction(face[:-1])} at step {wall.step}. The input's noise would have to vanish, so with "
                    f"epsilon > 0 the cost is infinite. Widen the gap or set epsilon = 0; {coast}"
                    'to fix only the mean, use kind = "mean"'
                )
    return None
