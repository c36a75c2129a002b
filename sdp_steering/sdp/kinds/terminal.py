"""The target as more blocks, for a problem that has constraints too."""

from dataclasses import dataclass

import numpy as np

from ...model import Problem
from ...numerics import Array, unpack
from . import algebra
from .base import Blocks, Complementary, Local, State
from .limits import Wall, Waypoint
from .targets import Equal, fall

# A hard target repeats itself along axes that no input moves. This share of a typical response fixes F there.
_PROXIMAL = 1e-13


@dataclass(frozen=True)
class Terminal(Blocks):
    """One block, whose state is the target's S and the packed F. A bound's S is packed too."""

    target: Equal

    def slack(self, o: Array) -> Array:
        return np.zeros(1)

    def cost(self, o: Array) -> float:
        return self.target.cost(unpack(o[0], self.size))

    def start(self, o: Array, barrier: float) -> State:
        identity = self.identity[None]
        return identity if self.target.has_signed_weight else self.target.first_cone(barrier), barrier * identity

    def linearized(self, state: State, o: Array, barrier: float) -> Local:
        return _Bound(self, state, o) if self.target.has_signed_weight else _Equation(self, state, o, barrier)


class _Bound(Complementary):
    """Σ_N + S = I, with S and F complementary."""

    def __init__(self, block: Terminal, state: State, o: Array) -> None:
        S, F = state
        self.magnitude = F @ block.identity
        self.gap = float(np.vdot(F, S))
        self.degree = block.size
        self.pair = algebra.complementarity(S, F, self.magnitude + block.response**-2, 0, block.size)
        self.on_outputs = -self.pair.of_primal
        self.on_multipliers = self.pair.of_dual
        self.residual = block.identity - o - S
        self.known = self.residual @ self.pair.of_primal[0].T
        self.error = float(np.abs(self.residual).max())

    def step(self, y: Array, o: Array) -> State:
        return self.pair.completed(self.residual - o, y, self.wanted)


class _Equation(Local):
    """The target's own equation, which has no barrier."""

    def __init__(self, block: Terminal, state: State, o: Array, barrier: float) -> None:
        self.target, self.S = target, S = block.target, state[0]
        Sigma, F = unpack(np.vstack([o, state[1]]), target.size)
        _, on_F, right, residual, self.cone_step = target.equation(Sigma, F, S, barrier, target.identity)
        self.known = -right
        self.error = float(np.abs(residual).max())
        self.on_outputs = np.eye(o.shape[1])[None]
        proximal = _PROXIMAL / (np.abs(F).max() + block.response**-2)
        self.on_multipliers = -proximal * self.on_outputs if on_F is None else on_F.matrix()[None]

    def step(self, y: Array, o: Array) -> State:
        return self.cone_step(*unpack(np.vstack([o, y]), self.target.size)), y

    def infeasibility(self, step: State) -> float:
        return super().infeasibility(step) * self.target.is_hard

    def fall(self, step: State) -> float:
        return fall(self.S, step[0])


def _on_state(rows: Array, m: int) -> Array:
    return np.hstack([rows, np.zeros((len(rows), m))])


def landing(target: Equal) -> Blocks:
    """The rows of the mean, which must land if the target is hard."""
    problem = target.problem
    rows = _on_state(target.E, target.problem.m)[:, None]
    return Waypoint(np.full(len(rows), -1), np.full(len(rows), problem.N), rows, problem.muN[:, None], rows[:, :0])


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
