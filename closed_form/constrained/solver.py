"""A Spec with limits in, its optimal policy out. Limits that are far from binding never enter the method."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, max_norm, stacked_roots
from ..stable import solver as stable
from ..stable.optimum import Optimum, SteeringFailed, described
from ..stable.spec import Spec
from . import active_set, entropy
from .driver import TOLERANCE, Outcome, interior_point, unresolved
from .iterate import Iterate
from .kinds import KINDS
from .kinds.base import Constraint, Duals
from .law import Law
from .program import Program
from .screening import distances, grouped, worst
from .start import Checkpoint, first_iterate, free_means, resumed
from .sweep import Feedback

# Told the iterations so far, and the error.
Progress = Callable[[int, float], None] | None
# Too little to loosen a constraint on means that move, and enough for the refinement to end on those that do not.
_OF_FREE_MEANS = 1e-8
# Equalities alone are linear, so further Newton steps only refine the first.
_REFINEMENTS = 3
# Up to this error the policy is within 1e-6 of the optimum with a margin, and the method claims so.
_CLAIMED = 1e-9
# A limit is left out while its distance is this many times the worst violation, both in units of cost.
_SCREENING = 3.0


class Diverged(SteeringFailed):
    """The method found no solution. The direction of its last multipliers may show that the constraints conflict."""

    def __init__(self, on_outputs: Floats, multipliers: Sequence[Duals]) -> None:
        super().__init__("the multipliers grow without end, as they do where constraints conflict")
        self.on_outputs, self.multipliers = on_outputs, multipliers


class WarmStart(NamedTuple):
    """Which members of each group were in the working set, and the path that the method took with them."""

    working: list[Any]
    path: list[Checkpoint]


def solve(spec: Spec, start: WarmStart | None = None, progress: Progress = None) -> Optimum:
    """`start` is the `iterate` of a nearby problem. With no limits at all, no shortcut is taken."""
    try:
        with np.errstate(all="ignore"):
            return _Search(spec, progress).optimum(start)
    except LinAlgError as failure:
        raise SteeringFailed(str(failure).lower()) from None


class _Search:
    def __init__(self, spec: Spec, progress: Progress) -> None:
        self.spec = spec
        self.progress = progress
        self.iterations = 0
        price = max((x.price.max() for _, x in spec.limits), default=0.0)
        self.program = Program(spec, price)
        groups = grouped(spec, self.program.is_random)
        self.groups = [group for group in groups if not group[0].is_equality]
        self.equalities = [group for group in groups if group[0].is_equality]
        self._survey()
        # Fuel is regularized by the quadratic that matches it at the size that the inputs have.
        if price and (size := max(max_norm(X[:, self.program.n :]) for X in (self.law.means, self.law.roots))):
            self.program = Program(spec, price / size)
            self._survey()
        self.working: list[Any] = []
        self.path: list[Checkpoint] = []

    def _survey(self) -> None:
        program = self.program
        self.free = free_means(program, self.equalities)
        program.least_terms = _OF_FREE_MEANS * max_norm(self.free.law.means / program.units) * program.units
        self.law = replace(program.usual, means=self.free.law.means)
        if self.spec.G is not None:
            self.law = program.law(self.law.means, program.reference, self.spec.epsilon)

    def _distances(self, law: Law) -> list[Floats]:
        return distances(self.program, self.groups, law)

    def optimum(self, start: WarmStart | None) -> Optimum:
        law = self.law
        # A start shows that limits bound in a nearby problem.
        if not start and self.spec.limits and self.spec.G is None and worst(self._distances(self.free.law)) < 0:
            unlimited, law = self._unlimited()
            if unlimited and worst(self._distances(law)) < 0:
                if self.equalities:
                    return self._finished(self._run(self.free), unlimited)
                return replace(stable.offset(self.program.unlimited, unlimited), multipliers=self._duals(self.free))
        return self._finished(self._by_active_set() or self._on_working_sets(law, start))

    def _by_active_set(self) -> Outcome | None:
        """The optimum under the walls that are found to bind, if it then proves to be that under all."""
        if active_set.applies(self.program, self.groups):
            with suppress(LinAlgError, RuntimeError):  # SciPy's error for too many iterations
                held, first = (
                    active_set.binding(self.free, self.groups, self._distances(self.law)),
                    len(self.equalities),
                )
                outcome = self._run(free_means(self.program, self.equalities + held), _REFINEMENTS)
                is_optimal = active_set.is_optimal(outcome.point, self.groups, slice(first, first + len(held)))
                if is_optimal and outcome.error <= TOLERANCE:
                    return outcome
        return None

    def _unlimited(self) -> tuple[Optimum | None, Law]:
        """The optimum without any limit, and its law about the means that meet the equalities.

        Fuel counts as met only where the inputs are zero, and there its regularization has the same optimum.
        """
        try:
            found = stable.solve(self.program.unlimited)
        except SteeringFailed:
            return None, self.law
        policy = Feedback.none(self.spec.A, self.spec.B).then(found.K, stacked_roots(found.V))
        return found, self.program.law(self.law.means, policy, 1.0)

    def _on_working_sets(self, law: Law, start: WarmStart | None) -> Outcome:
        """Solves with the limits that are violated or near, and again with more while the answer violates another."""
        left = self._distances(law)
        distance = 0.0
        working = [np.zeros(len(X), dtype=bool) for X in left]
        if start and [len(X) for X in start.working] != [len(X) for X in left]:
            start = None
        while True:
            distance = max(distance, worst(left))
            near = [known | (-_SCREENING * distance <= X) for known, X in zip(working, left, strict=True)]
            self.working = working = start.working if start else near
            groups = [(kind, x.only(kept)) for (kind, x), kept in zip(self.groups, working, strict=True) if kept.any()]
            outcome = self._from(first_iterate(self.free, groups, self.law, distance), start)
            found = zip(working, self._distances(outcome.point.law), strict=True)
            left = [np.where(kept, -np.inf, X) for kept, X in found]
            start = None
            if not outcome.is_near or worst(left) < 0:
                return outcome
            distance = max(distance, self.program.distance(outcome.point.law.means - self.law.means))

    def _from(self, cold: Iterate, start: WarmStart | None) -> Outcome:
        if start and (warm := resumed(cold, start.path)):
            self.path = start.path[: warm[1]]
            if (outcome := self._run(warm[0])).is_near:
                return outcome
        self.path = []
        return self._run(cold)

    def _run(self, first: Iterate, iterations: int | None = None) -> Outcome:
        def report(point: Iterate, error: float) -> None:
            self.path.append(Checkpoint(point.kinds, point.law.means, point.costates, point.epsilon, point.gap))
            if point is not first:
                self.iterations += 1
                if self.progress:
                    self.progress(self.iterations, error)

        return interior_point(first, report, iterations)

    def _duals(self, point: Iterate) -> tuple[Duals, ...]:
        """Those of all limits as if none bound, and then those of the limits that have entered."""
        idle = (KINDS[name].idle(limits) for name, limits in self.spec.limits)
        return *idle, *(kind.duals() for kind in point.kinds if isinstance(kind, Constraint))

    def _finished(self, outcome: Outcome, found: Optimum | None = None) -> Optimum:
        """The answer at the outcome's point. If its gains were `found` beforehand, only the means are new."""
        program = self.program
        point = outcome.point
        system = self.program.system
        # The target's kind comes last.
        weight = point.kinds[-1].whole_weight[0] if len(system.white) and point.policy else system.identity * 0
        if outcome.diverged:
            raise Diverged(program.target.on_outputs(weight), self._duals(point))
        if found is None:
            policy = point.policy or program.reference
            path = WarmStart(self.working, self.path)
            found = described(
                self.spec, system, weight, policy.K, policy.C, entropy.kept(point), error=outcome.error, iterate=path
            )
        error = max(outcome.error, unresolved(point))
        stalled = None
        if not (error <= _CLAIMED and point.infeasibility <= TOLERANCE):
            stalled = f"the interior-point method stalls at a relative error of {error:.1e}"
        z = point.law.means
        n = program.n
        steps = found.newton_steps + self.iterations
        v = stable.offsets_along(program.unlimited, found.K, system.white, z[:, :n], z[:-1, n:])
        return replace(found, v=v, route="newton", newton_steps=steps, multipliers=self._duals(point), stalled=stalled)
