"""The public verbs, for every class of problem. A class is one line in `CLASSES`; nothing above this file names one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from ..judge import measures
from ..judge.assessment import Assessment
from ..model.errors import InvalidProblem
from ..model.policy import Policy, Solution
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from . import auditing, comparison, simulation, solving
from .auditing import Audit
from .comparison import DEFAULT_METHODS
from .methods import Method, Solver, check_memory
from .results import Comparison
from .simulation import Samples

Pieces: TypeAlias = Sequence[tuple[float, Assessment]]
Details: TypeAlias = Sequence[tuple[str, str]]


class Entrant(Protocol):
    @property
    def judged(self) -> Any: ...


class Verbs(NamedTuple):
    """What one class of problem must offer. Each function takes the problem first, but for `pieces`.

    `assess` measures a policy, as `contest` does for each entrant's `judged`. `pieces` turns such an assessment into
    the linear-Gaussian ones that it consists of, with their probabilities; figures and run files are drawn from those.
    `details` gives the named lines that the terminal and the reports add to a Solution, a Comparison or an Audit.
    """

    solve: Callable[..., Any]  # (problem, method)
    contest: Callable[[Any, Sequence[str | Solver], Tolerances, bool], tuple[Comparison, Sequence[Entrant]]]
    audit: Callable[..., Audit]  # (problem, policy, *, tolerances)
    evaluate: Callable[[Any, Any], Any]
    simulate: Callable[..., Samples]  # (problem, policy, *, samples, seed)
    check_memory: Callable[[Any, Method], None]
    assess: Callable[[Any, Any], Any]
    pieces: Callable[[Any], Pieces] = lambda judged: [(1.0, judged)]
    details: Callable[[Any, Any], Details] = lambda problem, result: ()


CLASSES: dict[type, Verbs] = {
    Problem: Verbs(
        solving.solve,
        comparison.contest,
        auditing.audit,
        measures.evaluate,
        simulation.simulate,
        check_memory,
        Assessment,
    ),
}


def verbs_of(problem: object) -> Verbs:
    for kind in type(problem).__mro__:
        if kind in CLASSES:
            return CLASSES[kind]
    raise InvalidProblem(f"Expected a Problem, not a {type(problem).__name__}; to read a file, call load.")


def solve(problem: Problem, method: str | Solver = "closed-form") -> Solution:
    """The optimal policy by one method.

    `closed-form` and `sdp` return an answer that has passed their own check and lands, or raise
    SolverFailed. The diagnostic methods return what they got, with `stats["landing_error"]`.
    Raises Infeasible when the judge can prove that no policy exists.
    """
    solution: Solution = verbs_of(problem).solve(problem, method)
    return solution


def compare(
    problem: Problem,
    methods: Sequence[str | Solver] = DEFAULT_METHODS,
    *,
    tolerances: Tolerances = DEFAULT,
    referee: bool = False,
) -> Comparison:
    """Cross-check two or more methods. Each is a name, or a function from a Problem to a Policy.

    The high-precision referee runs when the sides disagree, and always if `referee` is set.
    """
    return verbs_of(problem).contest(problem, methods, tolerances, referee)[0]


def audit(problem: Problem, policy: Policy, *, tolerances: Tolerances = DEFAULT) -> Audit:
    """Whether the policy, exactly as given, is feasible and optimal; and if not, where and why."""
    return verbs_of(problem).audit(problem, policy, tolerances=tolerances)


def evaluate(problem: Problem, policy: Policy) -> Any:
    """Measure a policy on a problem, from the policy alone."""
    return verbs_of(problem).evaluate(problem, policy)


def simulate(problem: Problem, policy: Policy, *, samples: int = 1000, seed: int = 0) -> Samples:
    """Run the closed loop on random draws, with the filter in the loop where there are measurements."""
    return verbs_of(problem).simulate(problem, policy, samples=samples, seed=seed)
