"""A policy that is known to meet the target, and its moments. Constraints that are drawn around them can be met."""

from typing import Any, NamedTuple, cast

import numpy as np

from ...model import Constraint, Policy, Problem, output_matrix, stages_of
from ...numerics import Array, Pull, Tracker, eigenvalues, recursions, sweeps, sym
from .draws import Draw


def widest(covariances: Array) -> Array:
    """The largest standard deviation of each, in any direction."""
    return np.sqrt(np.abs(eigenvalues(covariances)[:, -1]))


class Stretch(NamedTuple):
    """The known moments of z, which is the state or the input, at the steps where a constraint is to hold."""

    on: str
    steps: list[int]
    size: int
    means: Array
    covariances: Array

    def sigmas(self, a: Array) -> Array:
        """The standard deviations of a·z."""
        return np.sqrt(np.abs(self.covariances @ a @ a))

    def constraint(self, kind: str, **keys: Any) -> Constraint:
        return Constraint(kind, self.on, self.steps, **keys)


class KnownMoments(NamedTuple):
    """The means and the covariances of the "state", for k = 0..N, and of the "input"."""

    means: dict[str, Array]
    covariances: dict[str, Array]

    def at(self, on: str, steps: list[int]) -> Stretch:
        return Stretch(on, steps, len(self.means[on][0]), self.means[on][steps], self.covariances[on][steps])

    def somewhere(self, draw: Draw, on_inputs: float = 0.4, longest: int | None = None) -> Stretch:
        """A random run of steps, which is on the inputs at the chance `on_inputs`."""
        N = len(self.means["input"])
        on = "input" if draw.flip(on_inputs) or N < 2 else "state"
        first, last = sorted(draw.integers(on == "state", N, 2))
        return self.at(on, list(range(first, last + 1))[:longest])

    def thrust(self, margin: float) -> Array:
        """‖mean‖ + margin·σ of the input, at each step."""
        return cast(Array, np.linalg.norm(self.means["input"], axis=1) + margin * widest(self.covariances["input"]))

    def reached(self, problem: Problem) -> Array:
        """The covariance of the problem's outputs at the end."""
        E = output_matrix(problem)
        return sym(E @ self.covariances["state"][-1] @ E.T)


def kalman_errors(problem: Problem) -> tuple[Array, Array]:
    """The covariances of the Kalman filter's error before and after each measurement, for k = 0..N.

    Nothing is measured at N, and the second is zero there: the estimate is taken to end as the state.
    """
    before = [problem.Sigma0]
    after = np.zeros((problem.N + 1, problem.n, problem.n))
    for k, (A, W) in enumerate(zip(problem.A, problem.W, strict=True)):
        if problem.measurement_matrix is not None and problem.measurement_noise is not None:
            C = problem.measurement_matrix[k]
            noise = problem.measurement_noise[k]
            P = before[-1]
            L = np.linalg.solve(C @ P @ C.T + noise, C @ P).T
            kept = np.eye(problem.n) - L @ C
            after[k] = sym(kept @ P @ kept.T + L @ noise @ L.T)
        before.append(A @ after[k] @ A.T + W)
    return np.array(before), after


def moments_of(problem: Problem, policy: Policy) -> KnownMoments:
    """In float64, and with the Kalman filter where there are measurements."""
    K, n = policy.K, problem.n
    mu, u = sweeps.means(stages_of(problem), K, policy.v)
    before, after = kalman_errors(problem)
    learned = before - after
    closed = problem.A + problem.B @ K
    added = problem.B @ policy.V @ problem.B.mT + learned[1:]
    if (G := problem.noise_gains) is not None:
        A = G[..., :n]
        B = G[..., n:]
        pushed = G @ np.hstack([mu[:-1], u])[:, None, :, None]
        closed = np.concatenate([closed[:, None], A + B @ K[:, None]], axis=1)
        added += (B @ policy.V[:, None] @ B.mT + pushed @ pushed.mT).sum(axis=1)
    estimates = sym(recursions.covariances(closed, learned[0], added))
    return KnownMoments(
        {"state": mu, "input": u}, {"state": estimates + after, "input": K @ estimates[:-1] @ K.mT + policy.V}
    )


def _detour(problem: Problem, weight: float, linear: Pull | None) -> KnownMoments:
    """The LQR policy of the problem's weights, about the cheapest means to the target with a linear term added."""
    stages = stages_of(problem)
    K, H = sweeps.lqr(stages, weight * np.eye(problem.n))
    tracker = Tracker(stages, output_matrix(problem), problem.muN, None)
    mu, u = sweeps.means(stages, tracker.K, np.zeros((problem.N, problem.m)))
    states, inputs, _ = tracker.step(mu, u, linear)
    v = tracker.rounded_offsets(K, mu + states, u + inputs)
    return moments_of(problem, Policy(K, v, (problem.epsilon + 1e-3) * sym(np.linalg.inv(H))))


def wasteful(problem: Problem, draw: Draw) -> KnownMoments:
    """It spends effort on a narrow covariance and a detour, so that any constraint close around it binds."""
    N, n, m = problem.B.shape
    heavy = problem.replace(Q=problem.Q + draw.decades(-1, 0.5) * np.eye(n))
    return _detour(heavy, draw.decades(0, 1), Pull(0.3 * draw.randn(N + 1, n), 0.3 * draw.randn(N, m)))


def level(problem: Problem, draw: Draw, margin: float) -> KnownMoments:
    """Its thrust ‖mean‖ + margin·σ is nearly the same at all steps, and so lower at its peak than the optimum's.

    This is Lawson's reweighting, which turns least squares into the least maximum.
    """
    weight = draw.decades(0, 1)
    weights = np.ones((problem.N, 1, 1))
    for _ in range(4):
        found = _detour(problem.replace(R=problem.R * weights), weight, None)
        weights *= found.thrust(margin)[:, None, None]
        weights /= weights.min()
    return found
