"""The closed loop about the means, as one linear system z⁺ = closed·z + B·(the policy's noise) + other noise.

z is the state. With measurements it is (x̂, e), where x = x̂ + e, under the policy's own filter: no separation theorem
is assumed, and a small error e keeps its digits.
"""

from typing import NamedTuple, cast

import numpy as np

from ...model import Problem
from ...numerics import (
    FLOAT_BITS,
    Array,
    Indices,
    Reals,
    lift,
    like,
    lower,
    precision,
    recursions,
    root,
    stack,
    sym,
    times,
)
from .filtering import kalman
from .plant import plant_of, sources_of

# A variance is a product with two rows of 52 bits each, and should keep 128 more where it cancels.
_ROW_BITS = 232


def rounded_root(covariances: Reals) -> Array:
    """In float64, from high precision."""
    return root(lower(sym(covariances)))


class Covariances(NamedTuple):
    """Of the state for k = 0..N and of the input for k < N: as roots in float64, or themselves in high precision."""

    states: Reals
    inputs: Reals

    def __reduce__(self) -> tuple[type, tuple[Array, ...]]:
        """flint's numbers cannot be pickled. What was decided by them has been by now."""
        return Covariances, tuple(rounded_root(X) if X.dtype == object else X for X in self)

    def root_of(self, on_input: bool, steps: Indices, rows: Array) -> Array:
        """A root of the covariance of `rows`·z at each of `steps`."""
        X = self[on_input][steps]
        if X.dtype != object:
            return rows @ X
        with precision(_ROW_BITS):
            E = lift(rows, _ROW_BITS)
            covariance = lower(sym(E @ X @ E.mT))
        # A variance can only be negative by the rounding of singular data.
        return root(covariance) * (covariance.diagonal(0, -2, -1) > 0)[..., None]


class Loop(NamedTuple):
    """`state` maps z to x.

    `measured` has three stacks for k = 0..N: how an unknown in x enters z, how one in y does, and the covariance of y's
    noise. `multiplied` lists the (A_i, B_i) of multiplicative noise, and `of_means` roots of what the means add by it.
    """

    problem: Problem
    bits: int
    A: Reals
    B: Reals
    K: Reals
    state: Reals
    measured: tuple[Reals, Reals, Array] | None = None
    multiplied: tuple[tuple[Reals, Reals], ...] = ()
    of_means: tuple[Reals, ...] = ()

    @property
    def terms(self) -> tuple[tuple[Reals, Reals], ...]:
        return (self.A, self.B), *self.multiplied

    @property
    def carried(self) -> Reals:
        """What carries a covariance from step to step: the closed loop, and that of each multiplicative term."""
        closed = [A + B @ self.K for A, B in self.terms]
        return stack(closed).swapaxes(0, 1) if self.multiplied else closed[0]

    def along(self, mu: Reals, u: Reals) -> "Loop":
        """With the noise that this path of means makes."""
        made: list[Reals] = [times(A, mu[:-1]) + times(B, u) for A, B in self.multiplied]
        return self._replace(of_means=(stack(made).transpose(1, 2, 0),)) if made else self

    def factors(self, noise_root: Array) -> tuple[Array, list[Array]]:
        """A square root of z_0's covariance, and the roots of what each step adds, the policy's own noise first."""
        start, process = sources_of(self.problem)
        process = [*process, *self.of_means]
        own = [B @ noise_root for _, B in self.terms]
        if not self.measured:
            return start, own + process
        prior, sensed, noise = self.measured
        sensed = sensed @ root(noise)
        start = np.hstack([prior[0] @ start, sensed[0], np.zeros(self.A.shape[1:])])
        # Triangular, so that the first rows of z have a square root in the first columns.
        return triangular(start), [*own, sensed[1:], *(prior[1:] @ D for D in process)]

    def roots(self, noise_root: Array) -> Array:
        """Of z's covariance for k = 0..N, in float64."""
        return recursions.square_roots(self.carried, *self.factors(noise_root))[0]

    def covariances(self, V: Reals) -> Reals:
        """Of z for k = 0..N, in this loop's arithmetic."""
        plant = plant_of(self.problem, self.bits)
        start, W = plant.Sigma0, plant.W
        added = [B @ V @ B.mT for _, B in self.terms] + [X @ X.mT for X in self.of_means]
        if self.measured:
            prior, sensed, noise = self.measured
            sensed = sensed @ lift(noise, self.bits) @ sensed.mT
            start = sym(prior[0] @ start @ prior[0].T + sensed[0])
            added.append(sensed[1:])
            W = prior[1:] @ W @ prior[1:].mT
        return recursions.covariances(self.carried, start, sum(added) + W)


def covariances_under(loop: Loop, V: Reals) -> Covariances:
    """Under a policy that need not be rounded to float64."""
    if V.dtype != object:
        noise_root = root(V)
        roots = loop.roots(noise_root)
        return Covariances(loop.state @ roots, np.concatenate([loop.K @ roots[:-1], noise_root], axis=2))
    Sigma = loop.covariances(V)
    return Covariances(loop.state @ Sigma @ loop.state.T, loop.K @ Sigma[:-1] @ loop.K.mT + V)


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
    plant = plant_of(problem, bits)
    n = problem.n
    gains = lift(K, bits)
    identity = lift(np.eye(n), bits)
    C, noise = problem.measurement_matrix, problem.measurement_noise
    if C is None or noise is None:
        multiplied = () if plant.G is None else tuple((G[..., :n], G[..., n:]) for G in plant.G.swapaxes(0, 1))
        return Loop(problem, bits, plant.A, plant.B, gains, identity, multiplied=multiplied)

    # A measurement's innovation moves each part of z by one of these gains.
    fed = lift(filter_of(problem, L), bits)
    C = lift(_once_more(C), bits)
    sensed = like(np.hstack([fed, -fed] if other is None else [fed, other - fed, -fed]), identity)
    estimate, *_, error = parts = np.split(lift(np.eye(sensed.shape[1]), bits), sensed.shape[1] // n)
    prior = error.T + sensed @ C
    A = estimate.T @ plant.A @ estimate + prior[1:] @ plant.A @ error
    if other is not None:
        A += parts[1].T @ (plant.A - other[1:] @ C[1:] @ plant.A) @ parts[1]
    measured = prior, sensed, _once_more(noise)
    return Loop(problem, bits, A, estimate.T @ plant.B, gains @ estimate, estimate + error, measured)
