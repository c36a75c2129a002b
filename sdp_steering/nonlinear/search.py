"""One method's whole solve: plan the means, choose a side of each obstacle, and converge on the cheapest choice.

The choice is a best-first search. A plan keeps no margins, so it is cheap to find, and its cost is a lower estimate.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from ..judge import Assessment
from ..model import Answer, SolverFailed, Table
from .dynamics import DynamicsError
from .linearization import Linearizer
from .loop import Loop, Solver, covariances_of
from .model import Linearizable, Path, driven, first_guess, linear_part, scale_of
from .obstacles import covered_end
from .planning import Covariances, Plan, Planner

# How many choices of sides are planned, and how many of those are solved.
MAX_PLANS = 32
MAX_SOLVED = 4
# Plans that are nearer than this share of the scales are one, and buffers below it are none.
_SAME = 1e-3

# The obstacles that are passed on their far side.
Choice: TypeAlias = frozenset[int]


def _rounded(cost: float) -> float:
    """So that the solvers' last digits do not decide a tie."""
    return float(f"{cost:.5e}")


def _rank(plan: Plan) -> tuple[float, float]:
    return plan.violation * (plan.violation > _SAME), _rounded(plan.cost)


class Search:
    """Its `answer` is that to the problem linearized about that answer's own means.

    `tried` has the loop of each choice that was solved, or else why it has no policy.
    """

    def __init__(self, problem: Linearizable, solver: Solver) -> None:
        self.problem = problem
        self.solver = solver
        self.planner = Planner(problem)
        self.obstacles, dynamics = self.planner.obstacles, self.planner.dynamics
        if covered := covered_end(linear_part(problem), self.obstacles):
            raise SolverFailed(f"{covered}. Move one of them, or leave that step out")
        self.linearizer = Linearizer(problem, dynamics) if dynamics else None
        self._loop = partial(Loop, self.planner, self.linearizer, solver)
        # The user's states choose the sides. Without them, the path that ignores the obstacles shows which are nearer.
        self.is_guided = "guess_states" in problem.given
        self.first = self._first_plan()
        self.detours = [each.detours(self.first.path) for each in self.obstacles]
        self.plans = {Choice(): self._plan(Choice()) if self.obstacles else self.first}
        self.tried: dict[Choice, Loop | SolverFailed] = {}

    def _first_plan(self) -> Plan:
        problem = self.problem
        planner = self.planner
        x, u = first_guess(self.problem)
        guess = Path(np.vstack([problem.mu0, x[1:]]), u)
        plans = [planner.plan(guess, [each.detours(guess)[0] for each in self.obstacles if self.is_guided])]
        if planner.dynamics and plans[0].violation > _SAME:
            # A second start, from nearly coasting, shows a weak motor how to swing back first, and a unicycle at rest
            # the way sideways.
            waves = 2 + np.cos(np.outer(np.linspace(0, np.pi, problem.N), 1 + np.arange(problem.m)) + 0.5)
            inputs = u + 0.01 * waves * scale_of(problem, guess)[problem.n :]
            with suppress(DynamicsError):
                plans.append(planner.plan(driven(problem, inputs)))
        return min(plans, key=_rank)

    def _plan(self, choice: Choice, covariances: Covariances = None) -> Plan:
        facing = [ways[index in choice] for index, ways in enumerate(self.detours)]
        return self.planner.plan(self.first.path, facing, covariances)

    def _branch(self, choice: Choice, obstacles: Iterable[int]) -> None:
        """Plans the other side of each of these."""
        for other in (choice ^ {index} for index in obstacles):
            if other not in self.plans and len(self.plans) < MAX_PLANS:
                self.plans[other] = self._plan(other)

    def _is_new(self, choice: Choice) -> bool:
        path = self.plans[choice].path
        near = _SAME * scale_of(self.problem, path)
        return all((np.abs(self.plans[old].path.z - path.z) > near).any() for old in self.tried)

    def _next(self) -> Choice | None:
        """The best new plan, once no other side of an obstacle that it touches is better."""
        while True:
            count = len(self.plans)
            best = min(filter(self._is_new, self.plans), key=lambda choice: _rank(self.plans[choice]), default=None)
            if best is not None and (self.tried or not self.is_guided):
                self._branch(best, self.plans[best].touches)
            if len(self.plans) == count:
                return best

    @cached_property
    def _unconstrained(self) -> Assessment:
        """Its covariances cost the least that any can."""
        linear = self._loop(self.first).linearized(self.first.path, constraints=None)
        return Assessment(linear, self.solver.run(linear).policy)

    def _solve(self, choice: Choice, is_first: bool) -> Loop:
        if self.linearizer:
            self.linearizer.confirm(self.plans[choice].path)
        try:
            return self._loop(self.plans[choice]).roughly()
        except SolverFailed:
            if not (is_first and self.problem.constraints):
                raise
        # The linearization about a path that keeps no margins may leave no slack for them.
        return self._loop(self._plan(choice, covariances_of(self._unconstrained))).roughly()

    def _least(self, choice: Choice) -> float:
        """What the choice costs at least, if the covariances' cost does not depend on the path."""
        plan = self.plans[choice]
        return plan.cost + self._unconstrained.spread_cost if plan.violation <= _SAME else np.inf

    def answer(self) -> Answer:
        best: Loop | None = None
        while len(self.tried) < MAX_SOLVED and (choice := self._next()) is not None:
            if self.tried and self._least(choice) >= (best.judged.cost if best else np.inf):
                break
            try:
                loop = self.tried[choice] = self._solve(choice, best is None)
            except SolverFailed as error:
                self.tried[choice] = failure = error
                self._branch(choice, range(len(self.obstacles)))
                continue
            best = min(best or loop, loop, key=lambda each: _rounded(each.judged.cost))
            if self.is_guided:
                break
            self._branch(choice, [i for i, each in enumerate(self.obstacles) if loop.judged.reports[each.index].binds])
        if best is None:
            raise SolverFailed(
                "it finds no linearization that has a policy, which does not prove that the problem has none: "
                f"{failure}"
            )
        answer = best.converged()
        stats = answer.stats | {"rounds": best.count, "relaxed_rounds": best.plan.relaxed_steps}
        if self.linearizer:
            stats["derivatives"] = str(self.linearizer)
        if self.obstacles:
            stats["sides"] = self._report(best)
        return answer._replace(stats=stats)

    def _report(self, best: Loop) -> list[Table]:
        """The choice, and then the others that pass the obstacles in another way, the cheapest first."""
        rows = []
        for choice, plan in self.plans.items():
            if isinstance(loop := self.tried.get(choice), Loop):
                outcome = "chose" if loop is best else "also solved"
                cost = loop.judged.cost
            else:
                cost = np.inf if loop else self._least(choice)
                outcome = "estimated" if cost < np.inf else "found no way"
            passes = ", ".join(each.side(plan.path) for each in self.obstacles)
            rows.append((loop is not best, not loop, cost, outcome, passes))
        found: dict[str, Table] = {}
        for *_, cost, outcome, passes in sorted(rows):
            found.setdefault(passes, {"outcome": outcome, "passes": passes, "cost": cost if cost < np.inf else None})
        return list(found.values())
