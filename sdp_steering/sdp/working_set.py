"""Which constraints enter the Newton system: those that are violated, and those near enough to become so.

The others are only checked at the end, so one that never binds changes nothing and costs one evaluation.
"""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from ..model import Diverged, Multipliers, SolverFailed, unstacked
from ..numerics import ROUNDING, Array, Mask
from .constrained import Conditions, Newton, Point
from .driver import Outcome, Settings, Status, Tell, minimize, resumable
from .kinds import blocks_of, terminal
from .kinds.base import Blocks, State
from .means import Departures
from .outputs import Outputs
from .program import Program
from .scaling import AMPLIFIED, Frame, guess

# A block enters if it is within this many times the distance that the policy is known to have to move.
_NEAR = 10.0
# A run that ends with a larger residual has found no policy that meets the constraints.
_UNMET = 1e-4
# At this share of the first μ, a σ that vanishes still has its digits.
_NEAR_END = 1e-9


Result = Outcome[Point]


class WorkingSet:
    """`kept` says which blocks have entered, and `response` how far a unit of cost can move each. Both run through the
    blocks of all groups in turn."""

    def __init__(self, program: Program, settings: Settings, tell: Tell) -> None:
        self.program = program
        self.settings = settings
        self.tell = tell
        self.means = Departures(program)
        # The Newton system needs a block, and multiplicative noise may come with none. It then gets the wall 0 ≤ 1.
        self.idle = terminal.idle(program.problem)
        groups = blocks_of(program.problem, program.is_random, program.curvature) or [self.idle]
        self.every = Outputs(self.means, groups)
        self.response = self.every.responses()
        self.starts = np.cumsum([len(group.step) for group in groups])[:-1]
        # Each group has a view, so it sees what `_grow` fills in.
        views = np.split(self.response, self.starts)
        self.groups = [replace(group, response=own) for group, own in self.every.each(views)]
        self.kept = np.zeros(len(self.response), dtype=bool)
        self.barrier = 0.0

    def _violated(self, frame: Frame | None, w: Array) -> tuple[Mask, Array, Array]:
        """The blocks left out that act on this policy, and the slack and the margin of all."""
        parts = [
            (x.acts(o, ROUNDING * terms.sum(axis=1)), np.full(len(o), x.is_cost), x.slack(o), x.margin(o))
            for x, o, terms in self.every.each(self.every.of(frame, w)[0], self.every.terms)
        ]
        acts, is_cost, slack, margin = map(np.concatenate, zip(*parts, strict=True))
        return (acts | (is_cost & acts.any())) & ~self.kept, slack, margin

    def admits(self, frame: Frame | None) -> bool:
        """Whether the free means with these covariances meet every constraint."""
        return not self._violated(frame, self.means.at_rest)[0].any()

    def _grow(self, frame: Frame | None, w: Array) -> bool:
        """Whether any block had to enter. `barrier` becomes what the worst of them would cost to meet."""
        violated, slack, margin = self._violated(frame, w)
        response = self.response
        if not violated.any():
            return False
        stuck = violated & (response == 0)  # no input moves it, so any unit will do
        response[stuck] = np.maximum(-slack, margin)[stuck]
        lack, margin = (x[violated] / response[violated] for x in (-slack, margin))
        # Fuel that is not used and cannot be has 0/0, which fmax passes over.
        distance = np.fmax.reduce(lack, initial=np.linalg.norm(w))
        self.barrier = np.fmax.reduce(lack * (lack + margin), initial=self.barrier)
        self.kept = self.kept | violated | (slack < _NEAR * distance * response) & (response > 0)
        return True

    def _conditions(self, kept: Mask, barrier: float) -> Conditions:
        program = self.program
        landing = terminal.landing(self.program.target)
        reach = np.sqrt(self.means.reach(landing.on_mean[:, 0], landing.step))
        each = [*self._by_group(kept), (replace(landing, response=reach), (reach > 0) & program.target.is_hard)]
        active = [group.only(own) for group, own in each if own.any()]
        if program.is_random and program.target.size:
            active.append(terminal.spread(program.target, program.unit_cost**-0.5))
        return Conditions(self.means, active or [self.idle], kept, barrier)

    def _by_group(self, kept: Mask) -> Iterator[tuple[Blocks, Mask]]:
        return zip(self.groups, np.split(kept, self.starts), strict=True)

    def _from(self, first: Point) -> Result:
        result = minimize(Newton, first, self.settings, self.tell)
        if result.status is not Status.SOLVED and result.residual <= _UNMET:
            if purified := result.point.purified():
                result.point = purified
                result.error = max(result.error, 1 / AMPLIFIED)
            result.point = result.point.restored()
        return result

    def afresh(self) -> Result:
        """From a cold start, with the blocks that have entered so far."""
        frame = None
        barrier = self.barrier or self.program.unit_cost
        if self.program.stages.terms is not None:  # the means may have to change by their own size, to make less noise
            barrier = max(barrier, self.means.effort)
        if self.program.is_random:
            frame, barrier = guess(self.program, barrier)
        result = self._from(self._conditions(self.kept, barrier).start(frame, barrier))
        last = result.trail[-1]
        is_violated = any(group.violation(o).any() for group, o in last.conditions.each(last.o))
        if is_violated and result.residual > max(_UNMET, self.settings.tolerance):
            raise Diverged(f"{result.status.at(result.error)}, with constraints still unmet", self.multipliers(last))
        return self._checked(result)

    def _checked(self, result: Result) -> Result:
        return self.afresh() if self._grow(result.point.frame, result.point.w) else result

    def solved(self, frame: Frame | None) -> Result:
        """Given covariances with which the free means violate a constraint."""
        self._grow(self.means.about(frame, self.means.at_rest), self.means.at_rest)
        return self.afresh()

    def resumed(self, before: Result) -> Result | None:
        """From the iterates of a nearby problem, if it has the same blocks and they lead to the optimum. If not, no
        block has entered."""
        old = before.point.conditions
        barrier = before.trail[0].barrier
        if len(old.kept) != len(self.kept) or not (kept := old.kept & (self.response > 0)).any():
            return None
        conditions = self._conditions(kept, barrier)

        def moved_here(point: Point) -> Point:
            frame = point.frame and Frame(self.program, point.frame.K, point.frame.C)
            w = self.means.of(old.means.absolute(point.w))
            return conditions.point(frame, point.Z, w, point.states, point.barrier)

        points = map(moved_here, before.trail[::-1])
        if _shape(conditions) != _shape(old) or not (first := resumable(Newton, points)):
            return None
        result = self._from(first)
        # What is left of `points` came before the first.
        result.trail[:0] = [point for point in points if point.barrier > first.barrier][::-1]
        if not result.error <= max(self.settings.tolerance, 10 * before.error):
            return None
        self.kept, self.barrier = kept, barrier
        return self._checked(result)

    def off_saddle(self, best: Result) -> Result:
        """Where a kind is not convex and suspects a saddle, the cheapest end of the paths that it proposes."""
        trail = best.trail
        if all(group.is_convex for group in best.point.conditions.groups) or best.residual > _UNMET:
            return best
        near_end = next((point for point in trail if point.barrier < _NEAR_END * trail[0].barrier), trail[-2])
        is_saddle = Newton(near_end).is_saddle()
        for group, _, y, o in self._at(near_end):
            for tilted in group.tilted(y, o, is_saddle):
                other = copy(self)
                other.groups = [tilted if own is group else own for own in self.groups]
                with suppress(SolverFailed, LinAlgError):
                    found = other.afresh()
                    if found.residual <= best.residual and found.point.objective() < best.point.objective():
                        best = found
        return best

    def _at(self, point: Point | None) -> Iterator[tuple[Blocks, State | None, Array, Array]]:
        """Each group, with its state, multipliers and outputs. Those of a block that has not entered are zero."""
        entered = point.conditions.kept if point else self.kept
        active = point.conditions.each(point.states, point.y, point.o) if point else iter(())
        for (group, kept), place in zip(self._by_group(entered), self.every.places, strict=True):
            state = None
            y, o = np.zeros((2, *place.shape))
            if kept.any():
                _, state, y[kept], o[kept] = next(active)
            yield group, state, y, o

    def multipliers(self, point: Point | None = None) -> Multipliers:
        """Without a point, those of constraints that are all slack, and no terminal one."""
        F = self.program.target.on_outputs(point.terminal()) if point else None
        each = self._at(point)
        return unstacked(F, [(np.unique(x.limit), *x.reported(y, o), x.risk_multiplier(own)) for x, own, y, o in each])


def _shape(conditions: Conditions) -> list[Any]:
    program = conditions.program
    blocks = [(type(group), group.on_mean.shape, group.size) for group in conditions.groups]
    return [program.stages.B.shape, program.is_random, program.problem.terminal, *blocks]
