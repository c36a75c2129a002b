"""The referee: a problem goes in, and its true optimum comes out, to say which side is wrong and by how much.

The solvers only propose starting points. The judge's own high-precision conditions decide.
"""

from collections.abc import Callable
from functools import lru_cache

from closed_form import vanishing

from ..judge.assessment import Assessment, beyond
from ..judge.optimum import Start, check_size, optimum
from ..model.errors import SolverFailed, SteeringError
from ..model.policy import Multipliers
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from . import closed
from .methods import METHODS
from .rounding import rounded_to_land

_BITS = 384


@lru_cache(maxsize=1)  # many policies are often judged on one problem
def true_optimum(problem: Problem, tolerances: Tolerances) -> Assessment:
    """Raises SolverFailed unless the optimum is verified, and still fit to measure others by once rounded."""
    check_size(problem)
    starts: list[Callable[[Problem], Start]] = [] if problem.constraints else [_precise_start]
    starts += [lambda problem, name=name: _rough_start(problem, name) for name in ("closed-form", "sdp")]
    causes = []
    for start in starts:
        try:
            policy, priced = optimum(problem, start(problem), vanishing)
        except SteeringError as error:
            causes.append(str(error))
            continue
        truth = rounded_to_land(Assessment(problem, policy, tolerances, Multipliers(priced)))
        if faults := truth.faults():
            raise SolverFailed(f"with the optimum rounded to float64, {faults[0]}, too much to judge by")
        if (shift := truth.cost_shift()) > truth.allowed_shift:
            raise SolverFailed(
                f"rounding the optimum to float64 moves its cost by {beyond(shift, truth.allowed_shift)}"
            )
        return truth
    raise SolverFailed(causes[0])


def _precise_start(problem: Problem) -> Start:
    found = closed.optimum(problem, _BITS // 2, with_offsets=False)
    return Start(found.weight, found.epsilon, max(_BITS, found.bits * 3 // 2))


def _rough_start(problem: Problem, method: str) -> Start:
    policy, _, stats, hint, _ = METHODS[method].run(problem)
    assert hint is not None and hint.terminal is not None
    judged = Assessment(problem, policy)
    target, excess = judged.moments.target, judged.moments.spread.excess
    F = target.complementary(target.L.T @ hint.terminal @ target.L, target.binding(excess, DEFAULT.policy))
    return Start(F, stats["epsilon"], _BITS, hint, tuple(judged.readings))
