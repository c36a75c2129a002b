"""The means' quadratic program, by Newton's method on its optimality conditions. Gains go in, and offsets come out."""

from contextlib import suppress

import numpy as np

from ..model.errors import SolverFailed
from ..model.problem import has_means, stages_of
from ..numerics import sweeps
from ..numerics.arrays import EPS, TINY, Array
from ..numerics.linalg import times
from ..numerics.tracking import Tracker
from ..numerics.wide import FLOAT_BITS, Reals, lift, lower, precision
from .polish import CONVERGED, ladder
from .program import Program
from .targets import target_of

# A step whose input is below this share of the largest is measured against that share.
_OF_PEAK = 1e-3


def tracker(program: Program, bits: int) -> Tracker:
    problem, target = program.problem, target_of(program.problem, bits)
    return Tracker(stages_of(problem, bits), target.E, lift(problem.muN, bits), target.mean_weight())


def rounding_of_landing(program: Program, K: Array, mu: Array) -> float:
    """What the rounding of v = ū − Kμ could do to the whitened terminal mean."""
    problem, size = program.problem, np.abs(mu[:-1])
    carry = np.abs(sweeps.to_terminal(problem.A + problem.B @ K, program.target.white))
    terms = times(np.abs(problem.A) + np.abs(problem.B) @ np.abs(K), size)
    return EPS * float(times(carry[1:], terms).max(initial=0.0))


def offsets(program: Program, K: Array) -> tuple[Array, float]:
    """The offsets v = ū − Kμ that go with the gains K, and an estimate of their relative error."""
    problem, error = program.problem, np.inf
    if not has_means(problem):
        return np.zeros((problem.N, problem.m)), 0.0
    for bits, goal in ladder(program):
        with precision(bits), suppress(np.linalg.LinAlgError):
            own = tracker(program, bits)
            mu, u, error = optimal_path(own, K, bits)
            v = own.rounded_offsets(K, mu, u)
            if bits == FLOAT_BITS:
                error = max(error, rounding_of_landing(program, K, mu))
            if error <= goal:
                return v, error
    raise SolverFailed(f"the means' Newton steps stall at a relative size of {error:.1e}")


def optimal_path(own: Tracker, K: Array, bits: int) -> tuple[Reals, Reals, float]:
    """μ, ū, and the relative change that the last step made to the offsets of the gains K."""
    v, size = own.K[..., 0] * 0, np.inf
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
