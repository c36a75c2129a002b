"""The closed loop about the means, as one linear system z⁺ = closed·z + B·(the policy's noise) + other noise.

z is the state. With measurements it is (x̂, e), where x = x̂ + e, under the policy's own filter: no separation theorem
is assumed, and a small error e keeps its digits.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...model import Problem
from ...numerics import FLOAT_BITS, Array, Reals, lift, like, recursions, stack, sym, times
from .filtering import kalman
from .plant import plant_of, sources_of


@dataclass(frozen=True)
class Loop:
    """`state` maps z to x. `prior` and `sensed` say how an unknown in x, and in y, enters z at each of k = 0..N.

    `multiplied` lists the (A_i, B_i) of multiplicative noise, and `of_means` is a root of what the means add by it.
    """

    problem: Problem
    bits: int
    A: Reals
    B: Reals
    K: Reals
    state: Reals
    prior: Reals | None = None
    sensed: Reals | None = None
    multiplied: tuple[tuple[Reals, Reals], ...] = ()
    of_means: Reals | None = None

    @property
    def closed(self) -> Reals:
        return self.A + self.B @ self.K

    @property
    def terms(self) -> tuple[tuple[Reals, Reals], ...]:
        return (self.A, self.B), *self.multiplied

    @property
    def carried(self) -> Reals:
        """What carries a covariance from step to step: the closed loop, and that of each multiplicative term."""
        return stack([A + B @ self.K for A, B in self.terms]).swapaxes(0, 1) if self.multiplied else self.closed

    def along(self, mu: Reals, u: Reals) -> "Loop":
        """With the noise that this path of means makes."""
        made: list[Reals] = [times(A, mu[:-1]) + times(B, u) for A, B in self.multiplied]
        return replace(self, of_means=stack(made).transpose(1, 2, 0)) if made else self

    def factors(self, noise_root: Array) -> tuple[Array, list[Array]]:
        """A square root of z_0's covariance, and the roots of what each step adds, the policy's own noise first."""
        sources, own = sources_of(self.problem), [B @ noise_root for _, B in self.terms]
        process = [X for X in (sources.process, self.of_means) if X is not None]
        if self.prior is None or self.sensed is None or sources.sensor is None:
            return sources.start, own + process
        sensed = self.sensed @ _once_more(sources.sensor)
        start = np.hstack([self.prior[0] @ sources.start, sensed[0], np.zeros(self.A.shape[1:])])
        # Triangular, so that the first rows of z have a square root in the first columns.
        return triangular(start), [*own, sensed[1:], *(self.prior[1:] @ D for D in process)]

    def roots(self, noise_root: Array) -> Array:
        """Of z's covariance for k = 0..N, in float64."""
        return recursions.square_roots(self.carried, *self.factors(noise_root))[0]

    def covariances(self, V: Reals) -> Reals:
        """Of z for k = 0..N, in this loop's arithmetic."""
        plant, sensor = plant_of(self.problem, self.bits), self.problem.measurement_noise
        start, added, W = plant.Sigma0, sum((B @ V @ B.mT for _, B in self.multiplied), self.B @ V @ self.B.mT), plant.W
        if self.of_means is not None:
            added = added + self.of_means @ self.of_means.mT
        if self.prior is not None and self.sensed is not None and sensor is not None:
            sensed = self.sensed @ lift(_once_more(sensor), self.bits) @ self.sensed.mT
            start, added = sym(self.prior[0] @ start @ self.prior[0].T + sensed[0]), added + sensed[1:]
            W = None if W is None else self.prior[1:] @ W @ self.prior[1:].mT
        return recursions.covariances(self.carried, start, added if W is None else added + W)


def triangular(root: Array) -> Array:
    """The lower triangular root of the same covariance."""
    return cast(Array, np.linalg.qr(root.T, mode="r")).T


def _once_more(X: Array) -> Array:
    return np.concatenate([X, X[-1:]])


def filter_of(problem: Problem, L: Array | None) -> Array:
    """The filter's gains for k = 0..N. Nothing is measured at step N."""
    gains = kalman(problem).gains if L is None else L
    return np.concatenate([gains, gains[:1] * 0])


def loop_of(
    problem: Problem, K: Reals, L: Array | None = None, bits: int = FLOAT_BITS, other: Array | None = None
) -> Loop:
    """With the gains of an `other` filter, z is (x̂, δ, e), where x̂ + δ is what that filter makes of the history."""
    plant, n, gains, identity = plant_of(problem, bits), problem.n, lift(K, bits), lift(np.eye(problem.n), bits)
    if problem.measurement_matrix is None:
        multiplied = () if plant.G is None else tuple((G[..., :n], G[..., n:]) for G in plant.G.swapaxes(0, 1))
        return Loop(problem, bits, plant.A, plant.B, gains, identity, multiplied=multiplied)

    # A measurement's innovation moves each part of z by one of these gains.
    fed, C = lift(filter_of(problem, L), bits), lift(_once_more(problem.measurement_matrix), bits)
    sensed = like(np.hstack([fed, -fed] if other is None else [fed, other - fed, -fed]), identity)
    estimate, *_, error = parts = np.split(lift(np.eye(sensed.shape[1]), bits), sensed.shape[1] // n)
    prior = error.T + sensed @ C
    A = estimate.T @ plant.A @ estimate + prior[1:] @ plant.A @ error
    if other is not None:
        A += parts[1].T @ (plant.A - other[1:] @ C[1:] @ plant.A) @ parts[1]
    return Loop(problem, bits, A, estimate.T @ plant.B, gains @ estimate, estimate + error, prior, sensed)
