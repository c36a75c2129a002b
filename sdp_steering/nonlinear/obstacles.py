"""The geometry of a keep-out: the wall that stands for it at each step, and the two ways around it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model import NO_LIMIT, Constraint, Problem, label, series
from ..model.targets import KINDS
from ..numerics import TINY, Array, lengths, times

# Lengths that differ by less than this share are a tie, which rounding must not decide.
_TIE = 1e-6
# The chord between two points on a ball, one radius apart, goes 0.13 radii into it. A deeper one is a leap.
_GRAZES = 0.15


class Obstacle:
    """Constraint number `index`, with its keys as stacks over its `steps`.

    It is the ball ‖Ez − center‖ ≤ radius; or without a radius the polytope Ez ≤ center, with rows of unit length.
    A path is a pair of stacks, for the states and for the inputs. So are its covariances.
    """

    def __init__(self, problem: Problem, index: int) -> None:
        given = self.constraint = problem.constraints[index]
        self.index = index
        self.name = label(index, given)
        self.on_input = given.on == "input"
        self.steps, rows, bound, _, self.quantile, self.radius = series(given, *problem.B.shape)
        self.is_ball = given.radius is not None
        sizes = np.ones_like(bound) if self.is_ball else np.linalg.norm(rows, axis=2)
        self.E = rows / sizes[..., None]
        self.center = bound / sizes

    def at(self, path: Any) -> Array:
        found: Array = path[self.on_input][self.steps]
        return found

    def wall(self, z: Array, covariances: Any = None) -> tuple[Array, Array]:
        """a·z ≤ b at each step: the tangent that faces z, or the face that leaves z the most slack."""
        offset = times(self.E, z) - self.center
        if self.is_ball:
            offset[~offset.any(axis=1), 0] = 1.0  # at the very center, every tangent is as good
            normal = offset / np.linalg.norm(offset, axis=1, keepdims=True)
        else:
            if covariances is not None:
                variances = (self.E @ self.at(covariances) * self.E).sum(axis=2)
                offset -= self.quantile[:, None] * np.sqrt(variances.clip(0))
            normal = np.eye(offset.shape[1])[offset.argmax(axis=1)]
        return -times(self.E.mT, normal), -self.radius - (normal * self.center).sum(axis=1)

    def distance(self, z: Array) -> Array:
        """Negative inside. It is convex in z, and −a is its gradient."""
        a, b = self.wall(z)
        found: Array = b - (a * z).sum(axis=1)
        return found

    def _closest(self, z: Array) -> tuple[Array, float]:
        """Where z is nearest or deepest, a unit vector that leads away across its heading, or 0 if z is on a line. And
        a length that is far beyond the obstacle."""
        k = int(self.distance(z).argmin())
        rows = self.E[k]
        offset = times(self.E, z) - self.center
        inverse = np.linalg.pinv(rows)
        offset[offset < -(NO_LIMIT**0.5)] = 0  # a face that is absent at that step
        heading = inverse @ (offset[min(k + 1, len(z) - 1)] - offset[max(k - 1, 0)])
        across = inverse @ rows - np.outer(heading, heading) / (heading @ heading + TINY)
        away = -across @ self.wall(z)[0][k]
        if lengths(away) < _TIE * np.linalg.norm(rows):  # head-on
            away = across[np.argmax(np.round(across.diagonal() / _TIE))]
        far = np.linalg.norm(inverse) * (np.abs(offset).max() + self.radius.max()) / _TIE**0.5
        return away / (lengths(away) + TINY) * (across.trace() > 0.5), far

    def detours(self, path: Any) -> list[Array]:
        """The path moved sideways until it clears the obstacle, on one side and on the other. The nearer is first.

        Walls that faced a path through the obstacle would ask it to wait in front, and then to leap.
        """
        away, far = self._closest(z := self.at(path))
        moves = [self._way_out(z, sign * far * away) for sign in (1, -1)]
        return [z + move for move in sorted(moves, key=lambda move: np.round(lengths(move) / far / _TIE**2))]

    def side(self, path: Any) -> str:
        """On which side the path passes it: by the coordinate that leads away from it most, across the path."""
        away = self._closest(self.at(path))[0]
        axis = np.abs(away).argmax()
        return f"{self.name} {'above' if away[axis] > 0 else 'below'} in {'xu'[self.on_input]}[{axis}]"

    def _way_out(self, z: Array, far: Array) -> Array:
        """The least part of the move `far` beyond which all of z stays outside, by Newton's method from its end."""
        share = np.ones(len(z))
        for _ in range(12):
            a, b = self.wall(z + np.outer(share, far))
            leaves = a @ far < 0
            share = (leaves * (b - (a * z).sum(axis=1)) / np.where(leaves, a @ far, 1.0)).clip(0, 1)
        return float(share.max()) * far

    def cut(self, x: Array) -> str | None:
        """Where the straight line between two means goes deep into it, if anywhere. It holds only at the steps."""
        if self.on_input:
            return None
        steps = self.steps
        depth = 0.0
        step = 0
        # The two ends are left out of its steps by default, but a leap from or to one of them counts.
        for other in (steps - 1, steps + 1):
            counts = np.isin(other, [0, *steps, len(x) - 1])
            there = np.where(counts, other, steps)
            move = x[there] - x[steps]
            if self.is_ball:  # a ball that moves carries the line with it
                moved = self.center[np.searchsorted(steps, there).clip(max=len(there) - 1)] - self.center
                move -= times(np.linalg.pinv(self.E), moved)
            depths = -np.min([self.distance(x[steps] + share * move) for share in np.linspace(0, 0.5, 17)], axis=0)
            depth, step = max((depth, step), *zip(depths, np.minimum(there, steps), strict=True))
        if not depth or (share := depth / self._inradius()) <= _GRAZES:
            return None
        return f"between steps {step} and {step + 1} the mean cuts into {self.name}, by {share:.0%} of its depth"

    def _inradius(self) -> float:
        from scipy.optimize import linprog

        if self.is_ball:
            return float(self.radius.max())
        rows = np.c_[np.ones(self.E.shape[1]), self.E[0]]
        largest = linprog(-np.eye(rows.shape[1])[0], rows, self.center[0], bounds=(None, None))
        return -float(largest.fun) + TINY if largest.success else np.inf


def obstacles_of(problem: Problem) -> list[Obstacle]:
    return [Obstacle(problem, index) for index, each in enumerate(problem.constraints) if each.kind == "keep-out"]


def with_walls(problem: Problem, obstacles: list[Obstacle], path: Any, covariances: Any = None) -> list[Constraint]:
    """The constraints, with a chance constraint in the place of each keep-out."""
    found = list(problem.constraints)
    for each in obstacles:
        a, b = each.wall(each.at(path), covariances)
        found[each.index] = replace(each.constraint, kind="chance", a=a, b=b, E=None, center=None, radius=None)
    return found


def covered_end(problem: Problem, obstacles: list[Obstacle]) -> str | None:
    """Which obstacle holds the start's mean, or a mean that the target fixes, if one does."""
    ends = {"mu0": 0} | ({"muN": problem.N} if KINDS[problem.terminal].hard and problem.outputs is None else {})
    for each in obstacles:
        if each.on_input:
            continue
        for key, step in ends.items():
            if (each.distance(np.tile(getattr(problem, key), (len(each.steps), 1)))[each.steps == step] < 0).any():
                return f"{key} lies inside {each.name}, a keep-out at step {step}"
    return None
