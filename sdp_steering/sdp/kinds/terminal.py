"""The target as more blocks, for a problem that has constraints too."""

from dataclasses import dataclass

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import Array
from ...numerics.linalg import pack, unpack
from . import algebra
from .base import Blocks, Local, State
from .limits import Wall, Waypoint
from .targets import Equal

# A hard target repeats itself along axes that no input moves. This share of a typical response settles F there.
_PROXIMAL = 1e-13


@dataclass(frozen=True)
class Terminal(Blocks):
    """One block, whose state is the packed F and then the target's S, if it has one."""

    target: Equal

    def slack(self, o: Array) -> Array:
        return np.zeros(1)

    def cost(self, o: Array) -> float:
        return self.target.cost(unpack(o[0], self.size))

    def start(self, o: Array, barrier: float) -> State:
        S = self.target.first_cone(barrier)
        return barrier * algebra.identity(self.size)[None], *([] if S is None else [pack(S)[None]])

    def linearized(self, state: State, o: Array, barrier: float) -> Local:
        return _Bound(self, state, o) if self.target.has_signed_weight else _Equation(self, state, o, barrier)


class _Bound(Local):
    """Σ_N + S = I, with S and F complementary."""

    def __init__(self, block: Terminal, state: State, o: Array) -> None:
        (F, S), identity = state, algebra.identity(block.size)
        self.magnitude, self.gap, self.degree = F @ identity, float(np.vdot(F, S)), block.size
        self.pair = algebra.complementarity(S, F, self.magnitude + block.response**-2, 0, block.size)
        self.on_outputs, self.on_multipliers, self.residual = -self.pair.of_primal, self.pair.of_dual, identity - o - S
        self.known, self.error = self.residual @ self.pair.of_primal[0].T, float(np.abs(self.residual).max())

    def right(self, aim: float, predictor: State | None, share: float) -> tuple[Array, float]:
        self.wanted = self.pair.wanted(aim)
        if predictor:
            self.wanted -= share * self.pair.product(*predictor[::-1])
        return self.wanted - self.known, 0.0

    def step(self, y: Array, o: Array, shared: float) -> State:
        return self.pair.completed(self.residual - o, y, self.wanted)[::-1]

    def infeasibility(self, step: State) -> float:
        return abs(float(np.vdot(self.residual, step[0])))

    def fall(self, step: State) -> float:
        return self.pair.fall(*step[::-1])


class _Equation(Local):
    """The target's own equation, which has no barrier."""

    def __init__(self, block: Terminal, state: State, o: Array, barrier: float) -> None:
        self.target, self.state, self.size, self.barrier = block.target, state, block.size, barrier
        self.Sigma, self.F, *rest = (unpack(x[0], self.size) for x in (o, *state))
        self.S = rest[0] if rest else None
        _, on_F, right, residual = self.target.equation(self.Sigma, self.F, self.S, barrier, np.eye(self.size))
        self.known, self.error = -right, float(np.abs(residual).max())
        self.on_outputs = np.eye(o.shape[1])[None]
        proximal = _PROXIMAL / (np.abs(self.F).max() + block.response**-2)
        self.on_multipliers = -proximal * self.on_outputs if on_F is None else on_F.matrix()[None]

    def step(self, y: Array, o: Array, shared: float) -> State:
        if self.S is None:
            return (y,)
        F_step = unpack(y[0], self.size)
        return y, pack(
            self.target.cone_step(self.Sigma, self.F, self.S, self.barrier, unpack(o[0], self.size), F_step)
        )[None]

    def infeasibility(self, step: State) -> float:
        return super().infeasibility(step) * self.target.is_hard

    def fall(self, step: State) -> float:
        return 0.0 if self.S is None else float(algebra.falls(self.state[1], step[1], self.size)[0])


def _on_state(rows: Array, m: int) -> Array:
    return np.hstack([rows, np.zeros((len(rows), m))])


def landing(target: Equal) -> Blocks:
    """The rows of the mean that must land: all, or none where the target has a price."""
    problem, rows = target.problem, _on_state(target.E, target.problem.m)[:, None]
    every = Waypoint(np.full(len(rows), -1), np.full(len(rows), problem.N), rows, problem.muN[:, None], rows[:, :0])
    return every.only(np.full(len(rows), target.is_hard))


def spread(target: Equal, response: float) -> Blocks:
    rows = _on_state(target.white, target.problem.m)[None]
    return Terminal(
        np.array([-1]),
        np.array([target.problem.N]),
        rows[:, :0],
        np.zeros((1, 0)),
        rows,
        target,
        response=np.array([response]),
    )


def idle(problem: Problem) -> Blocks:
    rows = np.zeros((1, 1, problem.n + problem.m))
    return Wall(
        np.array([-1]), np.array([problem.N]), rows, np.ones((1, 1)), rows[:, :0], np.zeros(1), response=np.ones(1)
    )
