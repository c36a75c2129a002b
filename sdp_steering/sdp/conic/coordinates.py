"""The variables that the cvxpy model is written in: the problem's own, or those in which a guess has X = I."""

from typing import NamedTuple

import numpy as np

from ...model import Policy, Problem, output_matrix
from ...numerics import Array, feedback, lengths, times
from ..means import Departures
from ..program import Filter, Program, policy_of, square_root_filter
from ..scaling import Frame, guess, inverses


class Coordinates(NamedTuple):
    """The deviations are x = T z and u = K x + C w, with z⁺ = dynamics·(z, w) + N(0, noise) from N(0, start).
    `dynamics` has a second axis, along which the terms of multiplicative noise follow it.

    With measurements, x is the estimate of `filter`. The target is `rows`·x_N ~ `goal`. The means of (x, u) are an
    `origin` plus a `unit` times their variables, and the objective is the cost over `cost_unit`.
    """

    T: Array
    K: Array
    C: Array
    dynamics: Array
    noise: Array
    start: Array
    rows: Array
    goal: Array | None
    origin: Array
    unit: Array
    cost_unit: float
    filter: Filter | None

    def policy(self, K: Array, V: Array, mu: Array, u: Array) -> Policy:
        gains = self.K + self.C @ K @ inverses(self.T[:-1])
        return policy_of(gains, u - times(gains, mu[:-1]), self.C @ V @ self.C.mT, self.filter)


def plain(problem: Problem) -> Coordinates:
    N, n, m = problem.B.shape
    start, noise = problem.Sigma0, problem.W
    if found := square_root_filter(problem):
        start = found.start @ found.start.T
        noise = found.noise @ found.noise.mT
    T = np.broadcast_to(np.eye(n), (N + 1, n, n))
    C = np.broadcast_to(np.eye(m), (N, m, m))
    dynamics = np.dstack([problem.A, problem.B])[:, None]
    origin = np.zeros((N + 1, n + m))
    if problem.noise_gains is not None:
        dynamics = np.hstack([dynamics, problem.noise_gains])
    return Coordinates(
        T,
        np.zeros((N, m, n)),
        C,
        dynamics,
        noise,
        start,
        output_matrix(problem),
        problem.SigmaN,
        origin,
        origin + 1,
        1.0,
        found,
    )


def scaled(problem: Problem) -> Coordinates:
    """In the frame of a guess. The cost's unit is the entropy weight that has the guess's noise."""
    quadratic = problem.replace(constraints=None, fuel_weight=0, R=problem.R + problem.fuel_weight * np.eye(problem.m))
    program = Program(quadratic)
    start = guess(program)
    origin = Departures(program).base
    white = program.target.white
    identity = np.eye(problem.n)
    frame = Frame(program, start.frame.K, start.frame.C, origin)
    dynamics = frame.terms.reshape(problem.N, -1, *frame.dynamics.shape[1:])
    noise = identity - (dynamics @ dynamics.mT).sum(axis=1) - frame.made @ frame.made.mT
    K, C = program.restored(frame.K, frame.C)
    # A mean's unit is its standard deviation: at its own step, or failing that at any.
    sigma = lengths(feedback(frame.roots, K @ frame.T, C))
    unit = np.where(sigma > 0, sigma, np.where(sigma.any(axis=0), sigma.max(axis=0), 1.0))
    return Coordinates(
        frame.roots,
        K,
        C,
        dynamics,
        noise,
        identity,
        white,
        np.eye(len(white)),
        origin,
        unit,
        start.level,
        program.filter,
    )
