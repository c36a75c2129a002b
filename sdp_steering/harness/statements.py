"""Runs statements over instances, and keeps for each what a table needs."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..catalog.instances import Instance
from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..nonlinear import verbs as nonlinear
from ..solvers.methods import import_object
from ..theorems._statement import FAILS, HOLDS, NOT_MET, Outcome, Statement, check
from .shrinking import shrink


@dataclass
class Tally:
    statement: Statement
    counts: Counter[str] = field(default_factory=Counter)
    unmet: Counter[str] = field(default_factory=Counter)
    worst: float | None = None
    bits: int = 53
    findings: list[tuple[Instance, Outcome]] = field(default_factory=list)

    def add(self, instance: Instance, outcome: Outcome) -> None:
        self.counts[outcome.status] += 1
        if outcome.status == NOT_MET:
            self.unmet[outcome.note] += 1
            return
        self.bits = max(self.bits, outcome.bits)
        if outcome.residual is not None:
            self.worst = max(self.worst or 0.0, outcome.residual)
        if outcome.status != HOLDS:
            self.findings.append((instance, outcome))

    def counterexample(self) -> Problem | None:
        """The smallest problem that shrinking finds from the first few failures."""
        failures: list[Any] = [instance.problem() for instance, outcome in self.findings if outcome.status == FAILS]
        starts = sorted(failures, key=_size)[:3]
        shrunk = [shrink(start, lambda problem: check(self.statement, problem).status == FAILS) for start in starts]
        return min(shrunk, key=_size, default=None)


def _size(problem: Problem) -> tuple[int, int, int]:
    return problem.n, problem.N, problem.m


def conjecture(path: str) -> Statement:
    function = import_object(path)
    if not callable(function):
        raise InvalidProblem(f"{path} is not a function; a conjecture takes a Problem and returns a residual.")
    return Statement(path, function)


def survey(
    statements: Sequence[Statement], instances: Iterable[Instance], progress: Callable[[int], None]
) -> list[Tally]:
    from threadpoolctl import threadpool_limits

    tallies = [Tally(statement) for statement in statements]
    with threadpool_limits(1):
        for done, instance in enumerate(instances, 1):
            if not isinstance(problem := instance.problem(), Problem) or nonlinear.applies(problem):
                raise InvalidProblem(f"{instance.name} is no linear problem between two Gaussians, as statements need.")
            for tally in tallies:
                tally.add(instance, check(tally.statement, problem))
            progress(done)
    return tallies
