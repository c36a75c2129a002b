"""Runs claims over instances in worker processes, and then searches for a small counterexample."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..catalog.instances import Instance
from ..harness.suites import Plan
from ..model import InvalidProblem, Problem, validation
from ..nonlinear import verbs as nonlinear
from ..solvers.methods import import_object
from ..workers.pool import TIME_LIMIT, Lost, mapped
from ._search import counterexample
from ._statement import FAILS, HOLDS, TOLERANCE, UNDECIDED, Outcome, Statement, check

SEARCH_SECONDS = 10.0
# So many of the worst draws are climbed from, or shrunk.
_STARTS = 3


@dataclass
class Findings:
    """What became of a claim. It is true only if its `verdict` is "holds".

    `outcomes` has each instance's name with its `status`, `margin` and `note`. `counterexample` is a small problem on
    which the claim fails, if one was found.
    """

    name: str
    outcomes: list[tuple[str, Outcome]]
    counterexample: Problem | None = None
    note: str = ""

    @property
    def counts(self) -> Counter[str]:
        """The instances by status: "holds", "fails", "hypotheses not met" or "undecided"."""
        return Counter(outcome.status for _, outcome in self.outcomes)

    @property
    def verdict(self) -> str:
        """It holds if it did so on some instance, and no other fails or is undecided."""
        if self.counterexample or self.counts[FAILS]:
            return FAILS
        return HOLDS if self.counts[HOLDS] and not self.counts[UNDECIDED] else UNDECIDED

    def __bool__(self) -> bool:
        return self.verdict == HOLDS

    def __repr__(self) -> str:
        return f"Findings({self.name}: {self.verdict}, {dict(self.counts)}, counterexample={self.counterexample})"


def _outcomes(claims: Sequence[Statement], task: tuple[int, Instance]) -> list[Outcome] | None:
    problem = task[1].problem()
    if isinstance(problem, Problem) and not nonlinear.applies(problem):
        return [check(claim, problem) for claim in claims]
    return None


def survey(
    claims: Sequence[Statement], instances: Iterable[Instance], progress: Callable[[int], object], **pool: Any
) -> list[Findings]:
    """The claims share each instance's worker and time limit, since the paper's statements share their solves."""
    rows = {}
    for (position, instance), found in mapped(partial(_outcomes, claims), enumerate(instances), **pool):
        if found is None:
            raise InvalidProblem(f"{instance.name} is no linear problem between two Gaussians, as statements need.")
        outcomes = [Outcome(UNDECIDED, note=found.reason)] * len(claims) if isinstance(found, Lost) else found
        rows[position] = [(instance.name, outcome) for outcome in outcomes]
        progress(len(rows))
    return [Findings(claim.name, [rows[k][index] for k in sorted(rows)]) for index, claim in enumerate(claims)]


def check_claim(
    claim: Callable[[Problem], Any] | str,
    targets: str | Problem | Iterable[str | Problem],
    *,
    count: int | None = None,
    seed: int | None = None,
    tolerance: float = TOLERANCE,
    search: float = SEARCH_SECONDS,
    jobs: int | None = None,
    time_limit: float = TIME_LIMIT,
    progress: Callable[[int], object] = int,
) -> Findings:
    """Try a claim on problems, files, plants or `count` draws of families, and search for a counterexample.

    `claim` takes a Problem, and returns `equal`, `at_most` or `psd_at_most` of two sides, a residual, or True. From the
    worst draws the search climbs the violation for `search` seconds, and then shrinks what fails.
    `progress` is called with the number of instances that are done.
    """
    function = import_object(claim) if isinstance(claim, str) else claim
    if not callable(function):
        raise InvalidProblem(f"{claim} is not a function; a conjecture takes a Problem and returns a relation.")
    for key, value in (("tolerance", tolerance), ("search", search)):
        if validation.number(key, value) < 0:
            raise InvalidProblem(f"{key} is {value:g}; it must be 0 or more.")
    instances: list[Instance] = []
    several = targets if isinstance(targets, Iterable) and not isinstance(targets, str) else [targets]
    for index, target in enumerate(several):
        name = getattr(target, "name", None) or f"problem {index}"
        instances += Plan([target], count, seed) if isinstance(target, str) else [Instance(name, name, name, target)]

    own = Statement(claim if isinstance(claim, str) else getattr(claim, "__name__", "claim"), function, {}, tolerance)
    [findings] = survey([own], instances, progress, jobs=jobs, time_limit=time_limit)
    tried = [(x, instance) for (_, x), instance in zip(findings.outcomes, instances, strict=True) if x.sizes]
    tried.sort(key=lambda pair: -pair[0].margin)
    failing, undecided, holding = (
        [one for x, one in tried if x.status == status][:_STARTS] for status in (FAILS, UNDECIDED, HOLDS)
    )
    if starts := [instance.problem() for instance in failing or (undecided + holding if search else [])]:
        # Each start may be shrunk, and then one more problem, all within half of the time limit.
        seek = partial(counterexample, own, search, time_limit / (2 * _STARTS + 2))
        [(_, found)] = mapped(seek, [starts], 1, search + time_limit)
        if isinstance(found, Lost):
            findings.note = f"The search stopped: {found.reason}."
        else:
            findings.counterexample = found
    return findings
