"""What the inputs can do on a problem, whatever the policy. It makes inputs in different units comparable."""

from contextlib import suppress
from functools import cached_property, lru_cache
from typing import cast

import numpy as np

from ...model import Problem
from ...numerics import FLOAT_BITS, Array, Reals, covariances, lengths, lift, lower, precision, reciprocal, root
from ..kinds.targets import target_of
from .plant import Plant, diagonal, late_reach, plant_of
from .regulator import Regulator, riccati


def goal_weight(problem: Problem, means: Plant, bits: int) -> Reals:
    """The weight of the mean's residual. Where the mean must land it is arbitrary, and keeps the closed loop tame."""
    target = target_of(problem, bits)
    if (weight := target.mean_weight()) is not None:
        return weight
    return lift(np.diag(reciprocal(late_reach(means, lower(target.E)))), bits)


@lru_cache(maxsize=2)
def tracker(problem: Problem, bits: int) -> Regulator:
    """The regulator of the means, without constraints. Fuel has no curvature, so some stands in for it."""
    plant = plant_of(problem, bits).of_means
    E = target_of(problem, bits).E
    weight = goal_weight(problem, plant, bits)
    if problem.fuel_weight:
        plant = plant._replace(R=plant.R + np.eye(problem.m) * (diagonal(lower(plant.R)).max() or 1.0))
    return riccati(plant, E.T @ weight @ E)


class Effects:
    """Under the means' regulator, whose gains are K. Where there is none, R alone says what an input costs.

    `weights`·u is the root of twice an input's cost, (N, m), and `weighing` the same with the costs of combinations,
    (N, m, m). `answers` is how strongly the regulator answers a change of each state, in the size of its terms.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        for bits in (FLOAT_BITS, 256):
            with suppress(np.linalg.LinAlgError), precision(bits):
                self.K, H, P = map(lower, tracker(problem, bits))
                if np.isfinite(self.K).all() and np.isfinite(weights := np.sqrt(diagonal(H))).all():
                    # Fuel is a norm, so it has already made the inputs comparable.
                    self.weights: Array = np.ones_like(weights) if problem.fuel_weight else weights
                    self.answers = gain_terms(problem, self.K, H, P)
                    self.weighing = root(H).mT
                    return
        self.K = self.answers = np.zeros(problem.B.mT.shape)
        self.weights = np.sqrt(diagonal(problem.R))
        self.weighing = root(problem.R).mT

    @cached_property
    def reach(self) -> Array:
        """How far inputs of unit cost at the steps before k move each state, for k = 0..N."""
        A, B = self.problem.A, self.problem.B
        pushes = B * reciprocal(self.weights)[:, None]
        return np.sqrt(diagonal(covariances(A + B @ self.K, 0 * A[0], pushes @ pushes.mT)))

    @cached_property
    def sigma(self) -> Array:
        """What the start and the process noise make of each state's σ under the regulator, for k = 0..N."""
        p = self.problem
        return np.sqrt(diagonal(covariances(p.A + p.B @ self.K, p.Sigma0, p.W)))

    def largest(self, inputs: Array) -> float:
        """The root of twice the cost of the dearest step of these inputs."""
        return float(lengths(self.weights * inputs).max())


def gain_terms(problem: Problem, K: Array, H: Array, P: Array) -> Array:
    """The size of what is summed into each gain of a regulator."""
    slope = np.abs(problem.B).mT @ np.abs(P) @ np.abs(problem.A) + np.abs(problem.cross_weight).mT
    return cast(Array, np.maximum(np.abs(K), slope / diagonal(H)[..., None]))


effects_of = lru_cache(maxsize=2)(Effects)
