"""Which constraints enter the Newton system: those that are violated, and those near enough to become so.

The others are only checked at the end, so one that never binds changes nothing and costs one evaluation.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..model.alike import unstacked
from ..model.errors import Diverged, SolverFailed
from ..model.policy import Multipliers
from ..numerics.arrays import ROUNDING, Array, Mask
from ..numerics.linalg import sym
from . import driver
from .constrained import Conditions, Point
from .kinds import blocks_of, terminal
from .kinds.base import State
from .means import Departures
from .outputs import Outputs
from .program import Program
from .scaling import AMPLIFIED, Frame, guess
from .spread import Spread

# A block enters if it is within this many times the distance that the policy is known to have to move.
_NEAR = 10.0
# A run that ends with a larger residual has found no policy that meets the constraints.
_UNMET = 1e-4
# At this share of the first μ, a σ that vanishes still has its digits.
_NEAR_END = 1e-9


class Result(NamedTuple):
    conditions: Conditions
    outcome: driver.Outcome[Point]
    kept: list[Mask]

    def objective(self) -> float:
        return self.conditions.objective(self.outcome.point)


class WorkingSet:
    def __init__(self, program: Program, settings: driver.Settings, tell: Callable[[float], None]) -> None:
        self.program, self.settings, self.tell, self.means = program, settings, tell, Departures(program)
        # The Newton system needs a block, and multiplicative noise may come with none. It then gets the wall 0 ≤ 1.
        self.idle = terminal.idle(program.problem)
        groups = blocks_of(program.problem, program.is_random, program.curvature) or [self.idle]
        self.every, self.at_rest = Outputs(program, self.means, groups), np.zeros(self.means.descent.shape)
        self.groups = [replace(x, response=own) for x, own in zip(groups, self.every.responses(), strict=True)]
        self.kept = [np.zeros(len(group.step), dtype=bool) for group in self.groups]
        self.rounding = [ROUNDING * terms.sum(axis=1) for terms in self.every.split(self.every.terms)]
        self.barrier = 0.0

    def _violated(self, frame: Frame | None, w: Array) -> tuple[list[Mask], list[Array], list[Array]]:
        """The blocks left out that act on this policy, and the slack and the outputs of all."""
        outputs = self.every.split(self.every.of(frame, w)[0])
        slacks = [group.slack(o) for group, o in zip(self.groups, outputs, strict=True)]
        acting = [group.acts(*own) for group, *own in zip(self.groups, outputs, self.rounding, strict=True)]
        is_free = not any(own.any() for own in acting)
        each = zip(self.groups, acting, self.kept, strict=True)
        return [(own | (group.is_cost and not is_free)) & ~kept for group, own, kept in each], slacks, outputs

    def admits(self, frame: Frame | None) -> bool:
        """Whether the free means with this spread meet every constraint."""
        return not any(own.any() for own in self._violated(frame, self.at_rest)[0])

    def _grow(self, frame: Frame | None, w: Array) -> bool:
        """Whether any block had to enter. `barrier` becomes what the worst of them would cost to meet."""
        violated, slacks, outputs = self._violated(frame, w)
        if not any(own.any() for own in violated):
            return False
        distance = float(np.linalg.norm(w))
        for group, own, slack, o in zip(self.groups, violated, slacks, outputs, strict=True):
            response = group.response
            stuck = own & (response == 0)  # no input moves it, so any unit will do
            response[stuck] = np.maximum(-slack[stuck], group.margin(o)[stuck])
            lack = -slack[own] / response[own]
            distance = max(distance, lack.max(initial=0.0))
            self.barrier = max(self.barrier, (lack * (lack + group.margin(o)[own] / response[own])).max(initial=0.0))
        each = zip(self.kept, violated, slacks, self.groups, strict=True)
        self.kept = [
            kept | own | (slack < _NEAR * distance * x.response) & (x.response > 0) for kept, own, slack, x in each
        ]
        return True

    def _conditions(self, barrier: float) -> Conditions:
        program, landing = self.program, terminal.landing(self.program.target)
        reach = np.sqrt(self.means.reach(landing.on_mean[:, 0], landing.step))
        each = [*zip(self.groups, self.kept, strict=True), (replace(landing, response=reach), reach > 0)]
        active = [group.only(kept) for group, kept in each if kept.any()]
        if program.is_random and program.target.size:
            active.append(terminal.spread(program.target, program.unit_cost**-0.5))
        return Conditions(Outputs(program, self.means, active or [self.idle]), barrier)

    def _from(self, conditions: Conditions, first: Point) -> Result:
        outcome = driver.minimize(conditions.linearized, first, self.settings, self.tell)
        if outcome.status is not driver.Status.SOLVED and outcome.residual <= _UNMET:
            if purified := conditions.purified(outcome.point):
                outcome = outcome._replace(point=purified, error=max(outcome.error, 1 / AMPLIFIED))
            outcome = outcome._replace(point=conditions.restored(outcome.point))
        return Result(conditions, outcome, self.kept)

    def _cold(self) -> Result:
        frame, barrier = None, self.barrier or self.program.unit_cost
        if self.program.stages.terms is not None:  # the means may have to change by their own size, to make less noise
            barrier = max(barrier, self.means.effort)
        if self.program.is_random:
            start = guess(self.program, barrier)
            frame, barrier = start.frame, start.level
        conditions = self._conditions(barrier)
        result = self._from(conditions, conditions.start(frame, barrier))
        last = result.outcome.trail[-1]
        is_violated = any(group.violation(o).any() for group, o in conditions.outputs.each(last.o))
        if is_violated and result.outcome.residual > max(_UNMET, self.settings.tolerance):
            reason = result.outcome.status.at(result.outcome.error)
            raise Diverged(f"{reason}, with constraints still unmet", self.multipliers(result, last))
        return result

    def _moved_here(self, conditions: Conditions, before: Result) -> Iterator[Point]:
        for point in before.outcome.trail[::-1]:
            spread, w = point.spread, self.means.of(before.conditions.outputs.means.absolute(point.w))
            if spread:
                spread = Spread(Frame(self.program, spread.frame.K, spread.frame.C), spread.Z)
            yield conditions.point(spread, w, point.states, point.barrier)

    def resumed(self, before: Result) -> Result | None:
        """From the iterates of a nearby problem, if it has the same blocks and they lead to the optimum."""
        if [len(x) for x in before.kept] != [len(x) for x in self.kept]:
            return None
        self.barrier = before.outcome.trail[0].barrier
        empty, self.kept = (
            self.kept,
            [kept & (x.response > 0) for kept, x in zip(before.kept, self.groups, strict=True)],
        )
        if any(kept.any() for kept in self.kept) and _shape(conditions := self._conditions(self.barrier)) == _shape(
            before.conditions
        ):
            first = driver.resumable(conditions.linearized, self._moved_here(conditions, before))
            outcome = first and self._from(conditions, first).outcome
            if first and outcome and outcome.error <= max(self.settings.tolerance, 10 * before.outcome.error):
                earlier = [point for point in self._moved_here(conditions, before) if point.barrier > first.barrier]
                return self._checked(
                    Result(conditions, outcome._replace(trail=earlier[::-1] + outcome.trail), self.kept)
                )
        self.kept, self.barrier = empty, 0.0
        return None

    def _checked(self, result: Result) -> Result:
        point = result.outcome.point
        grew = self._grow(point.spread.frame if point.spread else None, point.w)
        return self.afresh() if grew else result

    def afresh(self) -> Result:
        """From a cold start, with the blocks that have entered so far."""
        return self._checked(self._cold())

    def solved(self, frame: Frame | None) -> Result:
        """Given a spread with which the free means violate a constraint."""
        self._grow(frame and self.means.about(frame, self.at_rest), self.at_rest)
        return self.afresh()

    def off_saddle(self, result: Result) -> Result:
        """Where a kind is not convex and suspects a saddle, the cheapest end of the paths that it proposes."""
        trail, best = result.outcome.trail, result
        near_end = next((point for point in trail if point.barrier < _NEAR_END * trail[0].barrier), trail[-2])
        if all(group.is_convex for group in result.conditions.groups) or result.outcome.residual > _UNMET:
            return result
        is_saddle = result.conditions.linearized(near_end).is_saddle()
        for index, (_, y, o) in enumerate(self._by_group(result, near_end)):
            for tilted in self.groups[index].tilted(y, o, is_saddle):
                other = copy(self)
                other.groups = [*self.groups[:index], tilted, *self.groups[index + 1 :]]
                with suppress(SolverFailed, LinAlgError):
                    found = other.afresh()
                    if found.outcome.residual <= best.outcome.residual and found.objective() < best.objective():
                        best = found
        return best

    def _by_group(self, result: Result | None, point: Point | None) -> Iterator[tuple[State | None, Array, Array]]:
        """Each group's state, multipliers and outputs. Those of a block that has not entered are zero."""
        split = result.conditions.outputs.split if result else self.every.split
        active = zip(point.states, split(point.y), split(point.o), strict=True) if point else iter(())
        for index, y in enumerate(self.every.split(np.zeros(self.every.total))):
            state, o = None, y.copy()
            if result and (kept := result.kept[index]).any():
                state, y[kept], o[kept] = next(active)
            yield state, y, o

    def multipliers(self, result: Result | None, point: Point | None) -> Multipliers:
        """Without a result, those of constraints that are all slack, and no terminal one."""
        left = self.program.target.left
        F = sym(left.T @ result.conditions.terminal(point) @ left) if result and point else None
        each = zip(self.groups, self._by_group(result, point), strict=True)
        return unstacked(
            F, [(np.unique(x.limit), *x.reported(y, o), x.risk_multiplier(own)) for x, (own, y, o) in each]
        )


def _shape(conditions: Conditions) -> list[Any]:
    blocks = [(type(group), group.on_mean.shape, group.size) for group in conditions.groups]
    return [
        conditions.program.stages.B.shape,
        conditions.program.is_random,
        conditions.program.problem.terminal,
        *blocks,
    ]
