"""The central path with constraints. It starts from a guess that violates them, by moving each bound out of the way,
and brings the bounds back in step with the barrier's weight."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

import numpy as np
from numpy.linalg import LinAlgError

from ..model.errors import SolverFailed
from ..numerics import sweeps
from ..numerics.arrays import Array
from ..numerics.linalg import pack, reciprocal, sym, times, unpack
from .limited_newton import Conditions, Direction, Point
from .limits import Rows
from .newton import Iterate
from .path import ARRIVED, FIRST_PATIENCE, PATIENCE, Progress, follow, last_level
from .polish import CONVERGED, first_point
from .program import Program
from .scaling import Frame, Guess, guess

# Shares of the effort. The path ends at the first. Below the second, a bound's slack and weight may cross zero, since
# float64 cannot hold their smallest eigenvalues. The effort counts as at least the third share of the unit cost.
_END, _CROSSING, _OF_UNIT_COST = 1e-18, 1e-9, 1e-3
# Rounding can stop the path short of its end. Past this share of the effort, the judge decides whether that matters.
_FAR_ENOUGH = 1e-10
# σ has a corner at zero, which is rounded off at this share of the spread that the effort buys.
_CORNER = 1e-11
# At ε = 0, noise with less than this share of the terminal variance is dropped.
_SILENT = 1e-11
# A bound starts this many standard deviations away, or as many as there are walls, so that together they hardly act.
_ROOMY = 10.0
# The first level is at least this many times the means' effort, which the walls' multipliers may come to match.
_OUTWEIGHS = 30.0
# A step shorter than the second shows that the stride was too long.
_LONGEST_STRIDE, _JAMMED = 1e-3, 0.03
# A point is on the path if each wall's yσ/λq is within this factor of 1, and its λ·slack within the second of the
# barrier. Its blocks' relative miss is below the third.
_TANGENT, _BALANCED, _ON_PATH = 1.35, 20.0, 0.05


def _variances(rows: Rows, program: Program, frame: Frame) -> Array:
    if program.face:
        rows = Rows(rows.step, np.hstack(rows.closed(*program.face)))
    on_state, on_noise = rows.closed(frame.K, frame.C)
    return cast(
        Array, np.square(on_state[:, None] @ frame.T[rows.step]).sum(axis=(1, 2)) + np.square(on_noise).sum(axis=1)
    )


class LimitedPath:
    def __init__(self, program: Program) -> None:
        self.program, self.conditions = program, Conditions(program)
        own = self.conditions.tracker
        v = np.zeros(own.K.shape[:2])
        v = times(own.C, own.step(*self.conditions.path(v))[2])
        self.start = self._guess(*self.conditions.path(v))
        self.progress = Progress(self._first(self.start, v), self.start.level)
        self.scale = self.floor = 0.0
        self._survey(self.progress.point)

    def _guess(self, mu: Array, u: Array) -> Guess:
        """At a level that outweighs the effort, and what it would cost to move the mean to where it must be."""
        conditions, program, count = self.conditions, self.program, self.conditions.count
        room = conditions.layout.goals - conditions.layout.means.of(mu, u)
        found, over = guess(program), np.concatenate([np.minimum(room[:count], 0), room[count:]])
        own, rows = conditions.tracker, conditions.layout.means
        pushes, (on_state, on_noise) = own.stages.B @ own.C, rows.closed(own.K, own.C)
        reach = sweeps.covariances(own.closed, 0 * own.closed[0], pushes @ pushes.mT)[rows.step]
        of_mean = np.sum(times(reach, on_state) * on_state, axis=1) + np.square(on_noise).sum(axis=1)
        pushing = max((over**2 * reciprocal(of_mean)).max(initial=0.0), _OUTWEIGHS * np.sum(times(own.stages.R, u) * u))
        for _ in range(3):
            conditions.compliance = _variances(rows, program, found.frame) / found.level
            needed = max(pushing, found.frame.effort() * len(found.frame.K) / _ROOMY**2)
            if needed <= found.level:
                break
            found = guess(program, needed * ARRIVED)
        return found

    def _first(self, start: Guess, v: Array) -> Point:
        conditions, layout, count, level = self.conditions, self.conditions.layout, self.conditions.count, start.level
        core, covariances = first_point(start), layout.covariances(layout.functionals(start.frame))
        # Where no policy has any spread, the wall is on the mean alone.
        conditions.quantiles = q = conditions.quantiles * (covariances[:count] > 0)
        sigmas, room = conditions.sigmas(covariances), layout.goals - layout.means.of(*conditions.path(v))
        spread = np.sqrt(covariances[:count])
        room[:count] -= q * sigmas
        slacks = np.maximum(
            room[:count], max(_ROOMY, count) * (1 + q) * np.where(spread > 0, spread, np.abs(layout.goals[:count]) + 1)
        )
        z, shifts, tube_slacks = np.zeros(len(layout.step)), conditions.shifts, []
        shifts[layout.split :] = -room
        shifts[conditions.of_walls] += slacks
        z[conditions.of_walls] = level / 2 / slacks
        z[:count] = z[conditions.of_walls] * q / sigmas
        for place, size in zip(conditions.of_tubes, layout.sizes, strict=False):
            tube_slacks.append(np.eye(size) + _ROOMY * unpack(covariances[place], size))
            z[place], shifts[place] = pack(level * np.linalg.inv(tube_slacks[-1])), (1 + _ROOMY) * covariances[place]
        shifts[conditions.of_target] = pack(
            self.program.target.first_shift(unpack(covariances[conditions.of_target], len(core.F)))
        )
        # A mean that nothing moves has no compliance, and any will do to settle its multiplier.
        conditions.compliance = np.where(
            conditions.compliance > 0, conditions.compliance, _CORNER * (np.abs(layout.goals) + 1) ** 2 / level
        )
        return Point(core, z, slacks, tuple(tube_slacks), v)

    def _survey(self, point: Point) -> None:
        """The effort, the corners' rounding, and the ε at which the entropy's weight stops falling."""
        program, frame = self.program, point.core.frame
        self.scale = frame.effort() + _OF_UNIT_COST * program.unit_cost
        self.conditions.corners = _CORNER**2 * self.conditions.compliance[: self.conditions.count] * self.scale
        stands_in = program.epsilon or self._needed_noise(frame) >= program.convention.NOISE_SHARE
        self.floor = last_level(point.core) if stands_in else 0.0

    def _needed_noise(self, frame: Frame) -> float:
        """The noise's share of the terminal variance. A target that may be slack never gains from any."""
        return 0.0 if self.program.target.may_be_slack else frame.noise_share()

    def _step(self, point: Point, barrier: float) -> Direction:
        self.progress.steps += 1
        return self.conditions.direction(point, max(barrier, self.floor), barrier, barrier / self.start.level)

    def _centre(self, point: Point, barrier: float, patience: int) -> tuple[Point, int] | None:
        conditions, level = self.conditions, max(barrier, self.floor)
        with suppress(LinAlgError):
            for count in range(1, patience + 1):
                point, length = conditions.advanced(
                    point, self._step(point, barrier), level, barrier, barrier < _CROSSING * self.scale
                )
                if length < _JAMMED and patience < FIRST_PATIENCE:
                    break
                if length < 1:
                    continue
                miss, tangency = conditions.misses(point, barrier, barrier / self.start.level)
                balanced = (2 * point.z[conditions.of_walls] * point.slacks * _BALANCED > barrier).all()
                if miss < _ON_PATH and (tangency < np.log(_TANGENT)).all() and balanced:
                    return point, count
        return None

    def _lowest(self, point: Point, barrier: float) -> float | None:
        self._survey(point)
        return None if barrier <= ARRIVED * _END * self.scale else _END * self.scale

    def solve(self) -> tuple[Progress[Iterate], Point]:
        progress = self.progress
        try:
            if not (centred := self._centre(progress.point, progress.level, FIRST_PATIENCE)):
                raise LinAlgError("the central path cannot be joined")
            progress.point = centred[0]
            self._follow()
            point, error = self._converge(progress.point, progress.level)
        except LinAlgError as failure:
            raise SolverFailed(
                f"{str(failure).lower()} at a barrier of {progress.level:.1e}, as where constraints conflict"
            ) from None
        is_silent = not self.program.epsilon and self._needed_noise(point.core.frame) < _SILENT
        epsilon = 0.0 if is_silent else max(progress.level, self.floor)
        return Progress(point.core, progress.level, progress.steps, error=error, epsilon=epsilon), point

    def _follow(self) -> None:
        try:
            follow(self.progress, self._centre, self._lowest, _LONGEST_STRIDE)
        except LinAlgError:
            if self.progress.level > _FAR_ENOUGH * self.scale:
                raise

    def _converge(self, point: Point, barrier: float) -> tuple[Point, float]:
        best, least = point, np.inf
        with suppress(LinAlgError):
            for _ in range(2 * PATIENCE):
                step = self._step(point, barrier)
                error, before = max(step.core.size, step.core.miss), least
                best, least = (point, error) if error < least else (best, least)
                if before / 2 < error and least < CONVERGED**0.75:
                    break
                point = self.conditions.advanced(point, step, max(barrier, self.floor), barrier, crossing=True)[0]
                self._survey(point)
                if error < CONVERGED:
                    return point, error
        return best, least

    def offsets(self, point: Point, K: Array) -> Array:
        return self.conditions.tracker.rounded_offsets(K, *self.conditions.path(point.v))

    def multipliers(self, point: Point) -> Iterator[tuple[Array, float]]:
        """In the order of the limits: each one's multiplier, and a wall's weight ρ on its variance."""
        conditions, layout, z = self.conditions, self.conditions.layout, point.z
        tubes = zip(layout.tube_whites, conditions.of_tubes, strict=True)
        prices = np.split(z[conditions.of_walls.stop :], np.cumsum([len(limit.rows) for limit in layout.points]))
        kinds = {
            "chance": zip(z[conditions.of_walls, None], z[: conditions.count] / 2, strict=True),
            "covariance": ((sym(white.T @ unpack(z[place], len(white)) @ white) / 2, 0.0) for white, place in tubes),
            "mean": ((price, 0.0) for price in prices),
        }
        return (next(kinds[limit.kind]) for limit in layout.limits)
