"""What the paper's statements are checked on: a problem in one arithmetic, with the results that they share."""

from collections.abc import Callable
from functools import cached_property, lru_cache, wraps
from typing import cast

import numpy as np

import closed_form
from closed_form.arithmetic import Array, inv, largest, like, narrow, scalar, sym, working_bits

from ..checks.solving import attempt
from ..judge import Assessment, distance, doubt
from ..model import DEFAULT, LARGEST, Policy, Problem, SolverFailed
from ..solvers.methods import METHODS
from ._precision import narrowed
from ._statement import TOLERANCE, Hypotheses, SingularHere, Statement

# K, v and V, in either arithmetic.
Gains = tuple[Array, Array, Array]


class Case:
    """`data` is A, B, Sigma0, SigmaN and ε, in the order that the printed formulas take them.

    `in_float64` is the problem as it was given, whatever the precision of `problem`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.in_float64 = problem, narrowed(problem)
        # Each statement that reads SigmaN has it among its hypotheses.
        self.data = problem.A, problem.B, problem.Sigma0, cast(Array, problem.SigmaN), problem.epsilon
        self.A, self.B, _, self.SigmaN, self.epsilon = self.data

    @cached_property
    def means(self) -> list[Array]:
        """The problem's two means or, where it has none, two points that exercise the mean's formulas."""
        k, own = np.arange(self.problem.n), [self.problem.mu0, self.problem.muN]
        others = np.round(4 * np.cos(k + 2)) / 2, np.round(4 * np.sin(k + 1)) / 4
        return own if narrow(own).any() else [like(mean, self.A) for mean in others]

    @cached_property
    def minus_branch(self) -> tuple[Array, Array]:
        """P and Q as printed."""
        parts = closed_form.boundary_matrices(*self.data)
        rounding = largest(parts.radical) * scalar(2, self.A) ** (10 - working_bits(self.A))
        for name, X in (("calF", parts.forward), ("calB", parts.backward)):
            try:
                singular = largest(inv(X)) * rounding > 1
            except np.linalg.LinAlgError:
                singular = True
            if singular:
                raise SingularHere(f"{name} invertible")
        return closed_form.coupled_lyapunov(*self.data)

    @cached_property
    def printed_policy(self) -> Gains:
        """That of Theorem 1, for means of zero."""
        K, V = closed_form.lyapunov_policy(self.A, self.B, self.minus_branch[1], self.epsilon)
        return K, K[..., 0] * 0, V

    def optimum(self, with_means: bool) -> Assessment:
        """By the SDP, which shares nothing with the paper: between `means`, or between means of zero."""
        return _sdp_optimum(self.in_float64, with_means)

    def pinned_process(self, start: Array, end: Array) -> closed_form.Process:
        """The library's, at ε = 1 and in float64."""
        return closed_form.pinned_process(self.in_float64.A, self.in_float64.B, narrow(start), narrow(end))


# The statements take their turns on one problem, at a few precisions each.
_case_of = lru_cache(maxsize=8)(Case)


def statement(name: str, hypotheses: Hypotheses, tolerance: float = TOLERANCE) -> Callable[..., Statement]:
    """Makes a statement of a function from a Case to a residual, which is 0 where the statement holds."""
    return lambda residual: Statement(
        name, wraps(residual)(lambda problem: residual(_case_of(problem))), hypotheses, tolerance, built_in=True
    )


@lru_cache(maxsize=4)
def _sdp_optimum(problem: Problem, with_means: bool) -> Assessment:
    mu0, muN = Case(problem).means if with_means else (0, 0)
    optimum = attempt(problem.replace(mu0=mu0, muN=muN), METHODS["sdp"], DEFAULT)[1]
    # It is the same at every precision, so its own error would pass for the statement's.
    if unproved := doubt(optimum):
        raise SolverFailed(f"the judge cannot certify the SDP's policy: {unproved}")
    return optimum


def from_optimum(optimum: Assessment, *gains: Array) -> float:
    """The distance of the policy K, v, V."""
    K, v, V = map(narrow, gains)
    if not all(largest(X) < LARGEST for X in (K, v, V)):
        return np.inf
    return distance(optimum, Policy(K, v, sym(V))).worst


def mismatch(left: Array, right: Array, scale: Array | None = None) -> float:
    """The largest difference, relative to the largest entry of either side or of `scale`."""
    size = max(largest(left), largest(right)) if scale is None else largest(scale)
    value = float(largest(left - right) / size) if size != 0 else 0.0
    return np.inf if np.isnan(value) else value


def stepwise(left: Array, right: Array) -> float:
    return max(map(mismatch, left, right))
