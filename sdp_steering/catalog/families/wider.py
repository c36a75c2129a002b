"""One family for each key of the wider problem, and one that mixes them. A third of the draws have lopsided scales."""

from collections.abc import Callable

import numpy as np

from ...model.problem import Problem
from ...model.views import target_covariance
from ...numerics.arrays import Array
from .basic import constant, noise_floors, with_bound, with_costs, with_noise, with_singular_start
from .draws import Draw, Feature
from .known import kalman_errors
from .lopsided import far_means, loosened


def _scale(draw: Draw, decades: float) -> float:
    """Near 1, or in a third of the draws up to this many decades from it."""
    spread = decades if draw.flip(1 / 3) else 0.5
    return draw.decades(-spread, spread)


def _vectors(problem: Problem, draw: Draw) -> Array:
    return draw.normal(*(problem.N,) * draw.whole(2), problem.n) * _scale(draw, 4)


def drift(problem: Problem, draw: Draw) -> Problem:
    return problem.replace(drift=_vectors(problem, draw))


def reference(problem: Problem, draw: Draw) -> Problem:
    problem = problem if problem.Q.any() else with_costs(problem, draw)
    return problem.replace(reference=_vectors(problem, draw))


def cross_weight(problem: Problem, draw: Draw) -> Problem:
    n, size = problem.n, problem.n + problem.m
    weight = draw.semidefinite(size, problem.N) * _scale(draw, 4) + np.diag(0.2 * (np.arange(size) >= n))
    return problem.replace(Q=weight[..., :n, :n], cross_weight=weight[..., :n, n:], R=weight[..., n:, n:])


def noise_matrix(problem: Problem, draw: Draw) -> Problem:
    D = draw.normal(problem.n, draw.whole(1, problem.n + 2)) * 0.05 * _scale(draw, 3)
    problem = problem.replace(noise_matrix=D)
    return problem.replace(SigmaN=target_covariance(problem) + 2 * noise_floors(problem)[-1][1])


def measured(problem: Problem, draw: Draw) -> Problem:
    q = draw.whole(1, problem.n + 1)
    C = draw.normal(*(problem.N,) * draw.whole(2), q, problem.n)
    problem = problem.replace(measurement_matrix=C, measurement_noise=draw.covariance(q) * 0.01 * _scale(draw, 5))
    # What is unknown when the last inputs act stays in the state.
    floors, Phi, floor = noise_floors(problem), np.eye(problem.n), np.zeros((problem.n, problem.n))
    _, errors = kalman_errors(problem)
    for k, (_, noise) in zip(reversed(range(problem.N)), floors, strict=False):
        Phi = Phi @ problem.A[k]
        floor = noise + Phi @ errors[k] @ Phi.T
    return problem.replace(SigmaN=target_covariance(problem) + floor + floor.T)


def outputs(problem: Problem, draw: Draw) -> Problem:
    rows = draw.whole(1, max(2, problem.n))
    E = np.eye(problem.n)[:rows] if draw.flip() else draw.normal(rows, problem.n)
    E = E * np.array([_scale(draw, 4) for _ in range(rows)])[:, None]
    return problem.replace(outputs=E, muN=E @ problem.muN, SigmaN=E @ target_covariance(problem) @ E.T)


def free(problem: Problem, draw: Draw) -> Problem:
    return problem.replace(terminal="free", SigmaN=None, QN=draw.semidefinite(len(problem.muN)) * _scale(draw, 6))


def soft(terminal: str) -> Feature:
    return lambda problem, draw: problem.replace(terminal=terminal, weight=3 * _scale(draw, 5))


def other_target(problem: Problem, draw: Draw, *more: Feature) -> Problem:
    """Each of the priced targets, and each of `more`, in a sixth of the draws."""
    targets, kind = (free, soft("wasserstein"), soft("kl"), *more), draw.whole(6)
    return targets[kind](problem, draw) if kind < len(targets) else problem


def singular_target(draw: Draw) -> Problem:
    """A constant state; a target that pins a state at ε = 0; or the distance to a flat Gaussian."""
    kind = draw.whole(3) if not draw.fixed.get("epsilon") else 2
    problem = constant(draw, horizon=(12, 20), epsilon=0.0 if kind == 1 else None)
    problem = draw.sometimes(problem, 0.5, with_costs)
    kept = np.arange(problem.n) < problem.n - 1
    flat = {"SigmaN": target_covariance(problem) * np.outer(kept, kept)}
    if kind == 0:
        A, B = problem.A[0] * kept[:, None] + np.diag(~kept), problem.B[0] * kept[:, None]
        ends = {key: np.where(kept, getattr(problem, key), 1.0) for key in ("mu0", "muN")}
        return problem.replace(A=A, B=B, Sigma0=problem.Sigma0 * np.outer(kept, kept), **flat, **ends)
    if kind == 1:
        return problem.replace(terminal=draw.pick("equal", "at-most"), **flat)
    return problem.replace(terminal="wasserstein", weight=3 * _scale(draw, 4), **flat)


def _base(draw: Draw) -> Problem:
    problem = constant(draw, horizon=(12, 20), epsilon=0.0 if draw.flip(0.2) else None)
    return draw.sometimes(problem, 0.3, with_costs, with_noise, with_singular_start, with_bound)


def wider(draw: Draw) -> Problem:
    problem = draw.sometimes(_base(draw), 0.5, drift, cross_weight, reference, noise_matrix, measured, outputs)
    problem = other_target(problem, draw, loosened)
    return far_means(problem, draw, most=4) if draw.flip(0.2) else problem


def _alone(feature: Feature) -> Callable[[Draw], Problem]:
    return lambda draw: feature(_base(draw), draw)


FAMILIES = {
    "drift": _alone(drift),
    "reference": _alone(reference),
    "cross-weight": _alone(cross_weight),
    "noise-matrix": _alone(noise_matrix),
    "outputs": _alone(outputs),
    "singular-target": singular_target,
    "free": _alone(free),
    "wasserstein": _alone(soft("wasserstein")),
    "kl": _alone(soft("kl")),
    "measured": _alone(measured),
    "wider": wider,
}
