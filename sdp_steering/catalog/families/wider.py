"""One family for each key of the wider problem, and one that mixes them. A third of the draws have lopsided scales."""

from functools import partial

import numpy as np

from ...model import Problem, target_covariance
from ...numerics import Array
from .basic import (
    above_noise,
    constant,
    constant_family,
    noise_floors,
    with_bound,
    with_costs,
    with_noise,
    with_singular_start,
)
from .draws import Draw, Feature, extended, sometimes
from .known import kalman_errors
from .lopsided import far_means, loosened


def _scale(draw: Draw, decades: float) -> float:
    """Near 1, or in a third of the draws up to this many decades from it."""
    most = decades if draw.flip(1 / 3) else 0.5
    return draw.decades(-most, most)


def _vectors(problem: Problem, draw: Draw) -> Array:
    return draw.randn(*(problem.N,) * draw.whole(2), problem.n) * _scale(draw, 4)


def drift(problem: Problem, draw: Draw) -> Problem:
    return problem.replace(drift=_vectors(problem, draw))


def reference(problem: Problem, draw: Draw) -> Problem:
    problem = problem if problem.Q.any() else with_costs(problem, draw)
    return problem.replace(reference=_vectors(problem, draw))


def cross_weight(problem: Problem, draw: Draw) -> Problem:
    n = problem.n
    size = problem.n + problem.m
    weight = draw.semidefinite(size, problem.N) * _scale(draw, 4) + np.diag(0.2 * (np.arange(size) >= n))
    return problem.replace(Q=weight[..., :n, :n], cross_weight=weight[..., :n, n:], R=weight[..., n:, n:])


def noise_matrix(problem: Problem, draw: Draw) -> Problem:
    D = draw.randn(problem.n, draw.whole(1, problem.n + 2)) * 0.05 * _scale(draw, 3)
    return above_noise(problem.replace(noise_matrix=D))


def measured(problem: Problem, draw: Draw) -> Problem:
    q = draw.whole(1, problem.n + 1)
    C = draw.randn(*(problem.N,) * draw.whole(2), q, problem.n)
    problem = problem.replace(measurement_matrix=C, measurement_noise=draw.covariance(q) * 0.01 * _scale(draw, 5))
    # What is unknown when the last inputs act stays in the state.
    floors = noise_floors(problem)
    _, errors = kalman_errors(problem)
    _, noise, Phi = floors[-1]
    floor = noise + Phi @ errors[problem.N - len(floors)] @ Phi.T
    return problem.replace(SigmaN=target_covariance(problem) + floor + floor.T)


def outputs(problem: Problem, draw: Draw) -> Problem:
    rows = draw.whole(1, max(2, problem.n))
    E = np.eye(problem.n)[:rows] if draw.flip() else draw.randn(rows, problem.n)
    E = E * [[_scale(draw, 4)] for _ in range(rows)]
    return problem.replace(outputs=E, muN=E @ problem.muN, SigmaN=E @ target_covariance(problem) @ E.T)


def free(problem: Problem, draw: Draw) -> Problem:
    return problem.replace(terminal="free", SigmaN=None, QN=draw.semidefinite(len(problem.muN)) * _scale(draw, 6))


def soft(terminal: str) -> Feature:
    return lambda problem, draw: problem.replace(terminal=terminal, weight=3 * _scale(draw, 5))


def other_target(*more: Feature) -> Feature:
    """Each of the soft targets, and each of `more`, in a sixth of the draws."""
    targets = [free, soft("wasserstein"), soft("kl"), *more]
    targets += [lambda problem, draw: problem] * (6 - len(targets))
    return lambda problem, draw: draw.pick(*targets)(problem, draw)


def singular_target(draw: Draw) -> Problem:
    """A constant state; a target that pins a state at ε = 0; or the distance to a flat Gaussian."""
    kind = draw.whole(3) if not draw.fixed.get("epsilon") else 2
    problem = constant(draw, horizon=(12, 20), epsilon=0.0 if kind == 1 else None)
    problem = with_costs(problem, draw) if draw.flip() else problem
    kept = np.arange(problem.n) < problem.n - 1
    flat = {"SigmaN": target_covariance(problem) * np.outer(kept, kept)}
    if kind == 0:
        A = problem.A[0] * kept[:, None] + np.diag(~kept)
        B = problem.B[0] * kept[:, None]
        ends = {key: np.where(kept, getattr(problem, key), 1.0) for key in ("mu0", "muN")}
        return problem.replace(A=A, B=B, Sigma0=problem.Sigma0 * np.outer(kept, kept), **flat, **ends)
    if kind == 1:
        return problem.replace(terminal=draw.pick("equal", "at-most"), **flat)
    return problem.replace(terminal="wasserstein", weight=3 * _scale(draw, 4), **flat)


# Makes the family that has these features too, on top of a random choice of the basic ones.
_with = partial(
    extended,
    constant_family(without_entropy=0.2, horizon=(12, 20)),
    sometimes(0.3, with_costs, with_noise, with_singular_start, with_bound),
)
FAMILIES = {
    "drift": _with(drift),
    "reference": _with(reference),
    "cross-weight": _with(cross_weight),
    "noise-matrix": _with(noise_matrix),
    "outputs": _with(outputs),
    "singular-target": singular_target,
    "free": _with(free),
    "wasserstein": _with(soft("wasserstein")),
    "kl": _with(soft("kl")),
    "measured": _with(measured),
    "wider": _with(
        sometimes(0.5, drift, cross_weight, reference, noise_matrix, measured, outputs),
        other_target(loosened),
        sometimes(0.2, partial(far_means, most=4)),
    ),
}
