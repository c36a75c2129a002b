"""A statement is a function from a Problem to a residual. A failure in float64 is tried again in high precision."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from closed_form.arithmetic import inv, largest, pinv, precision, scalar, widen
from closed_form.printed.gramians import reachability_gramian, transitions

from ..judge.infeasibility.exact import surely_reachable
from ..model.errors import HypothesisNotMet, InvalidProblem, SteeringError
from ..model.problem import PAPER_KEYS, Problem
from ..model.views import sweep_work

HOLDS, FAILS, NOT_MET, UNDECIDED = OUTCOMES = "holds", "fails", "hypotheses not met", "undecided"
_SINGULAR, _BROKEN = "singular at this precision", "its own code fails"
# The largest residual that holds; and two residuals this near each other are the same one.
_TOLERANCE, _SAME = 1e-8, 1e-6


# N (n + m)³ bits^1.5 at which one evaluation takes about a minute.
_MAX_WORK = 3e11


class Hypothesis(NamedTuple):
    text: str
    holds: Callable[[Problem], bool]


class SingularHere(ArithmeticError):
    """A matrix that must be invertible is singular at this precision. More digits may say otherwise."""


class Outcome(NamedTuple):
    status: str
    residual: float | None = None
    note: str = ""
    bits: int = 53


@dataclass(frozen=True)
class Statement:
    name: str
    residual: Callable[[Problem], Any]
    hypotheses: Sequence[Hypothesis] = ()
    tolerance: float = _TOLERANCE
    built_in: bool = False


def statement(
    name: str, *hypotheses: Hypothesis, tolerance: float = _TOLERANCE
) -> Callable[[Callable[[Problem], Any]], Statement]:
    return lambda residual: Statement(name, residual, hypotheses, tolerance, built_in=True)


@lru_cache(maxsize=2)
def _balanced(problem: Problem) -> Problem:
    """In units where the target's spreads are near 1, so that no state hides in a norm. Powers of two are exact."""
    if problem.given.keys() - PAPER_KEYS or problem.SigmaN is None or not np.diagonal(problem.SigmaN).all():
        return problem
    d = 2.0 ** -np.round(np.log2(np.diagonal(problem.SigmaN)) / 2)
    both = np.outer(d, d)
    ends = {
        "Sigma0": problem.Sigma0 * both,
        "SigmaN": problem.SigmaN * both,
        "mu0": problem.mu0 * d,
        "muN": problem.muN * d,
    }
    return problem.replace(A=problem.A * np.outer(d, 1 / d), B=problem.B * d[:, None], **ends)


@lru_cache(maxsize=8)
def _widened(problem: Problem, bits: int) -> Problem:
    """The same problem with high-precision arrays. One for each precision, since results are cached by problem."""
    wide = copy.copy(problem)
    arrays = {key: widen(value) for key, value in vars(wide).items() if isinstance(value, np.ndarray)}
    vars(wide).update(arrays, epsilon=scalar(problem.epsilon, arrays["A"]), given=problem.given, _narrow=problem)
    return wide


def narrowed(problem: Problem) -> Problem:
    original: Problem = vars(problem).get("_narrow", problem)
    return original


@lru_cache(maxsize=2)
def _ladder(problem: Problem) -> list[int]:
    """Precisions up to one that is enough: the printed formulas lose a few times the digits of cond Φ(N,0)."""
    with precision(256):
        A = widen(problem.A)
        lost = max(0.0, float((largest(transitions(A)) + 1).log()))
        try:
            lost += max(0.0, float(largest(transitions(inv(A)[::-1])).log()))
        except np.linalg.LinAlgError:
            lost *= 2
    bits = [53, 256]
    while bits[-2] < 256 + 8 * lost / np.log(2) or not _resolves_gramian(problem, bits[-2]):
        bits.append(2 * bits[-1])
    return bits


def _resolves_gramian(problem: Problem, bits: int) -> bool:
    """Two precisions that both lose a weakly reachable direction match, and are wrong. G⁺G − I shows that."""
    if sweep_work(problem) * bits**1.5 > _MAX_WORK or not surely_reachable(problem):
        return True  # `check` stops short of this precision, or there is no inverse to lose
    with precision(bits):
        G = reachability_gramian(widen(problem.A), widen(problem.B))
        return bool(largest(pinv(G) @ G - np.eye(problem.n)) < _TOLERANCE**2)


def check(claim: Statement, problem: Problem) -> Outcome:
    if type(problem) is not Problem:
        return Outcome(NOT_MET, note="a linear problem between two Gaussians")
    for hypothesis in claim.hypotheses:
        if not hypothesis.holds(problem):
            return Outcome(NOT_MET, note=hypothesis.text)
    problem = _balanced(problem) if claim.built_in else problem
    first = last = _evaluate(claim, problem, 53)
    if first.status in (HOLDS, NOT_MET):
        return first
    if first.status == _BROKEN:
        return first._replace(status=FAILS)
    for bits in _ladder(problem)[1:]:
        if sweep_work(problem) * bits**1.5 > _MAX_WORK:
            return Outcome(UNDECIDED, note=f"it would take too long at {bits} bits")
        before, last = last, _evaluate(claim, problem, bits)
        if last.status == UNDECIDED and not claim.built_in:  # NumPy's factorizations take only floats
            return first._replace(note=first.note or "in float64; the function cannot run in high precision")
        if last.status in (HOLDS, UNDECIDED, NOT_MET):
            return last
    # Rounding changes with the precision. A false claim does not.
    if last.residual and before.residual and math.isclose(last.residual, before.residual, rel_tol=_SAME):
        return last
    if last.status == _SINGULAR:
        return last._replace(status=NOT_MET)
    return last._replace(status=UNDECIDED, note=last.note or "the residual still changes with the precision")


def _as_residual(value: Any) -> float:
    """True says that the claim holds, and False that it fails; so does an array of them."""
    if np.asarray(value).dtype == bool:
        return float(not np.all(value))
    if value is None:
        raise InvalidProblem("it returned None; return a residual, or True where the claim holds")
    return abs(float(value))


def _evaluate(claim: Statement, problem: Problem, bits: int) -> Outcome:
    try:
        with np.errstate(all="ignore"), precision(bits):
            residual = _as_residual(claim.residual(_widened(problem, bits) if bits > 53 else problem))
    except HypothesisNotMet as error:
        return Outcome(NOT_MET, note=str(error), bits=bits)
    except SingularHere as error:
        return Outcome(_SINGULAR, note=str(error), bits=bits)
    except Exception as error:
        cause = str(error) if isinstance(error, SteeringError) else f"{type(error).__name__}: {error}"
        if claim.built_in and not isinstance(error, np.linalg.LinAlgError | SteeringError | ArithmeticError):
            return Outcome(_BROKEN, None, cause, bits)
        breakdown = claim.built_in and not isinstance(error, SteeringError)
        return Outcome(FAILS if breakdown else UNDECIDED, None, cause, bits)
    if np.isnan(residual) and not claim.built_in:
        return Outcome(UNDECIDED, None, "the residual is NaN", bits)
    return Outcome(HOLDS if residual <= claim.tolerance else FAILS, residual, bits=bits)
