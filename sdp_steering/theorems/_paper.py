"""The paper's setting, in which its statements are written: its hypotheses, and a `Case` to check them on.

The hypotheses take the ranks of the data as given, in exact modular arithmetic.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property, lru_cache, wraps
from typing import cast

import numpy as np

import closed_form
from closed_form.arithmetic import Array, inv, largest, like, narrow, pinv, scalar, sym, working_bits

from ..checks.solving import attempt
from ..judge import Assessment, distance, doubt, reaches, surely_reachable
from ..model import DEFAULT, LARGEST, PAPER_KEYS, Policy, Problem, SolverFailed, is_singular, target_covariance
from ..numerics import ROUNDING, distinct
from ..solvers.methods import METHODS
from ._precision import narrowed
from ._statement import TOLERANCE, Hypotheses, SingularHere, Statement

# K, v and V, in either arithmetic.
Gains = tuple[Array, Array, Array]


@lru_cache(maxsize=4)
def has_invertible_A(problem: Problem) -> bool:
    """A is invertible if, as the input matrix of one step, it reaches every direction."""
    return all(reaches(A[None], A[None], np.eye(problem.n)) for A in distinct(problem.A))


@lru_cache(maxsize=4)
def gramians_split(problem: Problem) -> bool:
    """Whether Proposition 3 has its k_r: Gr(k,0) is invertible from it on, and Gr(N,k) before it.

    With A invertible or constant, Gr(k,0) keeps its rank as k rises, and so does Gr(N,k) as k falls.
    """
    A = problem.A
    B = problem.B
    states = np.eye(problem.n)
    first = bisect_left(range(problem.N + 1), True, key=lambda k: reaches(A[:k], B[:k], states))
    return first <= problem.N and reaches(A[first - 1 :], B[first - 1 :], states)


def _off_remark_5(problem: Problem, sign: int) -> bool:
    """Whether the data is further than rounding from one of the two conditions of Remark 5."""
    with np.errstate(all="ignore"):
        Phi = closed_form.transitions(problem.A)[0]
        G = closed_form.reachability_gramian(problem.A, problem.B)
        carried = Phi @ problem.Sigma0 @ Phi.T
        SigmaN = target_covariance(problem)
        sigmas = np.sqrt(np.diagonal(carried + SigmaN))
        residual = (carried + sign * problem.epsilon * G - SigmaN) / np.outer(sigmas, sigmas)
    return not np.abs(residual).max() < ROUNDING


def only(*keys: str) -> Hypotheses:
    """A statement says nothing about a key that it does not list, so a new key is excluded until it is listed."""
    text = f"no key but A, B, N, epsilon, {', '.join(keys)} and the two ends"
    return {text: lambda problem: problem.given.keys() <= {*PAPER_KEYS, *keys}}


DEFINITE_TARGET: Hypotheses = {"SigmaN positive definite": lambda p: p.SigmaN is not None and not is_singular(p.SigmaN)}
ENTROPY: Hypotheses = {"epsilon > 0": lambda problem: problem.epsilon > 0}
TIME_INVARIANT: Hypotheses = {"A and B constant": lambda p: p.N == 1 or not (p.A.strides[0] or p.B.strides[0])}
# The statements on LQR and on pinned processes take SigmaN for a weight or a scale, whatever the kind of target.
_SETTING = only("terminal", "weight") | DEFINITE_TARGET
WITH_ENTROPY = _SETTING | ENTROPY
PINNED: Hypotheses = _SETTING | {"A_k invertible": has_invertible_A, "Gr(N,0) invertible": surely_reachable}
DENSITIES: Hypotheses = {
    **WITH_ENTROPY,
    "an exact target": lambda problem: problem.terminal == "equal",
    "Sigma0 positive definite": lambda problem: not is_singular(problem.Sigma0),
    **PINNED,
}
PROPOSITION_2 = DENSITIES | {
    "calF invertible": lambda problem: _off_remark_5(problem, +1),
    "calB invertible": lambda problem: _off_remark_5(problem, -1),
}
PROPOSITION_3 = PROPOSITION_2 | {"Gramians invertible around some k_r": gramians_split}


class Case:
    """A problem in one arithmetic, with the results that the statements share.

    `data` is A, B, Sigma0, SigmaN and ε, in the order that the printed formulas take them.
    `in_float64` is the problem as it was given, whatever the precision of `problem`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.in_float64 = narrowed(problem)
        # Each statement that reads SigmaN has it among its hypotheses.
        self.data = problem.A, problem.B, problem.Sigma0, cast(Array, problem.SigmaN), problem.epsilon
        self.A, self.B, _, self.SigmaN, self.epsilon = self.data

    @cached_property
    def means(self) -> list[Array]:
        """The problem's two means or, where it has none, two points that exercise the mean's formulas."""
        k = np.arange(self.problem.n)
        own = [self.problem.mu0, self.problem.muN]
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


@lru_cache(maxsize=8)
def _case_of(problem: Problem) -> Case:
    """The statements take their turns on one problem, at a few precisions each.

    A worker finds this by its name, which a cache around the class itself would not have.
    """
    return Case(problem)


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


@lru_cache(maxsize=4)
def stable_error(optimum: Assessment) -> float:
    """How far `steer`, which evaluates the same formulas stably, is from the SDP's policy."""
    problem = optimum.problem
    found = closed_form.steer(*Case(problem).data, mu0=problem.mu0, muN=problem.muN)
    return from_optimum(optimum, found.K, found.v, found.V)


def mismatch(left: Array, right: Array, scale: Array | None = None) -> float:
    """The largest difference, relative to the largest entry of either side or of `scale`."""
    size = max(largest(left), largest(right)) if scale is None else largest(scale)
    value = float(largest(left - right) / size) if size != 0 else 0.0
    return np.inf if np.isnan(value) else value


def stepwise(left: Array, right: Array) -> float:
    return max(map(mismatch, left, right))


def _gramians_to_go(A: Array, B: Array) -> tuple[Array, ...]:
    """Φ(N,k), Φ(N,k+1)B_k and Gr(N,k), for k < N.

    With these a formula takes all the remaining steps at once, with no recursion, in the arithmetic of its data.
    """
    Phi = closed_form.transitions(A)
    push = Phi[1:] @ B
    return Phi[:-1], push, np.cumsum((push @ push.mT)[::-1], axis=0)[::-1]


def gibbs_policy(A: Array, B: Array, F: Array, epsilon: float) -> tuple[Array, ...]:
    """Π, K, the coefficient of x̄_N, and V. The optimal inputs from k on have the Gaussian density ∝ exp(−cost/ε)."""
    Phi, push, G = _gramians_to_go(A, B)
    weight = inv(G + inv(F))
    gain = push.mT @ weight
    V = (np.eye(B.shape[-1]) - gain @ push) * epsilon
    return Phi.mT @ weight @ Phi, -(gain @ Phi), gain, V


def pinned_kernels(A: Array, B: Array) -> tuple[Array, ...]:
    """Section V as printed: Â_k, the coefficient of x̄_N, and the noise covariance Λ_k."""
    Phi, push, G = _gramians_to_go(A, B)
    aim = B @ push.mT @ np.stack([pinv(G_k) for G_k in G])
    return A - aim @ Phi, aim, B @ B.mT - aim @ push @ B.mT
