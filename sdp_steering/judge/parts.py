"""The cost in its parts, from the moments of any law of the state and the input."""

from typing import NamedTuple

import numpy as np

from ..model import Policy, Problem, output_matrix
from ..numerics import Array, lengths, root, times
from .assessment import Assessment
from .facts.plant import plant_of
from .kinds.targets import target_of


class Part(NamedTuple):
    """What the `mean` path pays, and what the `covariance` about it pays."""

    mean: float
    covariance: float

    @property
    def total(self) -> float:
        return self.mean + self.covariance


class Parts(NamedTuple):
    """They sum to the cost. `state` includes the cross term, and `entropy` is −ε times the policy's entropy."""

    effort: Part
    state: Part
    entropy: Part
    terminal: Part
    fuel: Part


class Moments(NamedTuple):
    """Of the state for k = 0..N, and of the input for k < N. `cross` is Cov(x_k, u_k)."""

    mu: Array
    Sigma: Array
    input_mu: Array
    input_Sigma: Array
    cross: Array


def moments_of(judged: Assessment) -> Moments:
    path = judged.path
    spread = judged.spread
    X = spread.X
    U = spread.U
    feedback = judged.policy.K @ spread.T[:-1]
    # The first columns of the state's root are those of what the policy sees.
    return Moments(path.mu, X @ X.mT, path.u, U @ U.mT, X[:-1, :, : judged.problem.n] @ feedback.mT)


def entropy_cost(epsilon: float, policy: Policy) -> float:
    """−ε Σ ½ log det(2πe V_k). A policy on the history has no noise of its own."""
    V = policy.V * (not policy.history)
    return -epsilon * float(np.linalg.slogdet(2 * np.pi * np.e * V)[1].sum()) / 2 if epsilon else 0.0


def fuel_quantile(risk: float, m: int) -> float:
    """r in the fuel's bound ‖mean(u)‖ + r·σ_max(u)."""
    from scipy.special import chdtri

    return float(np.sqrt(chdtri(m, risk)))


def parts_of(problem: Problem, moments: Moments, entropy: float = 0.0) -> Parts:
    plant = plant_of(problem)
    target = target_of(problem)
    E = output_matrix(problem)
    mu, Sigma, u, input_Sigma, cross = moments
    off = mu[:-1] - problem.reference
    miss = E @ mu[-1] - problem.muN
    S = problem.cross_weight
    fuel = np.zeros(2)
    if problem.fuel_weight:
        widest = np.sqrt(np.abs(np.linalg.eigvalsh(input_Sigma)[:, -1]))
        fuel = np.array([lengths(u).sum(), fuel_quantile(problem.fuel_risk, problem.m) * widest.sum()])
    pairs = (
        (np.sum(times(plant.mean_R, u) * u) / 2, np.sum(problem.R * input_Sigma) / 2),
        (
            np.sum((times(plant.mean_Q, off) / 2 + times(S, u)) * off),
            np.sum(problem.Q * Sigma[:-1]) / 2 + np.sum(S * cross),
        ),
        (0.0, entropy),
        (target.mean_cost(miss), target.spread_cost(root(E @ Sigma[-1] @ E.T))),
        problem.fuel_weight * fuel,
    )
    return Parts(*(Part(float(mean), float(covariance)) for mean, covariance in pairs))
