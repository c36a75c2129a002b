"""What the verbs return where the answer settles by successive linearization: the usual results, with a sampling."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

from ..checks.auditing import Audit
from ..checks.results import Comparison
from ..model.constraints import label
from ..model.policy import Solution
from .model import Settling
from .sampling import Sampling

LOCAL = "it is the optimum of the problem linearized about its own means, which is local"
ON_LINEARIZATION = "on the linearization about its own means, "

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False, repr=False)
class SettledSolution(Solution):
    """`cost`, `kl` and `constraints` are those of the linearization. `sampling` is drawn when it is first read."""

    _sample: Callable[[], Sampling | None] = field(kw_only=True)

    @cached_property
    def sampling(self) -> Sampling | None:
        return self._sample()

    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        heading, rows = super()._summary()
        return heading, [*rows, *details(self)]


@dataclass(frozen=True, repr=False)
class SettledComparison(Comparison):
    """`sampling` is of the first side that has an answer."""

    sampling: Sampling | None = None

    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        heading, rows = super()._summary()
        return heading, [*rows, *details(self)]


@dataclass(frozen=True, repr=False)
class SettledAudit(Audit):
    """The optimum that it speaks of is that of the linearization about the audited policy's means."""

    sampling: Sampling | None = None

    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        heading, rows = super()._summary()
        return heading, [*rows, *details(self)]


def extended(kind: type[_Result], result: Any, **changes: Any) -> _Result:
    """The result as an instance of its subclass."""
    return kind(**{each.name: getattr(result, each.name) for each in fields(result) if each.init} | changes)


def details(result: Any) -> list[tuple[str, str]]:
    """How each method settled, and what sampling shows."""
    lines = [("optimal", LOCAL)] if isinstance(result, Solution) else []
    solutions = [result] if isinstance(result, Solution) else [side.solution for side in getattr(result, "sides", ())]
    for solution in filter(None, solutions):
        stats = solution.stats
        how = f", with {stats['derivatives']}" if "derivatives" in stats else ""
        lines.append((f"{solution.method} settled", f"in {stats['rounds']} round{'s' * (stats['rounds'] > 1)}{how}"))
    sampling = getattr(result, "sampling", None)
    return lines + (sampling.lines() if sampling else [])


def reworded(problem: Settling, text: str) -> str:
    """The linear verbs know a keep-out only as its wall."""
    for index, constraint in enumerate(problem.constraints):
        text = text.replace(f"{label(index, constraint)} (chance", f"{label(index, constraint)} ({constraint.kind}")
    return text


def joined(*parts: str | None) -> str:
    return "; ".join(filter(None, parts))
