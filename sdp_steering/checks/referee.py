"""The referee: a problem goes in, and its true optimum comes out, to say which side is wrong and by how much.

The solvers only propose starting points. The judge's own high-precision conditions decide.
"""

from functools import lru_cache

from closed_form import vanishing

from ..judge import MAX_PRECISE_WORK, Assessment, Start, is_coupled, optimum, quietly, work
from ..model import DEFAULT, Multipliers, Problem, SolverFailed, Tolerances
from ..solvers import closed
from .solving import in_words

_BITS = 384
_ROUGHLY = 1e4


@lru_cache(maxsize=1)  # many policies are often judged on one problem
def true_optimum(problem: Problem, tolerances: Tolerances, *answers: Assessment) -> Assessment:
    """Raises SolverFailed unless the optimum is verified, and still fit to measure others by once rounded.

    `answers` are the solvers' own, best first.
    """
    if work(problem) > MAX_PRECISE_WORK:
        raise SolverFailed("the problem is too large for high precision")
    # Without constraints, the closed form in high precision gives the best start. With them, an answer that is slightly
    # off leaves slack at those that bind, but its multipliers still name them.
    starts = [*answers, *(answer.loosened(_ROUGHLY) for answer in answers)] if is_coupled(problem) else [None, *answers]
    causes = []
    for answer in starts:
        try:
            truth = _refined(problem, tolerances, answer)
        except Exception as error:  # one side's crash must not keep the other from giving a start
            causes.append(in_words(error))
            continue
        if fault := truth.faults()[:1] or truth.oversensitivity():
            raise SolverFailed(f"with the optimum rounded to float64, {''.join(fault)}, too much to judge by")
        return truth
    raise SolverFailed(causes[0] if causes else "no solver gave a start")


@quietly
def _refined(problem: Problem, tolerances: Tolerances, judged: Assessment | None) -> Assessment:
    """The optimum, from an answer's multipliers or else from the closed form's in high precision."""
    if judged is None:
        precise = closed.optimum(problem, _BITS // 2, with_offsets=False)
        estimate = Multipliers(None)
        start = Start(precise.weight, precise.epsilon, max(_BITS, precise.bits * 3 // 2))
    elif judged.defect or not (judged.answer and judged.estimate) or (F := judged.complementary_multiplier()) is None:
        raise SolverFailed("a solver gave no start")
    else:
        start = Start(F, judged.answer.stats["epsilon"], _BITS, judged)
        estimate = judged.estimate
    policy, terminal, duals = optimum(problem, start, vanishing)
    refereed = {source: dual for source, (dual, _) in duals.items()}
    truth = Assessment(problem, policy, tolerances, estimate._replace(terminal=terminal, refereed=refereed))
    if truth.defect:
        return truth

    # The equations take the start's word for which constraints bind. The inequalities say whether it was right.
    if not truth.meets_constraints:
        raise SolverFailed(f"the start has the wrong constraints binding: {truth.faults()[-1]}")
    for source, found in duals.items():
        if not truth.constraint_values[source].slackness(*found).distance <= DEFAULT.policy / 10:
            raise SolverFailed("the start has the wrong constraints binding: a multiplier has the wrong sign")
    return truth
