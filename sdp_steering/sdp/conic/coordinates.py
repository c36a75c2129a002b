"""The variables that the cvxpy model is written in: the problem's own, or those in which a guess has X = I."""

from dataclasses import dataclass

import numpy as np

from ...model.policy import Policy
from ...model.problem import Problem
from ...model.views import output_matrix, stages_of
from ...numerics.arrays import Array
from ...numerics.linalg import sym, times
from ..means import Departures
from ..program import Program
from ..reductions import Filter, square_root_filter
from ..scaling import Frame, guess


@dataclass(frozen=True)
class Coordinates:
    """The deviations are x = T z and u = K x + C w, with z⁺ = dynamics·(z, w) + N(0, noise) from N(0, start).
    `dynamics` has a second axis, along which the terms of multiplicative noise follow it.

    With measurements, x is the estimate of `filter`. The means are an origin plus a unit times their variables. The
    target is `rows`·x_N ~ `goal`, and the objective is the cost over `cost_unit`.
    """

    T: Array
    T_inv: Array
    K: Array
    C: Array
    dynamics: Array
    noise: Array
    start: Array
    rows: Array
    goal: Array | None
    origins: tuple[Array, Array] | None
    units: tuple[Array, Array]
    cost_unit: float
    filter: Filter | None

    def of_stage(self, k: int) -> Array:
        """(x, u) from (z, w)."""
        return np.block([[self.T[k], np.zeros(self.K[k].T.shape)], [self.K[k] @ self.T[k], self.C[k]]])

    def unseen(self, k: int) -> Array:
        """The covariance of the estimate's error."""
        if self.filter and k < len(self.filter.errors):
            return sym(self.filter.errors[k] @ self.filter.errors[k].T)
        return np.zeros(self.start.shape)

    def policy(self, K: Array, V: Array, mu: Array, u: Array) -> Policy:
        gains, filter_gains = self.K + self.C @ K @ self.T_inv, self.filter.gains if self.filter else None
        return Policy(gains, u - times(gains, mu[:-1]), sym(self.C @ V @ self.C.mT), filter_gains)


def plain(problem: Problem) -> Coordinates:
    N, n, m = problem.B.shape
    start, noise, found = problem.Sigma0, problem.W, None
    if problem.measurement_matrix is not None and problem.measurement_noise is not None:
        found = square_root_filter(stages_of(problem), problem.measurement_matrix, problem.measurement_noise)
        start, noise = found.start @ found.start.T, found.noise @ found.noise.mT
    T, C = np.broadcast_to(np.eye(n), (N + 1, n, n)), np.broadcast_to(np.eye(m), (N, m, m))
    dynamics, units = np.concatenate([problem.A, problem.B], axis=2), (np.ones((N + 1, n)), np.ones((N, m)))
    dynamics = dynamics[:, None] if problem.noise_gains is None else np.hstack([dynamics[:, None], problem.noise_gains])
    ends = start, output_matrix(problem), problem.SigmaN
    return Coordinates(T, T[:-1], np.zeros((N, m, n)), C, dynamics, noise, *ends, None, units, 1.0, found)


def scaled(problem: Problem) -> Coordinates:
    """In the frame of a guess. The cost's unit is the entropy weight that has the guess's noise."""
    quadratic = problem.replace(constraints=None, fuel_weight=0, R=problem.R + problem.fuel_weight * np.eye(problem.m))
    program = Program(quadratic)
    start = guess(program)
    free, white = Departures(program).base, program.target.white
    mu, u, frame = free[:, : problem.n], free[:-1, problem.n :], Frame(program, start.frame.K, start.frame.C, free)
    dynamics = frame.terms.reshape(problem.N, -1, *frame.dynamics.shape[1:])
    K, C = program.restored(frame.K, frame.C)
    spreads = np.linalg.norm(frame.T, axis=2), np.linalg.norm(np.concatenate([K @ frame.T[:-1], C], axis=2), axis=2)
    on_states, on_inputs = (np.where(X > 0, X, np.where(X.any(axis=0), X.max(axis=0), 1.0)) for X in spreads)
    noise = np.eye(problem.n) - (dynamics @ dynamics.mT).sum(axis=1) - frame.made @ frame.made.mT
    ends, means = (np.eye(problem.n), white, np.eye(len(white))), ((mu, u), (on_states, on_inputs))
    return Coordinates(frame.T, frame.T_inv, K, C, dynamics, noise, *ends, *means, start.level, program.filter)
