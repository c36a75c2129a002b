"""The public verbs, for every class of problem. Each class offers them as one `Verbs`."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypeVar, overload

import numpy as np

from ..checks import auditing, comparison, solving
from ..checks.auditing import Audit
from ..checks.comparison import DEFAULT_METHODS, Contest, find_methods
from ..checks.results import Comparison, joined
from ..judge import Assessment, Measures, Witness, as_controller, doubt, infeasibility, measures, require_policy
from ..mixtures import simulation, verdicts
from ..mixtures import solving as mixture
from ..mixtures.measures import MixtureMeasures
from ..mixtures.plan_certificate import PlanWitness, verify_plan_witness
from ..mixtures.problem import MixturePolicy, MixtureProblem, MixtureSolution
from ..model import DEFAULT, InvalidProblem, OnProgress, Policy, Problem, Solution, SolverFailed, Tolerances
from ..nonlinear import judging, results
from ..nonlinear import verbs as nonlinear
from ..nonlinear.model import NonlinearProblem, linear_part, system_of
from ..numerics import Array
from ..proving.proved import Claim, Marked, marked
from ..sampling import loop
from ..sampling.sources import Law, sources_for
from ..sensitivity.derivatives import Gradient, gradient_at
from ..solvers.methods import Method, Solver, check_memory, find_method
from . import details, plants
from .details import Details
from .samples import Samples

AnyProblem: TypeAlias = Problem | MixtureProblem | NonlinearProblem
AnyPolicy: TypeAlias = Policy | MixturePolicy
Pieces: TypeAlias = Sequence[tuple[float, Assessment]]
_Verdict = TypeVar("_Verdict", Comparison, Audit)


def _unproved(problem: object, verdict: str, claims: Sequence[Claim]) -> Marked:
    if verdict == "infeasible":
        return Marked(True, "its witness is checked in exact arithmetic")
    return Marked(False, "proofs cover neither mixtures nor the local answers of a linearization")


class Verbs(NamedTuple):
    """What one class of problem must offer. Each function takes the problem first, but for `pieces`.

    `assess` measures a policy, as `contest` does for each entrant's `judged`. `pieces` turns such an assessment into
    the linear-Gaussian ones that it consists of, with their probabilities; figures and run files are drawn from those.
    `details` gives the named lines that the terminal and the reports add to a Solution, a Comparison or an Audit.
    """

    solve: Callable[[Any, Method, Solution | None], Solution]
    contest: Callable[[Any, list[Method], Tolerances, bool], Contest]
    audit: auditing.Auditor
    evaluate: Callable[[Any, Any], Any]
    check_memory: Callable[[Any, Method], None]
    assess: Callable[[Any, Any], Any]
    details: Callable[[Any, Any], Details]
    pieces: Callable[[Any], Pieces] = lambda judged: [(1.0, judged)]
    verify_witness: Callable[[Any, Any, float], bool] = lambda problem, witness, tolerance: False
    marked: Callable[[Any, str, Sequence[Claim]], Marked] = _unproved


def _assessed(problem: Problem, policy: Policy) -> Assessment:
    require_policy(policy)
    return Assessment(problem, policy)


GAUSSIAN = Verbs(
    solving.solve,
    lambda *given: comparison.contest(*given)[:2],
    auditing.audit,
    measures.evaluate,
    check_memory,
    _assessed,
    details.of_gaussian,
    verify_witness=infeasibility.verify_witness,
    marked=marked,
)
MIXTURE = Verbs(
    mixture.solve,
    verdicts.contest,
    verdicts.audit,
    MixtureMeasures,
    mixture.check_memory,
    MixtureMeasures,
    details.of_mixture,
    pieces=lambda judged: judged.pieces,
    verify_witness=verify_plan_witness,
)
NONLINEAR = Verbs(
    nonlinear.solve,
    nonlinear.contest,
    nonlinear.audit,
    judging.evaluate,
    nonlinear.check_memory,
    judging.assess,
    results.details,
)


# While a conjecture runs in high precision or under perturbation, `solve` takes this float64 problem for its argument.
SOLVED_AS: ContextVar[Callable[[Any], Any]] = ContextVar("solved_as", default=lambda problem: problem)


def verbs_of(problem: object) -> Verbs:
    if nonlinear.applies(problem):  # also to a linear problem with a keep-out
        return NONLINEAR
    if isinstance(problem, MixtureProblem):
        return MIXTURE
    if isinstance(problem, Problem):
        return GAUSSIAN
    raise InvalidProblem(f"Expected a Problem, not a {type(problem).__name__}; to read a file, call load.")


@overload
def solve(problem: MixtureProblem, method: str | Solver = ..., *, start: Solution | None = ...) -> MixtureSolution: ...
@overload
def solve(problem: AnyProblem, method: str | Solver = ..., *, start: Solution | None = ...) -> Solution: ...
def solve(problem: AnyProblem, method: str | Solver = "closed-form", *, start: Solution | None = None) -> Solution:
    """The optimal policy by one method.

    `closed-form` and `sdp` return an answer that has passed their own check and lands, or raise
    SolverFailed. The diagnostic methods return what they got, with `stats["landing_error"]`.
    Raises Infeasible when the judge can prove that no policy exists.

    `start` is the same method's solution of a nearby problem. A poor one costs time, and never correctness.
    """
    problem = SOLVED_AS.get()(problem)
    verbs = verbs_of(problem)
    if not isinstance(start, Solution | None):
        raise InvalidProblem(f"start is a {type(start).__name__}; it must be a Solution, as solve returns it.")
    return verbs.solve(problem, find_method(method), start)


def gradient(problem: Problem, solution: Solution | None = None) -> Gradient:
    """The derivative of the optimal cost by each numeric key, and each constraint's shadow price.

    They are read from the multipliers of the `solution`, with no further solve. Without one the problem is solved once.
    """
    if verbs_of(problem) is not GAUSSIAN:
        raise InvalidProblem("gradient takes a linear Problem with no keep-out. For others, take differences by vary.")
    solution = solve(problem) if solution is None else solution
    if not (multipliers := getattr(getattr(solution, "_answer", None), "multipliers", None)):
        raise InvalidProblem('gradient needs a Solution with multipliers, as solve gives by "closed-form" or "sdp".')
    judged = Assessment(problem, solution.policy, DEFAULT, multipliers)
    if cause := next(iter(judged.faults()), None) or doubt(judged):
        raise SolverFailed(f"There is no gradient, since the solution is not certified on this problem: {cause}")
    return gradient_at(judged, multipliers)


def solve_reporting(problem: AnyProblem, method: str, progress: OnProgress) -> Solution:
    """`solve`, with `progress` told of each iteration of a method that has them."""
    return verbs_of(problem).solve(problem, find_method(method).given(progress=progress), None)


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
    return contest(problem, methods, tolerances, referee)[0]


def contest(problem: AnyProblem, methods: Sequence[str | Solver], tolerances: Tolerances, referee: bool) -> Contest:
    """`compare`, and the assessments behind it."""
    result, entrants = verbs_of(problem).contest(problem, find_methods(methods), tolerances, referee)
    return _noted(result, problem), entrants


def _noted(result: _Verdict, problem: AnyProblem) -> _Verdict:
    """A verdict is about the problem as it was read, so it says what was not."""
    unsaid = [f"note: {note}" for note in problem.notes if note not in result.reason]
    return replace(result, reason=joined(result.reason, *unsaid))


def audit(problem: AnyProblem, policy: AnyPolicy, *, tolerances: Tolerances = DEFAULT) -> Audit:
    """Whether the policy, exactly as given, is feasible and optimal; and if not, where and why."""
    return _noted(verbs_of(problem).audit(problem, policy, tolerances), problem)


@overload
def evaluate(problem: MixtureProblem, policy: MixturePolicy, *, plant: AnyProblem | None = ...) -> MixtureMeasures: ...
@overload
def evaluate(problem: AnyProblem, policy: Policy, *, plant: AnyProblem | None = ...) -> Measures: ...
def evaluate(problem: AnyProblem, policy: Any, *, plant: AnyProblem | None = None) -> Any:
    """Measure a policy on a problem, from the policy alone.

    `plant` is a problem whose start, dynamics and sensors are the ones really there. The controller and its filter
    keep `problem` as their model, and its cost, target and constraints are what is measured.
    """
    if plant is None:
        return verbs_of(problem).evaluate(problem, policy)
    _check_loop(problem, policy, plant)
    real = plants.with_goals(problem, plant)
    if "measurement_matrix" not in problem.given:
        return evaluate(real, policy)
    closed_loop, feedback = plants.with_filter(problem, policy, real)
    return plants.FilteredMeasures(verbs_of(closed_loop).assess(closed_loop, feedback), problem.n)


def simulate(
    problem: AnyProblem,
    policy: Any,
    *,
    samples: int | None = None,
    seed: int | np.random.Generator = 0,
    markov: bool = False,
    plant: AnyProblem | None = None,
    noise: Law | Array | None = None,
    starts: Law | Array | None = None,
) -> Samples:
    """Run the closed loop on random draws, 1,000 by default, with the filter in the loop where there are measurements.

    `plant` is as for `evaluate`. A mixture's policy draws its pair once, or with `markov=True` again at every step.

    `noise` and `starts` replace the Gaussian law of the process noise and of the start. A function `(rng, shape)`
    draws entries of mean 0 and variance 1, which are then given the plant's moments. An array holds the values
    themselves: the disturbances as (samples, N, n), or the starts as (samples, n).
    """
    real: Any = problem if plant is None else plant
    _check_loop(problem, policy, real)
    sources = sources_for(problem, samples, seed, noise, starts)
    if isinstance(problem, MixtureProblem):
        paths = simulation.simulate(problem, policy, sources, real, markov)
    else:
        # A filter without gains of its own has those of the linearization.
        is_filtered = isinstance(problem, NonlinearProblem) and problem.measurement_matrix is not None
        linear = judging.assess(problem, policy).problem if is_filtered else linear_part(problem)
        paths = loop.simulate(system_of(problem), as_controller(policy, linear), sources, system_of(real))
    found = Samples(*paths)
    found.problem = problem
    found.policy = policy
    return found


def _check_loop(problem: AnyProblem, policy: object, plant: AnyProblem) -> None:
    verbs_of(problem), verbs_of(plant)
    require_policy(policy, MixturePolicy if isinstance(problem, MixtureProblem) else Policy)
    ours, theirs = map(plants.sizes_in_words, (problem, plant))
    if ours != theirs:
        raise InvalidProblem(f"plant is {theirs}, but the problem is {ours}. Make it by problem.replace(...).")


def verify_witness(problem: AnyProblem, witness: Witness | PlanWitness, tolerance: float = DEFAULT.landing) -> bool:
    """Whether the witness proves, in exact arithmetic, that no policy lands within `tolerance`."""
    return verbs_of(problem).verify_witness(problem, witness, tolerance)
