"""A Problem in, its covariance SDP out: fully observed, with an interior, and without means."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..model import Convention, Problem, has_free_input, output_matrix, stages_of, targets, uses
from ..numerics import FLOAT_BITS, Array, Stages, late_reach, reciprocal, root, unit_cost
from .kinds.targets import KINDS, Equal, target_of
from .reductions import Face, face, on_face, square_root_filter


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
        self.problem, self._convention, self.epsilon = problem, convention, problem.epsilon
        self.target, stages = target_of(problem, FLOAT_BITS), replace(stages_of(problem), terms=problem.noise_gains)
        self.curvature = _curvature(problem, stages)
        if self.curvature:
            stages = replace(stages, R=stages.R + self.curvature * np.eye(problem.m))
        self.unit_cost, self.has_free_input = unit_cost(stages, self.target.white), has_free_input(stages)
        self.start, self.noise = _aligned(root(stages.Sigma0)), [] if stages.W is None else [root(stages.W)]
        self.face: Face | None = None
        self.filter = found = square_root_filter(problem)
        if found:
            self.start, self.noise = found.start, [found.noise]
            stages = replace(stages, Sigma0=found.start @ found.start.T, W=found.noise @ found.noise.mT)
        if not problem.epsilon and len(self.target.pinned):
            self.face = face(stages, self.target.pinned @ self.target.E)
            stages = on_face(stages, self.face)
        self.stages = stages
        self.is_random = is_random(problem)

    @cached_property
    def cost(self) -> Array:
        """The weights on (x, u) for k = 0..N. The last is that which no multiplier sets."""
        target, (N, n, m) = self.target, self.stages.B.shape
        found = np.zeros((N + 1, n + m, n + m))
        found[:N], found[N, :n, :n] = self.stages.weights(), target.terminal_weight(0 * target.identity)
        return found

    @property
    def convention(self) -> Convention:
        assert self._convention is not None, "only our own method regularizes epsilon = 0"
        return self._convention

    def target_in(self, bits: int) -> Equal:
        return self.target if bits == FLOAT_BITS else target_of(self.problem, bits)

    def restored(self, K: Array, C: Array) -> tuple[Array, Array]:
        """The gains and the noise's root in the problem's own inputs."""
        return (K, C) if self.face is None else (self.face.K + self.face.free @ K, self.face.free @ C)
