"""The Lagrangian at an optimum, as a linear function of the moments of z = (x, u), and its adjoint.

With G = [A B] the moments move by mean(x⁺) = G·mean(z) + drift and Cov(x⁺) = G·Cov(z)·G' + W + Σ G_i·E[zz']·G_i', where
the G_i are those of multiplicative noise. The costates p and P are the multipliers of those two equations.
No kind of constraint is named here.
"""

from typing import Any, NamedTuple

import numpy as np

from ..judge import Assessment, kalman, moments_of, parts_of, plant_of, target_of
from ..model import Limit, Multipliers, limits_of, output_matrix
from ..numerics import Array, Reals, forward, lift, lower, reciprocal, solve, sym, times, to_terminal


class Term(NamedTuple):
    """One limit's part of the Lagrangian is linear'·mean(Ez) + tr(weight·Cov(Ez)). A wall or a ball has a λ too."""

    limit: Limit
    E: Array
    linear: Array
    weight: Array
    multiplier: float = 0.0


class Lagrangian:
    """Every array is for k = 0..N, with u_N = 0. Build it and use it under `precision(bits)`.

    `mean` and `covariance` are the policy's. P and Z, the covariance that goes with it, are in `bits`.
    """

    is_reachable = True  # whether the inputs can move every mean that the target holds

    def __init__(self, judged: Assessment, multipliers: Multipliers, bits: int) -> None:
        problem = judged.problem
        self.moments = moments_of(judged)
        self.bits = bits
        self.judged = judged
        self.problem = problem
        self.n = problem.n
        self.plant = plant_of(problem)
        mu, Sigma, u, input_Sigma, cross = self.moments
        self.mean = np.hstack([mu, with_end(u)])
        self.covariance = np.block([[Sigma, with_end(cross)], [with_end(cross.mT), with_end(input_Sigma)]])
        self.G = np.dstack([problem.A, problem.B])
        zeros = np.zeros((problem.N, len(problem.multiplicative_noise), *self.G.shape[1:]))
        self.noise_gains = zeros if problem.noise_gains is None else problem.noise_gains
        # z = J·x + the policy's offset and noise.
        self.J = np.concatenate([np.broadcast_to(np.eye(self.n), Sigma.shape), with_end(judged.policy.K)], axis=1)
        self.filter = None if problem.measurement_matrix is None else kalman(problem)
        self.unseen = with_end(self.filter.errors) if self.filter else 0 * Sigma
        sizes = np.mean(np.square(u) + input_Sigma.diagonal(0, 1, 2), axis=0)
        self.input_sizes = np.sqrt(np.where(sizes > 0, sizes, 1.0))

        listed = zip(limits_of(problem), multipliers.limits, multipliers.variances, strict=True)
        self.terms = [self._term(*each) for each in listed]
        self.target = self._target(multipliers.terminal)
        linear, weight = self._slopes()
        self.P, self.gains_part, J = self._covariance_costates(weight)
        for G in self.noise_gains.swapaxes(0, 1):  # the means pay for the noise that they make
            linear[:-1] += 2 * lower(G.mT @ (self.P[1:] @ (G @ self.mean[:-1, :, None])))[..., 0]
        self.p = self._mean_costates(linear)
        self.Z = self._covariances(J, judged.policy.V)

    def _term(self, limit: Limit, multiplier: Array, variance: Array | float) -> Term:
        """See the table in `Multipliers`."""
        count = len(limit.rows)
        E = limit.rows @ np.split(np.eye(self.mean.shape[1]), [self.n])[limit.on_input]
        if multiplier.ndim == 2:
            return Term(limit, E, np.zeros(count), multiplier)
        weight = variance if np.ndim(variance) == 2 else variance * np.eye(count)
        return Term(limit, E, multiplier[-count:], np.asarray(weight), float(multiplier[0]))

    def _target(self, F: Array | None) -> Term:
        """A hard target's multiplier on the mean is no part of `Multipliers`, and is found with the costates."""
        problem = self.problem
        target = target_of(problem, self.bits)
        E = output_matrix(problem)
        limit = Limit("target", len(problem.constraints), problem.N, False, E, problem.muN)
        mean_weight = target.mean_weight()
        zero = lift(np.zeros((len(E), len(E))), self.bits)
        weight = sum((X / 2 for X in (F, target.fixed_weight()) if X is not None), zero)
        linear = lower(zero if mean_weight is None else mean_weight) @ (E @ self.moments.mu[-1] - problem.muN)
        return Term(limit, E @ np.eye(self.n, self.mean.shape[1]), linear, weight)

    def _slopes(self) -> tuple[Array, Array]:
        """Of the cost and the terms, by mean(z) and by Cov(z)."""
        problem = self.problem
        plant = self.plant
        S = problem.cross_weight
        offset = self.mean[:-1] - np.hstack([problem.reference, 0 * self.moments.input_mu])
        linear = with_end(times(np.block([[plant.mean_Q, S], [S.mT, plant.mean_R]]), offset))
        weight = lift(with_end(np.block([[problem.Q, S], [S.mT, problem.R]])) / 2, self.bits)
        for term in (*self.terms, self.target):
            linear[term.limit.step] += term.linear @ term.E
            weight[term.limit.step] += term.E.T @ lift(term.weight, self.bits) @ term.E
        return linear, weight

    def _mean_costates(self, linear: Array) -> Array:
        """Along the closed loop, which is stable. The target's multiplier ν is what makes every input stationary."""
        n = self.n
        B = self.problem.B
        closed = self.G @ self.J[:-1]
        p = forward(closed.mT[::-1], linear[-1, :n], times(self.J.mT, linear)[-2::-1])[::-1]  # with ν = 0
        if not target_of(self.problem).hard:
            return p
        by_nu = to_terminal(closed, self.target.limit.rows)
        residual = times(B.mT, p[1:]) + linear[:-1, n:]
        effect = np.hstack([*by_nu[1:] @ B]).T
        unit = reciprocal(np.linalg.norm(effect, axis=0))
        scaled, _, rank, _ = np.linalg.lstsq(effect * unit, -residual.ravel())
        self.target = self.target._replace(linear=unit * scaled)
        self.is_reachable = bool(rank == len(unit))
        return p + self.target.linear @ by_nu

    def _covariance_costates(self, weight: Reals) -> tuple[Reals, Array, Reals]:
        """P; what feedback takes off it, which is lost on whatever the controller cannot see; and J, refined.

        A constraint that leaves no variance has a huge weight, which multiplies the rounding of the gains. One Newton
        step removes that rounding. It is damped, so that gains stay as they are where the weights leave them open.
        """
        n = self.n
        N = self.problem.N
        parts = parts_of(self.problem, self.moments)
        damping = np.diag((np.abs(parts).sum() or 1.0) / N / self.input_sizes**2)
        P = weight[:, :n, :n].copy()
        gains_part = np.zeros((N, n, n))
        J = lift(self.J.copy(), self.bits)
        for k in reversed(range(N)):
            H = weight[k] + sum(G.T @ P[k + 1] @ G for G in (self.G[k], *self.noise_gains[k]))
            J[k, n:] -= solve(H[n:, n:] + damping, H[n:] @ J[k])
            P[k] = sym(J[k].T @ H @ J[k])
            gains_part[k] = lower(H[:n, :n] - P[k])
        return P, gains_part, J

    def _covariances(self, J: Reals, V: Array) -> Reals:
        n = self.n
        plant = plant_of(self.problem, self.bits)
        Z = lift(np.zeros_like(self.covariance), self.bits)
        Sigma = plant.Sigma0
        Z[:, :n, :n] = self.unseen
        Z[:-1, n:, n:] = V
        for k, unseen in enumerate(self.unseen):
            Z[k] += J[k] @ (Sigma - unseen) @ J[k].T
            if k < len(V):
                Sigma = self.G[k] @ Z[k] @ self.G[k].T + plant.W[k]
                Sigma = Sigma + self.made(k, Z[k] + np.outer(self.mean[k], self.mean[k]))
        return Z

    def made(self, k: int, second: Reals) -> Any:
        """The covariance that multiplicative noise makes at step k of the second moment E[zz']."""
        return sum(G @ second @ G.T for G in self.noise_gains[k])

    def seen(self, term: Term) -> tuple[Array, Array]:
        """The mean and the covariance of the term's rows."""
        return term.E @ self.mean[term.limit.step], term.E @ self.covariance[term.limit.step] @ term.E.T


def with_end(X: Array) -> Array:
    """A stack for k < N, with a zero for k = N."""
    return np.concatenate([X, np.zeros_like(X[:1])])
