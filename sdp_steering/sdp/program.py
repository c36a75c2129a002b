"""A Problem in, its covariance SDP out: fully observed, with an interior, and without means.

Two exact reductions lead there, each to a problem of the same kind: the filter, and facial reduction.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ..model import Convention, Policy, Problem, has_free_input, output_matrix, stages_of, targets, uses
from ..numerics import FLOAT_BITS, RANK_CUT, Array, Stages, late_reach, reciprocal, root, sym, unit_cost
from .kinds.targets import KINDS, Equal, target_of


class Filter(NamedTuple):
    """The Kalman gains, and roots of: each error after its measurement, the estimate's start, and its noise.

    The errors are for k = 0..N, and the last is zero.
    """

    gains: Array
    errors: Array
    start: Array
    noise: Array


def policy_of(K: Array, v: Array, V: Array, found: Filter | None) -> Policy:
    """The policy that acts on the filter's estimate, if there is one."""
    return Policy(K, v, sym(V), found.gains if found else None)


def _triangular(X: Array) -> Array:
    """A square lower root of XX'."""
    return cast(Array, np.linalg.qr(np.hstack([X, np.zeros((len(X), len(X)))]).T, mode="r")).T


def square_root_filter(problem: Problem) -> Filter | None:
    """The array form: one QR factorization turns the prior's root into the innovation's, the gain and the error's."""
    if (C := problem.measurement_matrix) is None or problem.measurement_noise is None:
        return None
    N, q, n = C.shape
    prior, sensors, process = map(root, (problem.Sigma0, problem.measurement_noise, problem.W))
    gains = np.empty((N, n, q))
    errors = np.zeros((N + 1, n, n))
    corrections = []
    for k in range(N):
        after = _triangular(np.block([[sensors[k], C[k] @ prior], [np.zeros((n, q)), prior]]))
        gains[k] = np.linalg.solve(after[:q, :q].T, after[q:, :q].T).T
        errors[k] = after[q:, q:]
        corrections.append(_triangular(after[q:, :q]))
        prior = _triangular(np.hstack([problem.A[k] @ errors[k], process[k]]))
    # The last step's noise is all that is still unknown, so the estimate ends as the true state.
    return Filter(gains, errors, corrections[0], np.array([*corrections[1:], prior]))


class Face(NamedTuple):
    """u = K x + free·ũ. Columns of `free` that are zero belong to inputs that the pinning has used up."""

    K: Array
    free: Array


def _scale(size: Array) -> Array:
    return 1 / np.where(size > 0, size, 1.0)


def _facial_reduction(stages: Stages, S: Array, rows: Array) -> tuple[Face, Stages]:
    """The policies that leave no variance in `rows`·x_N, and the stages in their inputs ũ. Without them the SDP would
    have no interior. S is the cross weight.

    Going backward, each step's input cancels what it can, and what it cannot must be zero a step earlier.
    """
    N, n, m = stages.B.shape
    K = np.zeros((N, m, n))
    free = np.tile(np.eye(m), (N, 1, 1))
    for k in reversed(range(N)):
        terms = np.abs(rows) @ np.abs(stages.B[k])
        by_row = _scale(terms.max(axis=1, keepdims=True))
        rows = rows * by_row
        by_input = _scale((terms * by_row).max(axis=0))
        U, values, Vt = np.linalg.svd(rows @ stages.B[k] * by_input)
        rank = np.count_nonzero(values > RANK_CUT)
        axes = Vt.T * by_input[:, None]
        K[k] = -(axes[:, :rank] / values[:rank]) @ U[:, :rank].T @ rows @ stages.A[k]
        free[k] = np.hstack([axes[:, rank:], np.zeros((m, rank))])
        left = U[:, rank:].T @ rows
        rows = left @ stages.A[k]
        rows = rows[(np.abs(rows) > RANK_CUT * np.abs(left) @ np.abs(stages.A[k])).any(axis=1)]
        if not len(rows):
            break
    unused = (np.count_nonzero(free, axis=1) == 0)[..., None] * np.eye(m)
    return Face(K, free), replace(
        stages,
        A=stages.A + stages.B @ K,
        B=stages.B @ free,
        Q=stages.Q + K.mT @ stages.R @ K + 2 * sym(S @ K),
        R=free.mT @ stages.R @ free + unused,
        S=(S + K.mT @ stages.R) @ free,
    )


