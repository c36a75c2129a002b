"""The public verbs, for every class of problem. A class is one entry in `CLASSES`, and no verb names one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, overload

from ..judge import infeasibility, measures
from ..judge import mixture as judged_mixture
from ..judge.assessment import Assessment
from ..judge.infeasibility import Witness
from ..judge.measures import Measures
from ..judge.mixture import MixtureAssessment, MixtureMeasures
from ..judge.mixture_plan import PlanWitness, verify_plan_witness
from ..model.errors import InvalidProblem
from ..model.mixture import MixturePolicy, MixtureProblem, MixtureSolution
from ..model.policy import Policy, Solution
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from . import (
    auditing,
    comparison,
    details,
    mixture,
    mixture_audit,
    mixture_comparison,
    mixture_simulation,
    simulation,
    solving,
)
from .auditing import Audit
from .comparison import DEFAULT_METHODS
from .details import Details
from .methods import Method, Solver, check_memory
from .proved import Claim, Marked, marked
from .results import Comparison
from .simulation import Samples

AnyProblem: TypeAlias = Problem | MixtureProblem
AnyPolicy: TypeAlias = Policy | MixturePolicy
Pieces: TypeAlias = Sequence[tuple[float, Assessment]]


class Entrant(Protocol):
    @property
    def judged(self) -> Any: ...


def _unproved(problem: object, verdict: str, claims: Sequence[Claim]) -> Marked:
    if verdict == "infeasible":
        return Marked(True, "its witness is checked in exact arithmetic")
    return Marked(False, "proofs cover linear problems between two Gaussians only")


class Verbs(NamedTuple):
    """What one class of problem must offer. Each function takes the problem first, but for `pieces`.

    `assess` measures a policy, as `contest` does for each entrant's `judged`. `pieces` turns such an assessment into
    the linear-Gaussian ones that it consists of, with their probabilities; figures and run files are drawn from those.
    `details` gives the named lines that the terminal and the reports add to a Solution, a Comparison or an Audit.
    """

    applies: Callable[[object], bool]
    solve: Callable[..., Solution]  # (problem, method)
    contest: Callable[[Any, Sequence[str | Solver], Tolerances, bool], tuple[Comparison, Sequence[Entrant]]]
    audit: Callable[..., Audit]  # (problem, policy, *, tolerances)
    evaluate: Callable[[Any, Any], Any]
    simulate: Callable[..., Samples]  # (problem, policy, *, samples, seed)
    check_memory: Callable[[Any, Method], None]
    assess: Callable[[Any, Any], Any]
    details: Callable[[Any, Any], Details]
    pieces: Callable[[Any], Pieces] = lambda judged: [(1.0, judged)]
    verify_witness: Callable[[Any, Any, float], bool] = lambda problem, witness, tolerance: False
    marked: Callable[[Any, str, Sequence[Claim]], Marked] = _unproved


# The first that applies is taken.
CLASSES = (
    Verbs(
        lambda problem: isinstance(problem, MixtureProblem),
        mixture.solve,
        mixture_comparison.contest,
        mixture_audit.audit,
        judged_mixture.evaluate,
        mixture_simulation.simulate,
        mixture.check_memory,
        MixtureAssessment,
        details.of_mixture,
        lambda judged: judged.pieces,
        verify_plan_witness,
    ),
    Verbs(
        lambda problem: isinstance(problem, Problem),
        solving.solve,
        comparison.contest,
        auditing.audit,
        measures.evaluate,
        simulation.simulate,
        check_memory,
        Assessment,
        details.of_gaussian,
        verify_witness=infeasibility.verify_witness,
        marked=marked,
    ),
)


def verbs_of(problem: object) -> Verbs:
    for verbs in CLASSES:
        if verbs.applies(problem):
            return verbs
    raise InvalidProblem(f"Expected a Problem, not a {type(problem).__name__}; to read a file, call load.")


@overload
def solve(problem: MixtureProblem, method: str | Solver = ...) -> MixtureSolution: ...
@overload
def solve(problem: AnyProblem, method: str | Solver = ...) -> Solution: ...
def solve(problem: AnyProblem, method: str | Solver = "closed-form") -> Solution:
    """The optimal policy by one method.

    `closed-form` and `sdp` return an answer that has passed their own check and lands, or raise
    SolverFailed. The diagnostic methods return what they got, with `stats["landing_error"]`.
    Raises Infeasible when the judge can prove that no policy exists.
    """
    return verbs_of(problem).solve(problem, method)


def compare(
    problem: AnyProblem,
    methods: Sequence[str | Solver] = DEFAULT_METHODS,
    *,
    tolerances: Tolerances = DEFAULT,
    referee: bool = False,
) -> Comparison:
    """Cross-check two or more methods. Each is a name, or a function from a Problem to a Policy.

    The high-precision referee runs when the sides disagree, and always if `referee` is set.
    """
    return verbs_of(problem).contest(problem, methods, tolerances, referee)[0]


def audit(problem: AnyProblem, policy: AnyPolicy, *, tolerances: Tolerances = DEFAULT) -> Audit:
    """Whether the policy, exactly as given, is feasible and optimal; and if not, where and why."""
    return verbs_of(problem).audit(problem, policy, tolerances=tolerances)


@overload
def evaluate(problem: MixtureProblem, policy: MixturePolicy) -> MixtureMeasures: ...
@overload
def evaluate(problem: AnyProblem, policy: Policy) -> Measures: ...
def evaluate(problem: AnyProblem, policy: AnyPolicy) -> Any:
    """Measure a policy on a problem, from the policy alone."""
    return verbs_of(problem).evaluate(problem, policy)


def simulate(problem: AnyProblem, policy: AnyPolicy, *, samples: int = 1000, seed: int = 0, **options: Any) -> Samples:
    """Run the closed loop on random draws, with the filter in the loop where there are measurements.

    A mixture's policy draws its pair once, or with `markov=True` again at every step.
    """
    return verbs_of(problem).simulate(problem, policy, samples=samples, seed=seed, **options)


def verify_witness(problem: AnyProblem, witness: Witness | PlanWitness, tolerance: float = DEFAULT.landing) -> bool:
    """Whether the witness proves, in exact arithmetic, that no policy lands within `tolerance`."""
    return verbs_of(problem).verify_witness(problem, witness, tolerance)
