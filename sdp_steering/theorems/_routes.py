"""Computations that several statements share. All run in the arithmetic of the problem that they are given."""

from functools import lru_cache

import numpy as np

import closed_form
from closed_form.arithmetic import (
    Array,
    cholesky,
    inv,
    largest,
    like,
    logdet,
    narrow,
    pinv,
    scalar,
    trace,
    working_bits,
)

from ..checks.solving import attempt
from ..judge.assessment import Assessment, doubt
from ..judge.differences import distance
from ..model.errors import SolverFailed
from ..model.policy import Policy
from ..model.problem import Problem
from ..model.tolerances import DEFAULT
from ..model.validation import LARGEST
from ..model.views import target_covariance, uses
from ..numerics.recursions import covariances
from ..solvers.methods import METHODS
from ._precision import in_float64
from ._statement import SingularHere


def mismatch(left: Array, right: Array, scale: Array | None = None) -> float:
    """The largest difference, relative to the largest entry of either side or of `scale`."""
    size = max(largest(left), largest(right)) if scale is None else largest(scale)
    value = float(largest(left - right) / size) if size != 0 else 0.0
    return np.inf if np.isnan(value) else value


def stepwise(left: Array, right: Array) -> float:
    return max(map(mismatch, left, right))


def some_means(problem: Problem) -> tuple[Array, Array]:
    """The problem's means or, where it has none, two points that exercise the mean's formulas."""
    if uses(problem, "mu0", "muN"):
        return problem.mu0, problem.muN
    k = np.arange(problem.n)
    return like(np.round(4 * np.cos(k + 2)) / 2, problem.A), like(np.round(4 * np.sin(k + 1)) / 4, problem.A)


@lru_cache(maxsize=8)
def minus_branch(problem: Problem) -> tuple[Array, Array]:
    """P and Q as printed."""
    ends = problem.A, problem.B, problem.Sigma0, target_covariance(problem), problem.epsilon
    parts = closed_form.boundary_matrices(*ends)
    rounding = largest(parts.radical) * scalar(2, problem.A) ** (10 - working_bits(problem.A))
    for name, X in (("calF", parts.forward), ("calB", parts.backward)):
        try:
            singular = largest(inv(X)) * rounding > 1
        except np.linalg.LinAlgError:
            singular = True
        if singular:
            raise SingularHere(f"{name} invertible")
    return closed_form.coupled_lyapunov(*ends)


@lru_cache(maxsize=8)
def printed_policy(problem: Problem) -> tuple[Array, Array]:
    return closed_form.lyapunov_policy(problem.A, problem.B, minus_branch(problem)[1], problem.epsilon)


@in_float64
def sdp_optimum(problem: Problem, with_means: bool) -> Assessment:
    """The optimum by the route that shares nothing with the paper."""
    mu0, muN = some_means(problem) if with_means else (0, 0)
    optimum = attempt(problem.replace(mu0=mu0, muN=muN), METHODS["sdp"], DEFAULT)[1]
    # It is the same at every precision, so its own error would pass for the statement's.
    if unproved := doubt(optimum):
        raise SolverFailed(f"the judge cannot certify the SDP's policy: {unproved}")
    return optimum


@in_float64
def stable_error(problem: Problem, with_means: bool) -> float:
    """How far `steer`, which evaluates the same formulas stably, is from the SDP's policy."""
    mu0, muN = some_means(problem) if with_means else (None, None)
    found = closed_form.steer(
        problem.A, problem.B, problem.Sigma0, target_covariance(problem), problem.epsilon, mu0=mu0, muN=muN
    )
    return from_optimum(sdp_optimum(problem, with_means=with_means), found.K, found.v, found.V)


@in_float64
def pinned(problem: Problem, between_means: bool) -> closed_form.Process:
    """The library's pinned process at ε = 1, from 0 to 0 or between `some_means`."""
    start, end = some_means(problem) if between_means else (problem.mu0 * 0,) * 2
    return closed_form.pinned_process(problem.A, problem.B, start, end)


def from_optimum(optimum: Assessment, K: Array, v: Array, V: Array) -> float:
    K, v, V = narrow(K), narrow(v), narrow(V)
    if not all(np.abs(X).max() < LARGEST for X in (K, v, V)):
        return np.inf
    return distance(optimum, Policy(K, v, (V + V.mT) / 2)).worst


def gramians_to_go(A: Array, B: Array) -> tuple[Array, Array, Array]:
    """Φ(N,k) for k ≤ N; and Φ(N,k+1)B_k and Gr(N,k) for k < N."""
    Phi = closed_form.transitions(A)
    push = Phi[1:] @ B
    return Phi, push, np.cumsum((push @ push.mT)[::-1], axis=0)[::-1]


def gibbs_policy(A: Array, B: Array, F: Array, aim: Array, epsilon: float) -> tuple[Array, Array, Array, Array]:
    """Π, K, v and V with no recursion: the optimal inputs from k on have density ∝ exp(−cost/ε), a Gaussian."""
    Phi, push, G = gramians_to_go(A, B)
    weight = inv(G + inv(F))
    pull = push.mT @ weight
    V = (np.eye(B.shape[-1]) - pull @ push) * epsilon
    return Phi[:-1].mT @ weight @ Phi[:-1], -(pull @ Phi[:-1]), pull @ aim, V


def pinned_kernels(A: Array, B: Array) -> tuple[Array, Array, Array]:
    """Section V as printed: Â_k, the coefficient of x̄_N, and the noise covariance Λ_k."""
    Phi, push, G = gramians_to_go(A, B)
    aim = B @ push.mT @ np.stack([pinv(G_k) for G_k in G])
    return A - aim @ Phi[:-1], aim, B @ B.mT - aim @ push @ B.mT


def from_atoms(problem: Problem, K: Array, v: Array, V: Array, mu0: Array) -> tuple[Array, Array, float]:
    """The terminal moments and the cost, from a skewed law on 2n points with mean mu0 and covariance Sigma0."""
    n, m, N, epsilon = problem.n, problem.m, problem.N, problem.epsilon
    axes = cholesky(problem.Sigma0) * (scalar(n, K) / 2) ** 0.5
    x = np.concatenate([2 * axes, -axes], axis=1) + mu0[:, None]
    weights = like(np.repeat([1.0, 2.0], n), K) / (3 * n)
    noise = covariances(problem.A + problem.B @ K, axes * 0, problem.B @ V @ problem.B.mT)
    effort = trace(K @ noise[:-1] @ K.mT) + trace(V)
    for A, B, K_k, v_k in zip(problem.A, problem.B, K, v, strict=True):
        u = K_k @ x + v_k[:, None]
        effort, x = effort + np.asarray(u * u * weights).sum(), A @ x + B @ u
    mean = x @ weights
    centred = x - mean[:, None]
    entropy = (float(logdet(V)) + N * m * np.log(2 * np.pi * np.e)) / 2
    return mean, centred * weights @ centred.T + noise[-1], float(effort / 2 - epsilon * entropy)
