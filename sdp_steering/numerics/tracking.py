"""The means' quadratic program. A path of means goes in, and Newton's step to the optimal path comes out.

The step is taken along a stabilizing closed loop, so that nothing grows. Only the residuals keep the path's arithmetic.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arrays import RANK_CUT, Array
from .linalg import distinct, reciprocal, root, significant_product, times
from .recursions import forward, to_terminal
from .sweeps import Stages, lqr
from .wide import Reals, cholesky, inverse, like, lower, solve, stack


class Pull(NamedTuple):
    """Linear costs on the states for k = 0..N, and on the inputs."""

    states: Reals
    inputs: Reals


# One step of input may miss a narrow direction that a few steps reach. Their cost then counts, this many times over.
_INDIRECT = 1e6


def _compliance(stages: Stages) -> Array:
    """A root of R⁻¹ for each step. An input that costs nothing is left out."""
    R_root = root(lower(distinct(stages.R)))
    scale = reciprocal(np.linalg.norm(R_root, axis=2))[..., None]
    return np.broadcast_to(scale * np.linalg.pinv(scale * R_root, rtol=RANK_CUT).mT, stages.R.shape)


def _regularized(stages: Stages) -> Stages:
    """With a weight on each input that is free: what it adds to the state's cost in one step, or failing that any."""
    R = lower(distinct(stages.R))
    if root(R).any(axis=1).all():
        return stages
    B = lower(stages.B)
    weights = np.diagonal(R + B.mT @ lower(stages.Q) @ B, 0, 1, 2)
    weights = np.where(weights > 0, weights, weights.max() or 1.0)
    return replace(stages, R=weights[..., None] * np.eye(R.shape[1]))


def unit_cost(stages: Stages, white: Array) -> float:
    """The order of the effort that moves `white`·x_N by one."""
    direct = float(np.square(white @ stages.B @ _compliance(stages)).sum())
    reach = max(direct, late_reach(stages, white).sum() / _INDIRECT)
    return 1 / reach if reach > 0 else 1.0


def late_reach(stages: Stages, rows: Array) -> Array:
    """The diagonal of the Gramian of `rows`·x_N, over the last n/m steps, or as many as it takes to move each row."""
    N, n, m = stages.B.shape
    compliance = _compliance(stages)
    total = np.zeros(len(rows))
    first = N - math.ceil(n / m)
    for k in reversed(range(N)):
        # A row that no input moves must not prolong the others' sums, which an unstable mode would inflate.
        counts = (k >= first) | (total == 0)
        total[counts] += np.square(significant_product(rows[counts], lower(stages.B[k])) @ compliance[k]).sum(axis=1)
        if k <= first and total.all():
            break
        rows = rows @ lower(stages.A[k])
    return total


class Tracker:
    """For the terminal cost ½(Eμ − goal)'·weight·(Eμ − goal), or with `weight` None for Eμ = goal."""

    def __init__(self, stages: Stages, E: Reals, goal: Reals, weight: Reals | None) -> None:
        self.stages = stages
        self.E = E
        self.goal = goal
        self.must_land = weight is None
        # A goal that is met makes this weight free, so it can be whatever keeps the closed loop tame.
        self.weight = (
            like(np.diag(reciprocal(late_reach(_regularized(stages), lower(E)))), E) if weight is None else weight
        )
        self.K, H = lqr(stages, E.T @ self.weight @ E)
        self.C = inverse(cholesky(H)).mT
        self.closed = stages.A + stages.B @ self.K
        if self.must_land:
            Psi = to_terminal(self.closed, E)[1:]
            pushes = (Psi @ stages.B @ self.C).transpose(1, 0, 2).reshape(len(E), -1)
            # Each row is scaled by the size of its terms, so that neither units nor a loose bound decide its rank.
            scale = reciprocal((np.abs(lower(Psi)) @ np.abs(lower(stages.B)) @ np.abs(lower(self.C))).max(axis=(0, 2)))
            axes, values, _ = np.linalg.svd(lower(pushes) * scale[:, None], full_matrices=False)
            moved = values > RANK_CUT * values.max(initial=1.0)
            self.white = like((axes[:, moved] / values[moved]).T * scale, E)
            self.reach = self.white @ pushes

    def descent(self, mu: Reals, u: Reals, linear: Pull | None = None) -> Reals:
        """w, where the offsets C·w are the step that ignores the goal but for its weight."""
        stages = self.stages
        residual = self.E @ mu[-1] - self.goal
        off = mu[:-1] if stages.reference is None else mu[:-1] - stages.reference
        on_state = times(stages.Q, off)
        on_input = times(stages.R, u)
        last = self.E.T @ (self.weight @ residual)
        if stages.S is not None:
            on_state = on_state + times(stages.S, u)
            on_input = on_input + times(stages.S.mT, off)
        if linear is not None:
            on_state = on_state + linear.states[:-1]
            on_input = on_input + linear.inputs
            last = last + linear.states[-1]
        stage = on_state + times(self.K.mT, on_input)
        costates = [last]
        for A, cost in zip(self.closed[:0:-1], stage[:0:-1], strict=True):
            costates.append(cost + A.T.dot(costates[-1]))
        return -times(self.C.mT, on_input + times(stages.B.mT, stack(costates[::-1])))

    def step(self, mu: Reals, u: Reals, linear: Pull | None = None) -> tuple[Reals, Reals, Reals]:
        """The changes of the states and of the inputs, and w, with ½‖w‖² the cost that the step saves."""
        w = self.descent(mu, u, linear)
        if self.must_land and len(self.reach):
            left = self.white @ (self.E @ mu[-1] - self.goal) + self.reach @ w.ravel()
            w = w - (self.reach.T @ solve(self.reach @ self.reach.T, left[:, None])).reshape(w.shape)
        v = times(self.C, w)
        moved = forward(self.closed, mu[0] * 0, times(self.stages.B, v))
        return moved, times(self.K, moved[:-1]) + v, w

    def rounded_offsets(self, K: Array, mu: Reals, u: Reals) -> Array:
        """The float64 offsets with which the gains K follow this path.

        In high precision each makes up for the rounding of those before it, which K alone might amplify.
        """
        if mu.dtype != object:
            return u - times(K, mu[:-1])
        v = np.empty(u.shape)
        off = mu[0] * 0
        gains = like(K, mu)
        for k in range(len(v)):
            wanted = u[k] + self.K[k].dot(off) - gains[k].dot(mu[k] + off)
            v[k] = lower(wanted)
            off = self.closed[k].dot(off) + self.stages.B[k].dot(v[k] - wanted)
        return v
