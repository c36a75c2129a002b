"""The judge's own Kalman filter, in high precision. It is what a policy without filter gains is taken to use."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model import Problem
from ...numerics import Array, lift, lower, precision, root, solve, sym
from .plant import diagonal, plant_of
from .regulator import stacked

# Enough for measurements that are 1e24 times as precise as the prior.
_BITS = 192


class Kalman(NamedTuple):
    """The gains, the errors P_{k|k}, roots of the innovations' covariances, and each state's prior σ."""

    gains: Array
    errors: Array
    innovations: Array
    prior: Array


def kalman_steps(problem: Problem, bits: int) -> Kalman:
    """In this arithmetic, and with covariances in place of roots and standard deviations."""
    assert problem.measurement_matrix is not None and problem.measurement_noise is not None
    plant, steps = plant_of(problem, bits), []
    P = plant.Sigma0
    for k, (C, noise) in enumerate(zip(lift(problem.measurement_matrix, bits), problem.measurement_noise, strict=True)):
        innovation = C @ P @ C.T + noise
        L = solve(innovation, C @ P).T
        error = sym(P - L @ C @ P)
        steps.append((L, error, innovation, P))
        P = plant.A[k] @ error @ plant.A[k].T + (0 if plant.W is None else plant.W[k])
    return Kalman(*stacked(steps))


@lru_cache(maxsize=2)
def kalman(problem: Problem) -> Kalman:
    with precision(_BITS):
        gains, errors, innovations, priors = map(lower, kalman_steps(problem, _BITS))
    return Kalman(gains, errors, root(sym(innovations)), np.sqrt(diagonal(priors)))
