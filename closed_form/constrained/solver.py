"""A Spec with limits in, its optimal policy out. Limits that are far from binding never enter the method."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, sym
from ..stable import solver as stable
from ..stable.optimum import Optimum, SteeringFailed, described
from ..stable.spec import Spec
from . import active_set, entropy
from .driver import Outcome, Settings, interior_point, unresolved
from .kinds import KINDS
from .kinds.base import Constraint, Duals
from .law import Law
from .newton import Iterate
from .program import Program
from .screening import distances, grouped, worst
from .start import Checkpoint, first_iterate, free_means, resumed
from .sweep import Feedback

# Told the iterations so far, and the error.
Progress = Callable[[int, float], None] | None
# Equalities alone are linear, so further Newton steps only refine the first.
_REFINEMENTS = 3


class Diverged(SteeringFailed):
    """The method found no solution. The direction of its last multipliers may show that the constraints conflict."""

    def __init__(self, message: str, priced: Floats, multipliers: Sequence[Duals]) -> None:
        super().__init__(message)
        self.priced, self.multipliers = priced, multipliers


class WarmStart(NamedTuple):
    """Which members of each group were in the working set, and the path that the method took with them."""

    working: list[Any]
    path: list[Checkpoint]


def solve(
    spec: Spec, settings: Settings | None = None, start: WarmStart | None = None, progress: Progress = None
) -> Optimum:
    """`start` is the `iterate` of a nearby problem. With no limits at all, no shortcut is taken."""
    try:
        with np.errstate(all="ignore"):
            return _Search(spec, settings or Settings(), progress).optimum(start)
    except LinAlgError as failure:
        raise SteeringFailed(str(failure).lower()) from None


class _Search:
    def __init__(self, spec: Spec, settings: Settings, progress: Progress) -> None:
        self.spec, self.settings, self.progress, self.iterations = spec, settings, progress, 0
        price, n = max((x.price.max() for _, x in spec.limits), default=0.0), spec.B.shape[1]
        self.program = Program(spec, price)
        groups = grouped(spec, self.program.is_random)
        self.groups = [group for group in groups if not group[0].is_equality]
        self.equalities = [group for group in groups if group[0].is_equality]
        self._survey()
        # A price on the inputs' size is stood in for by the quadratic that matches it at the size they have.
        if price and (size := float(max(np.abs(X[:, n:]).max(initial=0.0) for X in (self.law.means, self.law.roots)))):
            self.program = Program(spec, price / size)
            self._survey()
        self.path: list[Checkpoint] = []

    def _survey(self) -> None:
        program = self.program
        self.free = free_means(program, self.equalities)
        self.law = replace(program.usual, means=self.free.law.means)
        if self.spec.G is not None:
            self.law = program.law(self.law.means, program.reference, self.spec.epsilon)

    def _distances(self, law: Law) -> list[Floats]:
        return distances(self.program, self.groups, law)

    def optimum(self, start: WarmStart | None) -> Optimum:
        # A start shows that limits bound in a nearby problem.
        may_be_slack = (
            not start and self.spec.limits and self.spec.G is None and worst(self._distances(self.free.law)) < 0
        )
        unlimited, law = self._unlimited() if may_be_slack else (None, self.law)
        if unlimited and worst(self._distances(law)) < 0:
            return self._with_means(unlimited)
        return self.described(*self._by_active_set() or self.on_working_sets(law, start))

    def _by_active_set(self) -> tuple[Outcome, list[Any]] | None:
        """The optimum under the walls that are found to bind, if it then proves to be that under all."""
        program, first, tolerance = self.program, len(self.equalities), self.settings.tolerance
        if active_set.applies(program, self.groups):
            with suppress(LinAlgError, RuntimeError):  # SciPy's error for too many iterations
                held = active_set.binding(program, self.free, self.groups, self._distances(self.law))
                outcome = self._run(free_means(program, self.equalities + held), max_iterations=_REFINEMENTS)
                is_optimal = active_set.is_optimal(
                    outcome.point, self.groups, slice(first, first + len(held)), tolerance
                )
                if is_optimal and outcome.error <= tolerance:
                    return outcome, []
        return None

    def described(self, outcome: Outcome, working: list[Any]) -> Optimum:
        point = self._solution(outcome)
        policy, epsilon = point.policy or self.program.reference, entropy.kept(self.program, point)
        found = described(self.spec, self.program.system, self._terminal(point), policy.K, policy.C, epsilon)
        found = replace(found, error=outcome.error, iterate=WarmStart(working, self.path))
        return self._finished(found, outcome)

    def _unlimited(self) -> tuple[Optimum | None, Law]:
        """The optimum without any limit, and its law about the means that meet the equalities.

        A price on the inputs counts as met only where they are zero, and there its stand-in has the same optimum.
        """
        try:
            found = stable.solve(self.program.unlimited)
        except SteeringFailed:
            return None, self.law
        values, axes = np.linalg.eigh(found.V)
        policy = Feedback.none(self.spec.A, self.spec.B).then(found.K, axes * np.sqrt(np.abs(values))[:, None])
        return found, self.program.law(self.law.means, policy, 1.0)

    def _with_means(self, found: Optimum) -> Optimum:
        if not self.equalities:
            return replace(stable.offset(self.program.unlimited, found), multipliers=self._duals(self.free))
        return self._finished(found, self._run(self.free))

    def on_working_sets(self, law: Law, start: WarmStart | None) -> tuple[Outcome, list[Any]]:
        """Solves with the limits that are violated or near, and again with more while the answer violates another."""
        left, distance = self._distances(law), 0.0
        working = [np.zeros(len(X), dtype=bool) for X in left]
        if start and [len(X) for X in start.working] != [len(X) for X in left]:
            start = None
        while True:
            distance = max(distance, worst(left))
            near = [known | (-self.settings.screening * distance <= X) for known, X in zip(working, left, strict=True)]
            working = start.working if start else near
            groups = [(kind, x.only(kept)) for (kind, x), kept in zip(self.groups, working, strict=True) if kept.any()]
            outcome = self._from(first_iterate(self.program, self.free, groups, self.law, distance), start)
            found = zip(working, self._distances(outcome.point.law), strict=True)
            left, start = [np.where(kept, -np.inf, X) for kept, X in found], None
            if not outcome.is_near or worst(left) < 0:
                return outcome, working
            distance = max(distance, self.program.distance(outcome.point.law.means - self.law.means))

    def _from(self, cold: Iterate, start: WarmStart | None) -> Outcome:
        if start and (warm := resumed(self.program, cold, start.path)):
            self.path = start.path[: warm[1]]
            if (outcome := self._run(warm[0])).is_near:
                return outcome
        self.path = []
        return self._run(cold)

    def _run(self, first: Iterate, **changes: Any) -> Outcome:
        def report(point: Iterate, error: float) -> None:
            self.iterations += point is not first
            self.path.append(Checkpoint.of(point))
            if self.progress and point is not first:
                self.progress(self.iterations, error)

        return interior_point(self.program, first, replace(self.settings, **changes), report)

    def _solution(self, outcome: Outcome) -> Iterate:
        if not outcome.diverged:
            return outcome.point
        left = self.program.target.left
        raise Diverged(
            "the multipliers grow without end, as they do where constraints conflict",
            sym(left.T @ self._terminal(outcome.point) @ left),
            self._duals(outcome.point),
        )

    def _terminal(self, point: Iterate) -> Floats:
        """The target's whitened weight."""
        size = self.program.end_rows.shape[1]
        return point.kinds[-1].whole_weight[0] if size and point.policy else np.zeros((size, size))

    def _duals(self, point: Iterate) -> tuple[Duals, ...]:
        """Those of all limits as if none bound, and then those of the limits that have entered."""
        idle = (KINDS[name].idle(limits) for name, limits in self.spec.limits)
        return *idle, *(kind.duals() for kind in point.kinds if isinstance(kind, Constraint))

    def _finished(self, found: Optimum, outcome: Outcome) -> Optimum:
        point = self._solution(outcome)
        error, settings = max(outcome.error, unresolved(self.program, point)), self.settings
        if not (error <= settings.claimed and point.infeasibility <= settings.tolerance):
            cause = f"the interior-point method stalls at a relative error of {error:.1e}"
            found = replace(found, stalled=cause)
        z, n, program = point.law.means, found.K.shape[2], self.program
        v = stable.offsets_along(program.unlimited, found.K, program.system.white, z[:, :n], z[:-1, n:])
        steps = found.newton_steps + self.iterations
        return replace(found, v=v, route="newton", newton_steps=steps, multipliers=self._duals(point))
