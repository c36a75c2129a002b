"""Measurements, as the user stated them: the state and its estimate move together, under the policy's own filter.

The pair is held as (x̂, e) with x = x̂ + e, which keeps the digits of a small error e.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.problem import Problem, stages_of
from ..model.tolerances import DEFAULT
from ..numerics.arrays import ROUNDING, Array
from ..numerics.linalg import norms, reciprocal, root, sym
from ..numerics.sweeps import Stages
from ..numerics.wide import Reals, lift, like, lower, precision, solve

# Enough for measurements that are 1e24 times as precise as the prior.
_BITS = 192


class Kalman(NamedTuple):
    """The gains, the errors P_{k|k}, roots of the innovations' covariances, and each state's spread before it."""

    gains: Array
    errors: Array
    innovations: Array
    prior: Array


def kalman_steps(problem: Problem, bits: int) -> list[tuple[Reals, Reals, Reals, Reals]]:
    """The fields of `Kalman` for each step, with covariances in place of roots and spreads."""
    assert problem.measurement_matrix is not None and problem.measurement_noise is not None
    stages, steps = stages_of(problem, bits), []
    P = stages.Sigma0
    for k, (C, noise) in enumerate(zip(lift(problem.measurement_matrix, bits), problem.measurement_noise, strict=True)):
        innovation = C @ P @ C.T + noise
        L = solve(innovation, C @ P).T
        error = sym(P - L @ C @ P)
        steps.append((L, error, innovation, P))
        P = stages.A[k] @ error @ stages.A[k].T + (0 if stages.W is None else stages.W[k])
    return steps


@lru_cache(maxsize=2)
def kalman(problem: Problem) -> Kalman:
    with precision(_BITS):
        gains, errors, innovations, priors = map(lower, zip(*kalman_steps(problem, _BITS), strict=True))
    return Kalman(gains, errors, root(sym(innovations)), np.sqrt(np.abs(np.diagonal(priors, axis1=1, axis2=2))))


def _correction(problem: Problem, L: Array) -> Array:
    best = kalman(problem)
    return norms(reciprocal(best.prior)[..., None] * L @ best.innovations)


def correction_scales(problem: Problem) -> tuple[Array, Array]:
    """A weight for each state, and the weighted size of the filter's correction at each step, with its rounding."""
    best = kalman(problem)
    return reciprocal(best.prior), _correction(problem, best.gains) + ROUNDING / DEFAULT.policy


def filter_distance(problem: Problem, one: Array | None, other: Array | None) -> Array:
    """How differently two filters correct the estimate at each step, relative to the Kalman filter's correction."""
    if problem.measurement_matrix is None:
        return np.zeros(problem.N)
    best = kalman(problem)
    first, second = (best.gains if L is None else L for L in (one, other))
    # A state that is known exactly has no spread to measure by, and must not be corrected at all.
    stray = ((first != second).any(axis=2) & (best.prior == 0)).any(axis=1)
    return np.where(stray, 1.0, _correction(problem, first - second) / correction_scales(problem)[1])


class Joint(NamedTuple):
    """The covariance's dynamics on what the policy sees and what it does not. `state` maps them to x."""

    stages: Stages
    K: Reals
    state: Reals


def joint(problem: Problem, K: Reals, L: Array | None, bits: int) -> Joint:
    stages, gains, n = stages_of(problem, bits), lift(K, bits), problem.n
    identity = lift(np.eye(n), bits)
    if problem.measurement_matrix is None or problem.measurement_noise is None:
        return Joint(stages, gains, identity)

    def side_by_side(*blocks: Reals, axis: int = -1) -> Reals:
        return like(np.concatenate(blocks, axis=axis), identity)

    # Nothing is measured at step N, so the last correction is zero.
    L = lift(
        np.concatenate(
            [kalman(problem).gains if L is None else L, np.zeros((1, n, len(problem.measurement_noise[0])))]
        ),
        bits,
    )
    C, noise = (
        lift(np.concatenate([X, X[-1:]]), bits) for X in (problem.measurement_matrix, problem.measurement_noise)
    )
    seen = L @ C
    split, fed = side_by_side(seen, identity - seen, axis=1), side_by_side(L, -L, axis=1)
    measured = fed @ noise @ fed.mT
    A = side_by_side(side_by_side(stages.A, stages.A * 0, axis=1), split[1:] @ stages.A)
    W = measured[1:] if stages.W is None else measured[1:] + split[1:] @ stages.W @ split[1:].mT
    state, B = side_by_side(identity, identity), side_by_side(stages.B, stages.B * 0, axis=1)
    S = None if stages.S is None else state.T @ stages.S
    start = sym(measured[0] + split[0] @ stages.Sigma0 @ split[0].T)
    pair = Stages(A, B, state.T @ stages.Q @ state, stages.R, S, sym(W), start, stages.mu0, None, None)
    return Joint(pair, side_by_side(gains, gains * 0), state)
