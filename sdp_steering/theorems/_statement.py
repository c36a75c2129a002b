"""One claim on one problem. A failure in float64 counts only once rounding is ruled out as its cause."""

import traceback
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from closed_form import transitions
from closed_form.arithmetic import FLOAT_BITS, Wide, largest, precision

from ..api.verbs import SOLVED_AS
from ..catalog.families.basic import in_units
from ..checks.solving import in_words
from ..model import PAPER_KEYS, HypothesisNotMet, Infeasible, InvalidProblem, Problem, Table
from ._precision import ForNumPy, is_affordable, ladder, narrowed, widened
from ._relations import as_relation

HOLDS, FAILS, NOT_MET, UNDECIDED = OUTCOMES = "holds", "fails", "hypotheses not met", "undecided"
# More bits would not change these.
_FINAL = HOLDS, NOT_MET, UNDECIDED
# These two may pass with more bits, so they are never the last word.
_SINGULAR, _BREAKS_DOWN = "singular at this precision", "breaks down at this precision"
# The largest margin that holds; and two margins this near each other are the same one.
TOLERANCE, _SAME = 1e-8, 1e-6
# The relative sizes of the perturbations: from a few roundings up to the error that `solve` may have.
_PERTURBATIONS = np.geomspace(1e-14, 1e-10, 24)
# Rounding error changes wholly with the last bits of the data. A true violation changes by far less than this share.
_STEADY = 0.1
# Where Φ(N,0) grows beyond this, a Gramian loses every digit in float64, and may do so in the same way each time.
_MOST_GROWTH = 1e8


# The test of each hypothesis, by its words. They are tried in order, so each may assume those before it.
Hypotheses = dict[str, Callable[[Problem], bool]]


class SingularHere(ArithmeticError):
    """A matrix that must be invertible is singular at this precision. More digits may say otherwise."""


class Outcome(NamedTuple):
    """`margin` is the relative violation, which is negative where an inequality has slack, and NaN without one."""

    status: str
    margin: float = np.nan
    note: str = ""
    bits: int = FLOAT_BITS
    sizes: tuple[float, ...] = ()


class Statement(NamedTuple):
    name: str
    residual: Callable[[Problem], Any]
    hypotheses: Hypotheses = {}  # noqa: RUF012
    tolerance: float = TOLERANCE
    built_in: bool = False


@lru_cache(maxsize=2)
def _balanced(problem: Problem) -> Problem:
    """In units where the target's variances are near 1, so that no state hides in a norm. Powers of two are exact."""
    if (
        problem.given.keys() - PAPER_KEYS
        or problem.SigmaN is None
        or not (variances := problem.SigmaN.diagonal()).all()
    ):
        return problem
    return in_units(problem, 2.0 ** -np.round(np.log2(variances) / 2))


def evaluate(claim: Statement, problem: Problem, bits: int = FLOAT_BITS, solved_as: Any = narrowed) -> Outcome:
    """One call of the claim. Whatever problem it passes to `solve` goes through `solved_as` first."""
    token = SOLVED_AS.set(solved_as)
    try:
        with np.errstate(all="ignore"), precision(bits):
            given = widened(problem, bits, Wide if claim.built_in else ForNumPy) if bits > FLOAT_BITS else problem
            found = as_relation(claim.residual(given), claim.tolerance)
    except Infeasible:
        return Outcome(NOT_MET, note="a policy exists")
    except HypothesisNotMet as error:
        return Outcome(NOT_MET, note=str(error))
    except SingularHere as error:
        return Outcome(_SINGULAR, note=str(error))
    except Exception as error:
        is_numerical = isinstance(error, np.linalg.LinAlgError | ArithmeticError)
        return Outcome(_BREAKS_DOWN if is_numerical else UNDECIDED, note=in_words(error) + _place(error), bits=bits)
    finally:
        SOLVED_AS.reset(token)
    if np.isnan(found.margin):
        return Outcome(_BREAKS_DOWN, note="the margin is NaN", bits=bits)
    bits = bits if claim.built_in or found.is_wide else FLOAT_BITS
    holds = found.margin <= (claim.tolerance if found.tolerance is None else found.tolerance)
    return Outcome(HOLDS if holds else FAILS, found.margin, "" if holds else found.hint, bits, found.sizes)


