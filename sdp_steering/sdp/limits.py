"""Constraints as the SDP sees them: cones on the moments of one stage, each with a multiplier and a slot for it.

A wall prices a variance and a mean, a waypoint a mean, and a tube or the target a packed block of covariances.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..model.constraints import Limit
from ..model.problem import limits_of
from ..numerics.arrays import Array, Indices
from ..numerics.linalg import triangle
from .program import Program
from .scaling import Frame


@dataclass(frozen=True)
class Rows:
    """Row i is `both`[i]·(x_k, u_k) at k = step[i], which may be N."""

    step: Indices
    both: Array

    def closed(self, K: Array, C: Array) -> tuple[Array, Array]:
        """On x and on w, where u = Kx + Cw."""
        n, k = K.shape[2], np.minimum(self.step, len(K) - 1)
        on_input = self.both[:, None, n:]
        return self.both[:, :n] + (on_input @ K[k])[:, 0], (on_input @ C[k])[:, 0]

    def of(self, mu: Array, u: Array) -> Array:
        return cast(Array, np.sum(self.both * np.hstack([mu[self.step], u[np.minimum(self.step, len(u) - 1)]]), axis=1))


def _rows(groups: list[tuple[int, bool, Array]], n: int, m: int) -> Rows:
    step = np.repeat([k for k, _, _ in groups], [len(rows) for _, _, rows in groups]).astype(int)
    placed = np.eye(n + m)
    return Rows(step, np.vstack([placed[:0], *(rows @ (placed[n:] if on else placed[:n]) for _, on, rows in groups)]))


class Layout:
    """The multipliers in one vector: the walls' variances, the blocks, the walls' means, and the means that are fixed.

    The target's block and its mean come last in their parts. `slot` is each one's place among those of its stage.
    """

    def __init__(self, program: Program) -> None:
        problem, target, (N, n, m) = program.problem, program.target, program.stages.B.shape
        self.limits = limits_of(problem)
        self.walls, self.tubes, self.points = (
            [limit for limit in self.limits if limit.kind == kind] for kind in ("chance", "covariance", "mean")
        )
        self.tube_whites = [np.linalg.inv(np.linalg.cholesky(tube.bound)) for tube in self.tubes]
        walls = list(map(_group, self.walls))
        blocks = [(x.step, x.on_input, white @ x.rows) for x, white in zip(self.tubes, self.tube_whites, strict=True)]
        blocks += [(N, False, target.white)] * bool(len(target.white))
        lands = target.mean_weight() is None
        self.spreads, self.means = (
            _rows(walls + blocks, n, m),
            _rows(walls + list(map(_group, self.points)) + [(N, False, target.E)] * lands, n, m),
        )
        self.goals = np.concatenate([np.zeros(0), *(x.bound for x in self.walls + self.points), *[problem.muN] * lands])

        self.sizes = [len(rows) for _, _, rows in blocks]
        starts = np.cumsum([len(walls), *self.sizes])
        pairs = [
            np.tile(np.arange(len(walls)), (2, 1)),
            *(np.array(triangle(size)) + at for size, at in zip(self.sizes, starts, strict=False)),
        ]
        self.first, self.second = np.concatenate(pairs, axis=1)
        edges = np.cumsum([len(pair[0]) for pair in pairs])
        self.places, self.split = list(map(slice, edges, edges[1:])), len(self.first)
        self.factor = np.where(self.first == self.second, 0.5, np.sqrt(0.5))

        self.step = np.concatenate([self.spreads.step[self.first], self.means.step])
        order, counts = np.argsort(self.step, kind="stable"), np.bincount(self.step, minlength=N + 1)
        self.slot = np.empty(len(order), dtype=int)
        self.slot[order] = np.arange(len(order)) - (np.cumsum(counts) - counts)[self.step[order]]
        self.width, self.last_width = max(1, int(counts[:-1].max())), int(counts[-1])

        self.unseen = np.zeros(self.split)
        if program.filter:  # the state is its estimate plus an independent error
            errors = np.concatenate([program.filter.errors, np.zeros((1, n, n))])[self.spreads.step]
            roots = (self.spreads.both[:, None, :n] @ errors)[:, 0]
            self.unseen = 2 * self.factor * np.sum(roots[self.first] * roots[self.second], axis=1)
        if program.face:
            self.spreads = Rows(self.spreads.step, np.hstack(self.spreads.closed(*program.face)))

    def functionals(self, frame: Frame) -> Array:
        """For each priced covariance, the matrix whose inner product with the scaled X_k it is."""
        on_state, on_noise = self.spreads.closed(frame.K, frame.C)
        rows = np.hstack([(on_state[:, None] @ frame.T[self.spreads.step])[:, 0], on_noise])
        outer = self.factor[:, None, None] * rows[self.first, :, None] * rows[self.second, None]
        return cast(Array, outer + outer.mT)

    def covariances(self, functionals: Array) -> Array:
        return cast(Array, np.trace(functionals, axis1=1, axis2=2) + self.unseen)


def _group(limit: Limit) -> tuple[int, bool, Array]:
    return limit.step, limit.on_input, limit.rows
