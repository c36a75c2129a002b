"""The referee: a problem goes in, and its true optimum comes out, to say which side is wrong and by how much.

The solvers only propose starting points. The judge's own high-precision conditions decide.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from closed_form import vanishing

from ..judge.assessment import Assessment
from ..judge.facts.plant import is_coupled
from ..judge.optimality.certificate import lagrangian_of
from ..judge.optimality.conditions import Start
from ..judge.optimality.optimum import Found, check_size, optimum
from ..judge.wording import beyond
from ..model.errors import SolverFailed
from ..model.policy import Multipliers
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..solvers import closed
from .solving import in_words, own_run

_BITS, _ROUGHLY = 384, 1e4


@lru_cache(maxsize=1)  # many policies are often judged on one problem
def true_optimum(problem: Problem, tolerances: Tolerances, *answers: Assessment) -> Assessment:
    """Raises SolverFailed unless the optimum is verified, and still fit to measure others by once rounded.

    `answers` are the solvers' own, best first. By default they are worked out as needed.
    """
    check_size(problem)
    is_plain = not is_coupled(problem)
    starts: list[Callable[[], tuple[Start, Multipliers]]] = [partial(_precise_start, problem)] if is_plain else []
    starts += [partial(_rough_start, answer) for answer in answers] or [
        partial(_own_start, problem, name, tolerances) for name in ("closed-form", "sdp")
    ]
    # An answer that is slightly off leaves slack at the constraints that bind, but its multipliers still name them.
    starts += [partial(_rough_start, answer.loosened(_ROUGHLY)) for answer in answers if not is_plain]
    causes = []
    for begin in starts:
        try:
            start, estimate = begin()
            found = optimum(problem, start, vanishing)
            duals = {own.source: dual for (own, _), (dual, _) in zip(start.duals, found.duals, strict=True)}
            truth = Assessment(
                problem, found.policy, tolerances, estimate._replace(terminal=found.terminal, refereed=duals)
            )
            _check_constraints(truth, start, found)
        except Exception as error:  # one side's crash must not keep the other from giving a start
            causes.append(in_words(error))
            continue
        if faults := truth.faults():
            raise SolverFailed(f"with the optimum rounded to float64, {faults[0]}, too much to judge by")
        if (shift := truth.cost_shift()) > truth.allowed_shift:
            raise SolverFailed(
                f"rounding the optimum to float64 moves its cost by {beyond(shift, truth.allowed_shift)}"
            )
        return truth
    raise SolverFailed(causes[0])


def _check_constraints(truth: Assessment, start: Start, found: Found) -> None:
    """The equations take the start's word for which constraints bind. The inequalities say whether it was right."""
    if truth.defect:
        return
    if not truth.meets_constraints:
        raise SolverFailed(f"the start has the wrong constraints binding: {truth.faults()[-1]}")
    for (evaluated, _), (dual, root) in zip(start.duals, found.duals, strict=True):
        own = truth.constraint_values[evaluated.source]
        with np.errstate(all="ignore"):
            if not own.slackness(dual, root).distance <= DEFAULT.policy / 10:
                raise SolverFailed("the start has the wrong constraints binding: a multiplier has the wrong sign")


def _precise_start(problem: Problem) -> tuple[Start, Multipliers]:
    found = closed.optimum(problem, _BITS // 2, with_offsets=False)
    return Start(found.weight, found.epsilon, max(_BITS, found.bits * 3 // 2)), Multipliers(None)


def _own_start(problem: Problem, name: str, tolerances: Tolerances) -> tuple[Start, Multipliers]:
    if not (done := own_run(problem, name, tolerances)).judged:
        raise SolverFailed(in_words(done.error))
    return _rough_start(done.judged)


def _rough_start(judged: Assessment) -> tuple[Start, Multipliers]:
    if not (judged.answer and (estimate := judged.estimate)) or estimate.terminal is None or judged.defect:
        raise SolverFailed("a solver gave no start")
    target = judged.moments.target
    F = target.complementary(target.L.T @ estimate.terminal @ target.L, judged.moments.spread.excess, DEFAULT.policy)
    with np.errstate(all="ignore"):
        return Start(
            F,
            judged.answer.stats["epsilon"],
            _BITS,
            tuple(lagrangian_of(judged.case, estimate, retaken=True).duals),
        ), estimate