def _place(error: Exception) -> str:
    """The last line of the claim's own file that was running. The first frame is that of `evaluate`."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename and frames[0].name != "as_relation"]
    return f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""


def check(claim: Statement, problem: Problem) -> Outcome:
    if type(problem) is not Problem:
        return Outcome(NOT_MET, note="a linear problem between two Gaussians")
    for text, holds in claim.hypotheses.items():
        if not holds(problem):
            return Outcome(NOT_MET, note=text)
    problem = _balanced(problem) if claim.built_in else problem
    last = _in_enough_bits(claim, problem)
    if last.status == FAILS and not claim.built_in and (doubt := _doubt(claim, problem, last)):
        return last._replace(status=UNDECIDED, note=doubt)
    return last._replace(status={_SINGULAR: NOT_MET, _BREAKS_DOWN: UNDECIDED}.get(last.status, last.status))


def _in_enough_bits(claim: Statement, problem: Problem) -> Outcome:
    """In float64, and then in more bits while it fails. Rounding changes with the precision. A false claim does not."""
    first = last = evaluate(claim, problem)
    if first.status in _FINAL:
        return first
    for bits in ladder(problem):
        if not is_affordable(problem, bits):
            return Outcome(UNDECIDED, note=f"it would take too long at {bits} bits")
        before = last
        last = evaluate(claim, problem, bits)
        if last.status == UNDECIDED and not claim.built_in:  # it calls something that takes only floats
            return first
        if last.status in _FINAL:
            return last
    if last.status == FAILS and not _match(before, last, _SAME):
        return last._replace(status=UNDECIDED, note="the margin still changes with the precision")
    return last


def _match(one: Outcome, other: Outcome, share: float) -> bool:
    """The sides count too: one that is all rounding error may be too small, or too large, to move the margin."""
    return one.status == other.status and np.allclose([one.margin, *one.sizes], [other.margin, *other.sizes], share, 0)


def numeric_keys(problem: Problem) -> Table:
    return {key: X for key, X in problem.given.items() if isinstance(X, np.ndarray | float)}


def _perturbed(problem: Problem, size: float, rng: np.random.Generator, share: float = 1.0) -> Problem:
    """Each of a `share` of the keys is scaled as a whole, which keeps its zeros, its symmetry and its rank."""
    problem = narrowed(problem)
    keys = numeric_keys(problem).items()
    return problem.replace(**{key: X * (1 + size * rng.normal()) for key, X in keys if rng.random() < share})


def _doubt(claim: Statement, problem: Problem, failure: Outcome) -> str | None:
    """Why a conjecture's failure may be rounding error after all: more bits do not reach what it does in float64.

    Each call of `solve` gets a perturbation of its own, which shows a difference of two costs that has no digits left.
    Only half of the keys change at a time, so that a hypothesis such as `epsilon == 1` is met on some of the tries.
    """
    with np.errstate(all="ignore"):
        if failure.bits == FLOAT_BITS and not largest(transitions(problem.A)) < _MOST_GROWTH:
            return f"it runs only in float64, which cannot be trusted on a plant that grows by over {_MOST_GROWTH:g}"
    rng = np.random.default_rng(0)
    survived = 0
    for size in rng.permutation(_PERTURBATIONS):
        try:
            near = _perturbed(problem, size, rng, share=0.5)
        except InvalidProblem:
            continue
        other = evaluate(claim, near, failure.bits, partial(_perturbed, size=size, rng=rng))
        if other.status != NOT_MET and not _match(failure, other, _STEADY):
            return f"it changes when the data moves by {size:.0e}, so it may be the claim's own rounding error"
        survived += other.status == FAILS
        if survived == len(_PERTURBATIONS) // 3:
            return None
    return "its hypotheses allow too few perturbations of the data to rule out rounding error"
