"""The means' quadratic program. A path of means goes in, and Newton's step to the optimal path comes out.

The step is taken along a stabilizing closed loop, so that nothing grows.
"""

from typing import NamedTuple

import numpy as np

from ...model import Problem
from ...numerics import (
    RANK_CUT,
    Array,
    Reals,
    cholesky,
    forward,
    inverse,
    like,
    lower,
    reciprocal,
    solve,
    times,
    to_terminal,
)
from ..facts.effects import goal_weight, tracker
from ..facts.plant import Plant, plant_of
from ..facts.regulator import Regulator, noise_weight, riccati, with_weight
from ..kinds.targets import target_of


class Terms(NamedTuple):
    """Linear costs or weights, on the states for k = 0..N and on the inputs for k < N."""

    states: Reals
    inputs: Reals

    def added_to(self, plant: Plant) -> Plant:
        """The plant that pays these weights too."""
        return plant._replace(Q=plant.Q + self.states[:-1], R=plant.R + self.inputs, QN=self.states[-1])


class Step(NamedTuple):
    """The changes of the states and of the inputs. `gap` is the path's excess over the optimum for its own landing,
    and `worth` is what its terminal residual is worth."""

    states: Reals
    inputs: Reals
    gap: float
    worth: float


class Means:
    """`stiffness` is a weight on the step itself. The means also pay for the multiplicative noise that they make, at
    the cost to go of the covariance's `regulator`."""

    def __init__(
        self, problem: Problem, bits: int, stiffness: Terms | None = None, regulator: Regulator | None = None
    ) -> None:
        target = target_of(problem, bits)
        whole = plant_of(problem, bits)
        self.E = target.E
        self.goal = problem.muN
        self.must_land = target.hard
        self.plant = whole.of_means
        plant = stiffness.added_to(self.plant) if stiffness else self.plant
        self.weight = goal_weight(problem, plant, bits)
        self.noise_weight = None
        if regulator and whole.G is not None:
            self.noise_weight = noise_weight(whole.G, regulator.P)
            Q, R, S = with_weight(plant.Q, plant.R, plant.S, self.noise_weight)
            # An `equal` target can reward noise. Its weight, a constant where the mean lands, restores convexity.
            QN = regulator.P[-1] if problem.terminal == "equal" else plant.QN
            plant = plant._replace(Q=Q, R=R, S=S, QN=QN)
        is_plain = plant is self.plant
        self.K, H, _ = tracker(problem, bits) if is_plain else riccati(plant, self.E.T @ self.weight @ self.E)
        self.C = inverse(cholesky(H)).mT
        self.closed = plant.A + plant.B @ self.K
        if self.must_land:
            Psi = to_terminal(self.closed, self.E)[1:]
            pushes = (Psi @ plant.B @ self.C).transpose(1, 0, 2).reshape(len(self.E), -1)
            # Each row is scaled by the size of its terms, so that neither units nor a loose bound decide its rank.
            scale = reciprocal((np.abs(lower(Psi)) @ np.abs(problem.B) @ np.abs(lower(self.C))).max(axis=(0, 2)))
            axes, values, _ = np.linalg.svd(lower(pushes) * scale[:, None], full_matrices=False)
            moved = values > RANK_CUT * values.max(initial=1.0)
            # Axes that all count need no turning, which would mix a large problem's rounding into a small one's.
            apart = moved.sum() == len(self.E) and values[-1] ** 4 > RANK_CUT * values[0] ** 4
            self.white = like(np.diag(scale) if apart else (axes[:, moved] / values[moved]).T * scale, self.E)
            self.reach = self.white @ pushes

    def _descent(self, mu: Reals, u: Reals, linear: Terms | None) -> Reals:
        """w, where the offsets C·w are the step that ignores the goal but for its weight."""
        plant = self.plant
        off = mu[:-1] - plant.reference
        on_state = times(plant.Q, off) + times(plant.S, u)
        on_input = times(plant.R, u) + times(plant.S.mT, off)
        last = self.E.T @ (self.weight @ (self.E @ mu[-1] - self.goal))
        if self.noise_weight is not None:
            slope = times(self.noise_weight, like(np.hstack([mu[:-1], u]), mu))
            on_state += slope[:, : mu.shape[1]]
            on_input += slope[:, mu.shape[1] :]
        if linear is not None:
            on_state += linear.states[:-1]
            on_input += linear.inputs
            last += linear.states[-1]
        stage = on_state + times(self.K.mT, on_input)
        costates = forward(self.closed[:0:-1].mT, last, stage[:0:-1])[::-1]
        return -times(self.C.mT, on_input + times(plant.B.mT, costates))

    def step(self, mu: Reals, u: Reals, linear: Terms | None = None) -> Step:
        w = self._descent(mu, u, linear)
        worth = 0.0
        if self.must_land and len(self.reach):
            residual = self.white @ (self.E @ mu[-1] - self.goal)
            # Twice, since the first leaves the rounding of the whole multiplier.
            for _ in range(2):
                multiplier = solve(self.reach @ self.reach.T, (residual + self.reach @ w.ravel())[:, None])[:, 0]
                w -= (multiplier @ self.reach).reshape(w.shape)
                worth += float(lower(multiplier @ residual))
        v = times(self.C, w)
        moved = forward(self.closed, mu[0] * 0, times(self.plant.B, v))
        return Step(moved, times(self.K, moved[:-1]) + v, float(np.square(lower(w)).sum()) / 2, abs(worth))

    def rounded_offsets(self, K: Array, mu: Reals, u: Reals) -> Array:
        """The float64 offsets with which the gains K follow this path, which is in high precision.

        Each makes up for the rounding of those before it, which K alone might amplify.
        """
        v = np.empty(u.shape)
        off = mu[0] * 0
        gains = like(K, mu)
        for k in range(len(v)):
            wanted = u[k] + self.K[k].dot(off) - gains[k].dot(mu[k] + off)
            v[k] = lower(wanted)
            off = self.closed[k].dot(off) + self.plant.B[k].dot(v[k] - wanted)
        return v