def _curvature(problem: Problem, stages: Stages) -> float:
    """The weight in R that would cost as much as the fuel does, for an input of the size that moves a typical state
    across its range."""
    if not problem.fuel_weight:
        return 0.0
    away = problem.mu0 - problem.reference[0]
    if targets.KINDS[problem.terminal].needs or problem.QN is not None:
        E = output_matrix(problem)
        away = np.linalg.lstsq(E, E @ problem.mu0 - problem.muN)[0]
    ranges = np.square(away / problem.N) + np.diagonal(stages.Sigma0) + np.diagonal(problem.W, 0, 1, 2).mean(axis=0)
    unit = replace(stages, R=np.broadcast_to(np.eye(problem.m), stages.R.shape))
    inputs = ranges * reciprocal(late_reach(unit, np.eye(problem.n)))
    return problem.fuel_weight / float(np.exp(np.log(inputs[inputs > 0]).mean() / 2) if inputs.any() else 1.0)


def _aligned(T: Array) -> Array:
    """A root with each column under a state that it moves, as in a triangular one. The frames' QR then keeps the zeros
    between independent states, which rounding would otherwise fill from the dearest of them."""
    from scipy.linalg import lu

    return T[:, ::-1][:, lu(T[:, ::-1], p_indices=True)[0]] if np.triu(T, 1).any() else T


def is_random(problem: Problem) -> bool:
    """If not, the optimum is deterministic and only the means are left to find."""
    needs_noise = not KINDS[problem.terminal].may_be_slack
    has_noise = uses(problem, "W", "noise_matrix") or problem.noise_gains is not None
    return bool(problem.epsilon or problem.Sigma0.any() or needs_noise or has_noise)


class Program:
    """`start` and `noise` are roots of the reduced Sigma0 and W. `unit_cost` is the order of the effort that moves
    the terminal state by one standard deviation."""

    def __init__(self, problem: Problem, convention: Convention | None = None) -> None:
        self.problem = problem
        self._convention = convention
        self.epsilon = problem.epsilon
        self.target = target_of(problem, FLOAT_BITS)
        stages = stages_of(problem)
        self.curvature = _curvature(problem, stages)
        stages = self.with_curvature(replace(stages, terms=problem.noise_gains))
        self.unit_cost = unit_cost(stages, self.target.white)
        self.has_free_input = has_free_input(stages)
        self.start = _aligned(root(stages.Sigma0))
        self.noise = [] if stages.W is None else [root(stages.W)]
        self.face: Face | None = None
        self.filter = found = square_root_filter(problem)
        if found:
            self.start = found.start
            self.noise = [found.noise]
            stages = replace(stages, Sigma0=found.start @ found.start.T, W=found.noise @ found.noise.mT)
        if not problem.epsilon and len(self.target.pinned):
            self.face, stages = _facial_reduction(stages, problem.cross_weight, self.target.pinned @ self.target.E)
        self.stages = stages
        self.is_random = is_random(problem)

    @cached_property
    def cost(self) -> Array:
        """The weights on (x, u) for k = 0..N. The last is that which no multiplier sets."""
        N, n, m = self.stages.B.shape
        found = np.zeros((N + 1, n + m, n + m))
        found[:N] = self.stages.weights()
        found[N, :n, :n] = self.target.terminal_weight(0 * self.target.identity)
        return found

    @property
    def convention(self) -> Convention:
        assert self._convention is not None, "only our own method regularizes epsilon = 0"
        return self._convention

    def with_curvature(self, stages: Stages) -> Stages:
        """With what the fuel lends to R."""
        return replace(stages, R=stages.R + self.curvature * np.eye(self.problem.m)) if self.curvature else stages

    def target_in(self, bits: int) -> Equal:
        return self.target if bits == FLOAT_BITS else target_of(self.problem, bits)

    def restored(self, K: Array, C: Array) -> tuple[Array, Array]:
        """The gains and the noise's root in the problem's own inputs."""
        return (K, C) if self.face is None else (self.face.K + self.face.free @ K, self.face.free @ C)
