"""The means' quadratic program, by Newton's method on its optimality conditions. Gains go in, and offsets come out."""

from contextlib import suppress

import numpy as np

from ..model import SolverFailed, has_means, mean_stages_of
from ..numerics import (
    EPS,
    FLOAT_BITS,
    ROUNDING,
    TINY,
    Array,
    Indices,
    Reals,
    Tracker,
    lengths,
    lift,
    lower,
    precision,
    recursions,
    sweeps,
    times,
)
from .linear.chains import Loop
from .program import Program
from .relaxed import ACCEPTED, CONVERGED, ladder
from .scaling import Frame

# A step whose input is below this share of the largest is measured against that share.
_OF_PEAK = 1e-3


def tracker(program: Program, bits: int) -> Tracker:
    target = program.target_in(bits)
    stages = program.with_curvature(mean_stages_of(program.problem, bits))
    return Tracker(stages, target.E, lift(program.problem.muN, bits), target.mean_weight)


def rounding_of_landing(program: Program, K: Array, mu: Array) -> float:
    """What the rounding of v = ū − Kμ could do to the whitened terminal mean."""
    problem = program.problem
    size = np.abs(mu[:-1])
    carry = np.abs(recursions.to_terminal(problem.A + problem.B @ K, program.target.white))
    terms = times(np.abs(problem.A) + np.abs(problem.B) @ np.abs(K), size)
    return EPS * float(times(carry[1:], terms).max(initial=0.0))


def offsets(program: Program, K: Array) -> tuple[Array, float]:
    """The offsets v = ū − Kμ that go with the gains K, and an estimate of their relative error."""
    problem, found = program.problem, None
    if not has_means(problem):
        return np.zeros((problem.N, problem.m)), 0.0
    for bits, goal in ladder(program):
        with precision(bits), suppress(np.linalg.LinAlgError):
            own = tracker(program, bits)
            mu, u, error = optimal_path(own, K, bits)
            v = own.rounded_offsets(K, mu, u)
            if bits == FLOAT_BITS:
                error = max(error, rounding_of_landing(program, K, mu))
            found = v, error
            if error <= goal:
                break
    if not found:
        raise SolverFailed("the sweep for the means breaks down")
    return found


def offsets_along(program: Program, K: Array, mu: Array, u: Array) -> Array:
    """The offsets with which the gains K follow a given path. Huge gains would amplify the rounding of ū − Kμ."""
    bits = ladder(program)[-1][0]
    if bits == FLOAT_BITS or rounding_of_landing(program, K, mu) <= ACCEPTED / 10:
        return u - times(K, mu[:-1])
    with precision(bits):
        own = tracker(program, bits)
        exact = sweeps.means(own.stages, own.K, lift(u, bits) - times(own.K, lift(mu[:-1], bits)))
        return own.rounded_offsets(K, *exact)


def optimal_path(own: Tracker, K: Array, bits: int) -> tuple[Reals, Reals, float]:
    """μ, ū, and the relative change that the last step made to the offsets of the gains K."""
    v = own.K[..., 0] * 0
    size = np.inf
    mu, u = sweeps.means(own.stages, own.K, v)
    for count in range(6):
        states, inputs, w = own.step(mu, u)
        v = v + times(own.C, w)
        mu, u = sweeps.means(own.stages, own.K, v)
        scale, moved = (np.abs(lower(X)).max(axis=1) for X in (u, inputs - times(lift(K, bits), states[:-1])))
        size, before = float((moved / (scale + _OF_PEAK * scale.max() + TINY)).max()), size
        if size < CONVERGED or (count > 1 and before / 2 < size):
            break
    # Where the optimal input is zero, its relative error means nothing, and high precision has made it tiny.
    return mu, u, size if bits == FLOAT_BITS else min(size, EPS)


class Departures(Loop):
    """With constraints, the means are the free optimum `base` plus the response to departures w along a stable loop.

    They cost ½‖w − `descent`‖², whatever the units and however far the origin.
    """

    def __init__(self, program: Program) -> None:
        own = tracker(program, FLOAT_BITS)
        super().__init__(own.stages.A, own.stages.B, own.K, own.C)
        self.program = program
        self.K = own.K
        _, m, n = own.K.shape
        mu, u, _ = optimal_path(own, own.K, FLOAT_BITS)
        self.base = np.hstack([mu, np.vstack([u, np.zeros(m)])])
        self.descent = own.descent(mu, u)
        self.at_rest = np.zeros(u.shape)
        self.effort = float(np.sum(times(own.stages.R, u) * u))
        self.unit = lengths(own.C)  # how much of each input a unit of cost buys
        of_states = recursions.covariances(self.closed, np.zeros((n, n)), self.pushes @ self.pushes.mT)
        of_both = sweeps.feedback(of_states, own.K * 0, np.eye(m))  # w is independent of its own step's x
        self._gramian = self.feedback @ of_both @ self.feedback.mT

    def absolute(self, w: Array) -> Array:
        """The means of (x, u)."""
        return self.base + self.change(w)

    def about(self, frame: Frame | None, w: Array) -> Frame | None:
        """The frame of the same gains and noise about these means, which matter under multiplicative noise."""
        if frame and frame.terms.ndim == 4:
            return Frame(frame.program, frame.gains, frame.C, self.absolute(w))
        return frame

    def of(self, absolute: Array) -> Array:
        """The departures that follow a nearby problem's means, along this one's loop."""
        return np.linalg.solve(self.feedback[:-1], (absolute - self.base)[:-1, :, None])[:, self.n :, 0]

    def reach(self, rows: Array, step: Indices) -> Array:
        """The square of how far departures of unit norm can move each row, and 0 where that is rounding."""
        G = self._gramian[step]
        found, terms = ((times(X, x) * x).sum(axis=1) for X, x in ((G, rows), (np.abs(G), np.abs(rows))))
        return np.where(found > ROUNDING * terms, found, 0.0)
