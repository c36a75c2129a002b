"""What the verbs return where the answer settles by successive linearization: the usual results, with a sampling."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..checks.auditing import Audit
from ..checks.results import Comparison, joined
from ..judge import Assessment
from ..model import Solution, Summarized, Summary, label
from .model import Linearizable, dynamics_in
from .sampling import Sampling, sampled

LOCAL = "it is the optimum of the problem linearized about its own means, which is local"
ON_LINEARIZATION = "on the linearization about its own means, "
_SIDES_SHOWN = 4


class _WithDetails(Summarized):
    def _summary(self) -> Summary:
        heading, rows = super()._summary()
        return heading, [*rows, *details(None, self)]


@dataclass(frozen=True, eq=False, repr=False)
class SettledSolution(_WithDetails, Solution):
    """`cost`, `kl` and `constraints` are those of the linearization. `sampling` is drawn when it is first read."""

    _sample: Callable[[], Sampling | None] = field(kw_only=True)

    @cached_property
    def sampling(self) -> Sampling | None:
        return self._sample()


@dataclass(frozen=True, repr=False)
class SettledComparison(_WithDetails, Comparison):
    """`sampling` is of the first side that has an answer."""

    sampling: Sampling | None = None


@dataclass(frozen=True, repr=False)
class SettledAudit(_WithDetails, Audit):
    """The optimum that it speaks of is that of the linearization about the audited policy's means."""

    sampling: Sampling | None = None


_Verdict = TypeVar("_Verdict", SettledComparison, SettledAudit)


def as_local(
    kind: type[_Verdict], result: Comparison | Audit, problem: Linearizable, judged: Assessment | None, cost: float
) -> _Verdict:
    """A verdict on a linearization, as one on the problem. `judged` is sampled, and some feasible policy has `cost`."""
    sampling = sampled(problem, judged) if judged else None
    return replace(
        kind(**vars(result), sampling=sampling),
        reason=joined(LOCAL * bool(result), reworded(problem, result.reason), sampling.warning if sampling else None),
        optimality=result.optimality and "local",
        cost_bounds=(-np.inf, cost),  # another path may be cheaper
    )


def details(problem: Linearizable | None, result: Any) -> list[tuple[str, str]]:
    """How the function was read, how each method converged and which sides it chose, and what sampling shows."""
    lines = [("dynamics", str(dynamics))] if problem and (dynamics := dynamics_in(problem)) else []
    lines += [("optimal", LOCAL)] * isinstance(result, Solution)
    solutions = [result] if isinstance(result, Solution) else [side.solution for side in getattr(result, "sides", ())]
    for method, stats in ((each.method, each.stats) for each in solutions if each and "rounds" in each.stats):
        how = f", with {stats['derivatives']}" if "derivatives" in stats else ""
        lines.append((f"{method} settled", f"in {stats['rounds']} round{'s' * (stats['rounds'] > 1)}{how}"))
        for side in stats.get("sides", [])[:_SIDES_SHOWN]:
            cost = side["cost"] and f"cost {side['cost']:.6g}"
            lines.append((f"{method} {side['outcome']}", joined(side["passes"], cost)))
    sampling = getattr(result, "sampling", None)
    return lines + (sampling.lines() if sampling else [])


def reworded(problem: Linearizable, text: str) -> str:
    """The linear verbs know a keep-out only as its wall."""
    for name in (label(index, each) for index, each in enumerate(problem.constraints) if each.kind == "keep-out"):
        text = text.replace(f"{name} (chance", f"{name} (keep-out")
        text = re.sub(rf"({re.escape(name)} \(keep-out[^:;]*: the )true risk", r"\1risk of crossing its wall", text)
    return text
