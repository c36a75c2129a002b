"""The Lagrangian at an optimum, as a linear function of the moments of z = (x, u), and its adjoint.

With G = [A B] the moments move by mean(x⁺) = G·mean(z) + drift and Cov(x⁺) = G·Cov(z)·G' + W. The costates p and P
are the multipliers of those two equations. No kind of constraint is named here.
"""

from typing import NamedTuple

import numpy as np

from ..judge.assessment import Assessment
from ..judge.facts.filtering import kalman
from ..judge.facts.plant import plant_of
from ..judge.kinds.targets import target_of
from ..judge.parts import moments_of
from ..model.constraints import Limit
from ..model.policy import Multipliers
from ..model.views import limits_of, output_matrix
from ..numerics.arrays import Array
from ..numerics.linalg import reciprocal, times


class Term(NamedTuple):
    """For one limit the Lagrangian has linear'·mean(Ez) + tr(weight·Cov(Ez)). `price` is the λ of a wall or a ball."""

    limit: Limit
    E: Array
    linear: Array
    weight: Array
    price: float = 0.0


class Lagrangian:
    """Every array is for k = 0..N, with u_N = 0. `target` is the last of the `terms`."""

    def __init__(self, judged: Assessment, multipliers: Multipliers) -> None:
        problem, self.moments = judged.problem, moments_of(judged)
        self.problem, self.n = problem, problem.n
        mu, Sigma, u, input_Sigma, cross = self.moments
        self.mean = np.hstack([mu, _with_end(u)])
        self.covariance = np.block([[Sigma, _with_end(cross)], [_with_end(cross.mT), _with_end(input_Sigma)]])
        self.G = np.concatenate([problem.A, problem.B], axis=2)
        # z = J·x + the policy's offset and noise.
        self.J = np.concatenate([np.broadcast_to(np.eye(self.n), Sigma.shape), _with_end(judged.policy.K)], axis=1)
        self.filter = None if problem.measurement_matrix is None else kalman(problem)

        listed = zip(limits_of(problem), multipliers.limits, multipliers.variances, strict=True)
        self.terms = [self._term(*each) for each in listed]
        self.target = self._target(multipliers.terminal)
        linear, weight = self._slopes()
        self.p = self._mean_costates(linear)
        self.P, self.gains_part = self._covariance_costates(weight)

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
        problem, target, E = self.problem, target_of(self.problem), output_matrix(self.problem)
        limit = Limit("target", len(problem.constraints), problem.N, False, E, problem.muN)
        fixed, mean_weight = None if target.hard else target.fixed_weight(), target.mean_weight()
        weight = sum((X / 2 for X in (F, fixed) if X is not None), np.zeros((len(E), len(E))))
        linear = np.zeros(len(E)) if mean_weight is None else mean_weight @ (E @ self.moments.mu[-1] - problem.muN)
        return Term(limit, E @ np.eye(self.n, self.mean.shape[1]), linear, weight)

    def _slopes(self) -> tuple[Array, Array]:
        """Of the cost and the terms, by mean(z) and by Cov(z)."""
        problem, plant, S = self.problem, plant_of(self.problem), self.problem.cross_weight
        offset = self.mean[:-1] - np.hstack([problem.reference, 0 * self.moments.input_mu])
        linear = _with_end(times(np.block([[plant.mean_Q, S], [S.mT, plant.mean_R]]), offset))
        weight = _with_end(np.block([[problem.Q, S], [S.mT, problem.R]])) / 2
        for term in (*self.terms, self.target):
            linear[term.limit.step] += term.linear @ term.E
            weight[term.limit.step] += term.E.T @ term.weight @ term.E
        return linear, weight

    def _mean_costates(self, linear: Array) -> Array:
        """Along the closed loop, which is stable. The target's multiplier ν is what makes every input stationary."""
        N, n, E = self.problem.N, self.n, self.target.limit.rows
        free = E.T if target_of(self.problem).hard else E.T[:, :0]
        # Affine in ν: the first column is for ν = 0, and each other for one of its entries.
        p, by_input = np.zeros((N + 1, n, 1 + free.shape[1])), []
        p[N] = np.column_stack([linear[N, :n], free])
        for k in reversed(range(N)):
            slope = self.G[k].T @ p[k + 1]
            slope[:, 0] += linear[k]
            p[k] = self.J[k].T @ slope
            by_input.append(slope[n:])
        residual = np.vstack(by_input)
        unit = reciprocal(np.linalg.norm(residual[:, 1:], axis=0))
        scaled, _, rank, _ = np.linalg.lstsq(residual[:, 1:] * unit, -residual[:, 0])
        self.is_reachable = rank == len(unit)
        if len(unit):
            self.target = self.target._replace(linear=unit * scaled)
        return np.asarray(p @ np.append(1, unit * scaled))

    def _covariance_costates(self, weight: Array) -> tuple[Array, Array]:
        """P, and what feedback takes off it. That part is lost on whatever the controller cannot see."""
        n, N = self.n, self.problem.N
        P, gains_part = weight[:, :n, :n].copy(), np.zeros((N, n, n))
        for k in reversed(range(N)):
            H = weight[k] + self.G[k].T @ P[k + 1] @ self.G[k]
            P[k] = self.J[k].T @ H @ self.J[k]
            gains_part[k] = H[:n, :n] - P[k]
        return P, gains_part

    def seen(self, term: Term) -> tuple[Array, Array]:
        """The mean and the covariance of the term's rows."""
        return term.E @ self.mean[term.limit.step], term.E @ self.covariance[term.limit.step] @ term.E.T


def _with_end(X: Array) -> Array:
    return np.concatenate([X, np.zeros_like(X[:1])])
