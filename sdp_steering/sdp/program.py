"""A Problem in, its covariance SDP out: fully observed, with an interior, and without means."""

from dataclasses import replace

from ..model.convention import Convention
from ..model.posedness import has_free_input
from ..model.problem import Problem, stages_of
from ..numerics.arrays import Array
from ..numerics.linalg import root
from ..numerics.tracking import unit_cost
from ..numerics.wide import FLOAT_BITS
from .reductions import Face, Filter, face, on_face, square_root_filter
from .targets import target_of


class Program:
    """`start` and `noise` are roots of the reduced Sigma0 and W. `unit_cost` is the order of the effort that moves
    the terminal state by one standard deviation."""

    def __init__(self, problem: Problem, convention: Convention | None = None) -> None:
        self.problem, self._convention, self.epsilon = problem, convention, problem.epsilon
        self.target, stages = target_of(problem, FLOAT_BITS), stages_of(problem)
        self.unit_cost, self.has_free_input = unit_cost(stages, self.target.white), has_free_input(stages)
        self.start, self.noise = root(stages.Sigma0), [] if stages.W is None else [root(stages.W)]
        self.filter: Filter | None = None
        self.face: Face | None = None
        if problem.measurement_matrix is not None and problem.measurement_noise is not None:
            self.filter = found = square_root_filter(stages, problem.measurement_matrix, problem.measurement_noise)
            self.start, self.noise = found.start, [found.noise]
            stages = replace(stages, Sigma0=found.start @ found.start.T, W=found.noise @ found.noise.mT)
        self.filtered = stages
        if not problem.epsilon and len(self.target.pinned):
            self.face = face(stages, self.target.pinned @ self.target.E)
            stages = on_face(stages, self.face)
        self.stages = stages

    @property
    def convention(self) -> Convention:
        assert self._convention is not None, "only our own method has a stand-in for epsilon = 0"
        return self._convention

    def restored(self, K: Array, C: Array) -> tuple[Array, Array]:
        """The gains and the noise's root in the problem's own inputs."""
        return (K, C) if self.face is None else (self.face.K + self.face.free @ K, self.face.free @ C)
