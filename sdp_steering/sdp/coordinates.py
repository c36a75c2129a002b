"""The variables that the cvxpy model is written in: the problem's own, or those in which a guess has X = I."""

from dataclasses import dataclass

import numpy as np

from ..model.policy import Policy
from ..numerics import sweeps
from ..numerics.arrays import Array
from ..numerics.linalg import sym, times
from ..numerics.wide import FLOAT_BITS
from .means import tracker
from .program import Program
from .scaling import Frame


@dataclass(frozen=True)
class Coordinates:
    """The deviations are x = T z and u = K x + C w, with z⁺ = dynamics·(z, w) + N(0, noise) from N(0, start).

    The means are an origin plus a unit times their variables. The target is `rows`·x_N ~ `goal`, and the objective is
    the cost over `cost_unit`.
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

    def of_stage(self, k: int) -> Array:
        """(x, u) from (z, w)."""
        return np.block([[self.T[k], np.zeros(self.K[k].T.shape)], [self.K[k] @ self.T[k], self.C[k]]])

    def policy(self, K: Array, V: Array, mu: Array, u: Array, filter_gains: Array | None) -> Policy:
        gains = self.K + self.C @ K @ self.T_inv
        return Policy(gains, u - times(gains, mu[:-1]), sym(self.C @ V @ self.C.mT), filter_gains)


def plain(program: Program) -> Coordinates:
    stages, (N, n, m) = program.filtered, program.stages.B.shape
    T, C = np.broadcast_to(np.eye(n), (N + 1, n, n)), np.broadcast_to(np.eye(m), (N, m, m))
    dynamics, noise = (
        np.concatenate([stages.A, stages.B], axis=2),
        np.zeros((N, n, n)) if stages.W is None else stages.W,
    )
    ends, units = (stages.Sigma0, program.target.E, program.problem.SigmaN), (np.ones((N + 1, n)), np.ones((N, m)))
    return Coordinates(T, T[:-1], np.zeros((N, m, n)), C, dynamics, noise, *ends, None, units, 1.0)


def scaled(frame: Frame, level: float) -> Coordinates:
    """In the frame of a guess whose noise is that of the entropy weight `level`."""
    program, own = frame.program, tracker(frame.program, FLOAT_BITS)
    (K, C), n, white = program.restored(frame.K, frame.C), frame.K.shape[2], program.target.white
    mu, u = sweeps.means(own.stages, own.K, own.K[..., 0] * 0)
    states, inputs, _ = own.step(mu, u)
    spreads = np.linalg.norm(frame.T, axis=2), np.linalg.norm(np.concatenate([K @ frame.T[:-1], C], axis=2), axis=2)
    units = [np.where(X > 0, X, np.where(X.any(axis=0), X.max(axis=0), 1.0)) for X in spreads]
    noise, ends = np.eye(n) - frame.dynamics @ frame.dynamics.mT, (np.eye(n), white, np.eye(len(white)))
    return Coordinates(
        frame.T, frame.T_inv, K, C, frame.dynamics, noise, *ends, (mu + states, u + inputs), (units[0], units[1]), level
    )
