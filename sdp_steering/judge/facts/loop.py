"""The closed loop about the means, as one linear system z⁺ = closed·z + B·(the policy's noise) + other noise.

z is the state. With measurements it is (x̂, e), where x = x̂ + e, under the policy's own filter: no separation theorem
is assumed, and a small error e keeps its digits.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...model.policy import Policy
from ...model.problem import Problem
from ...numerics import recursions
from ...numerics.arrays import Array
from ...numerics.linalg import sym, times
from ...numerics.wide import FLOAT_BITS, Reals, lift, like, stack
from .filtering import kalman
from .plant import plant_of, sources_of
from .regulator import mean_path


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
        return cast(Array, np.linalg.qr(start.T, mode="r")).T, [
            *own,
            sensed[1:],
            *(self.prior[1:] @ D for D in process),
        ]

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


def _once_more(X: Array) -> Array:
    return np.concatenate([X, X[-1:]])


def filter_of(problem: Problem, L: Array | None) -> Array:
    """The filter's gains for k = 0..N. Nothing is measured at step N."""
    gains = kalman(problem).gains if L is None else L
    return np.concatenate([gains, gains[:1] * 0])


def loop_of(problem: Problem, K: Reals, L: Array | None, bits: int = FLOAT_BITS) -> Loop:
    plant, gains, identity = plant_of(problem, bits), lift(K, bits), lift(np.eye(problem.n), bits)
    if problem.measurement_matrix is None:
        terms = () if plant.G is None else plant.G.swapaxes(0, 1)
        multiplied = tuple((G[..., : problem.n], G[..., problem.n :]) for G in terms)
        return Loop(problem, bits, plant.A, plant.B, gains, identity, multiplied=multiplied)

    def joined(*blocks: Reals, axis: int = -1) -> Reals:
        return like(np.concatenate(blocks, axis=axis), identity)

    fed = lift(filter_of(problem, L), bits)
    seen = fed @ lift(_once_more(problem.measurement_matrix), bits)
    prior, sensed = joined(seen, identity - seen, axis=1), joined(fed, -fed, axis=1)
    A, B = joined(joined(plant.A, plant.A * 0, axis=1), prior[1:] @ plant.A), joined(plant.B, plant.B * 0, axis=1)
    return Loop(problem, bits, A, B, joined(gains, gains * 0), joined(identity, identity), prior, sensed)


def loop_under(problem: Problem, policy: Policy, bits: int = FLOAT_BITS) -> Loop:
    loop = loop_of(problem, policy.K, policy.filter_gains, bits)
    return loop.along(*mean_path(plant_of(problem, bits), loop.K, lift(policy.v, bits))) if loop.multiplied else loop


def two_estimates(problem: Problem, K: Array, L: Array | None, noise_root: Array, other: Array | None) -> Array:
    """Roots of the covariance of (x̂, δ) for k < N, where x̂ + δ is what the filter `other` makes of the same history."""
    assert problem.measurement_matrix is not None
    n, own, C = problem.n, loop_of(problem, K, L), _once_more(problem.measurement_matrix)
    assert own.prior is not None and own.sensed is not None
    theirs = filter_of(problem, other)
    apart = theirs - filter_of(problem, L)

    def with_rows(X: Array, rows: Array) -> Array:
        return np.concatenate([X[:, :n], rows, X[:, n:]], axis=1)

    prior, sensed = with_rows(own.prior, apart @ C), with_rows(own.sensed, apart)
    A = np.zeros((problem.N, 3 * n, 3 * n))
    A[:, :n, :n], A[:, :, 2 * n :] = problem.A, prior[1:] @ problem.A
    A[:, n : 2 * n, n : 2 * n] = problem.A - theirs[1:] @ C[1:] @ problem.A
    B, gains = with_rows(own.B, problem.B * 0), np.concatenate([own.K, K * 0], axis=2)
    return Loop(problem, FLOAT_BITS, A, B, gains, own.state, prior, sensed).roots(noise_root)[:-1, : 2 * n, : 2 * n]
