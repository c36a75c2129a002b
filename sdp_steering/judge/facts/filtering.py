"""The judge's own Kalman filter, in high precision. It is what a policy without filter gains is taken to use."""

from functools import lru_cache
from typing import NamedTuple

from ...model import Problem
from ...numerics import Array, Reals, lift, lower, precision, solve, sym
from .plant import plant_of
from .regulator import stacked

# Enough for measurements that are 1e24 times as precise as the prior.
_BITS = 192


class Kalman(NamedTuple):
    """The gains and the errors P_{k|k}, for k < N."""

    gains: Array
    errors: Array


def kalman_steps(problem: Problem, bits: int) -> list[Reals]:
    """In this arithmetic: the gains, the errors P_{k|k} and the next priors P_{k+1|k}, for k < N."""
    assert problem.measurement_matrix is not None and problem.measurement_noise is not None
    plant = plant_of(problem, bits)
    P, steps = plant.Sigma0, []
    measured = lift(problem.measurement_matrix, bits)
    for A, W, C, noise in zip(plant.A, plant.W, measured, problem.measurement_noise, strict=True):
        L = solve(C @ P @ C.T + noise, C @ P).T
        error = sym(P - L @ C @ P)
        P = A @ error @ A.T + W
        steps.append((L, error, P))
    return stacked(steps)


@lru_cache(maxsize=2)
def kalman(problem: Problem) -> Kalman:
    with precision(_BITS):
        gains, errors, _ = map(lower, kalman_steps(problem, _BITS))
    return Kalman(gains, errors)
