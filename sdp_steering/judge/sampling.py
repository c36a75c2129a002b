"""How cautious a bound is: the true joint risk and the true quantile of the fuel, from seeded samples of the loop.

No verdict depends on these. Each interval holds the truth with a probability of about 99%.
"""

from typing import NamedTuple

import numpy as np

from ..model import Policy, Problem, over_horizon
from ..numerics import Array, Indices, lengths, root
from ..sampling.loop import System, simulate
from ..sampling.sources import Sources
from .facts.filtering import kalman
from .kinds.joint import Joint
from .kinds.norm import Fuel

_CONFIDENCE = 0.99
_NORMAL_QUANTILE = 2.5758293035489
# As many paths as this many random numbers allow, within these limits.
_NUMBERS = 4e6
_LEAST_PATHS = 200
_MOST_PATHS = 20_000


class JointRisk(NamedTuple):
    """Of constraint number `constraint`: Boole's `bound`, and the `estimate` of the truth, from `low` to `high`."""

    constraint: int
    bound: float
    estimate: float
    low: float
    high: float

    def describe(self) -> str:
        truth = f"{self.estimate:.3g} ({self.low:.3g} to {self.high:.3g})"
        return f"the risks sum to {self.bound:.6g}, and the true joint risk is about {truth}"


class FuelUse(NamedTuple):
    """The `bound` Σ‖mean(u)‖ + r·σ_max, and the `quantile` of Σ‖u‖ at 1 − fuel_risk, from `low` to `high`."""

    bound: float
    quantile: float
    low: float
    high: float

    def describe(self) -> str:
        truth = f"{self.quantile:.4g} ({self.low:.4g} to {self.high:.4g})"
        return f"the bound is {self.bound:.6g}, and the sampled quantile of the fuel used is {truth}"


def as_controller(policy: Policy, problem: Problem) -> Policy:
    """The policy at every step, with the gains of the filter that it is taken to use."""
    policy = over_horizon(policy, problem)
    if problem.measurement_matrix is None or policy.filter_gains is not None:
        return policy
    return Policy(policy.K, policy.v, policy.V, kalman(problem).gains)


def _sources(problem: Problem) -> Sources:
    count = np.clip(_NUMBERS / (problem.N * (problem.n + problem.m)), _LEAST_PATHS, _MOST_PATHS)
    return Sources(int(count), np.random.default_rng(0))


def _gradients(problem: Problem, policy: Policy, on_input: bool, steps: Indices, rows: Array) -> list[Array]:
    """Of each path's own row at its own step, with respect to each draw of `simulate`, in the order of the draws.

    This is that loop run backward: `by_state` and `by_prior` are the adjoints of the state and of the filter's prior.
    """
    C = problem.measurement_matrix
    sensor_noise = problem.measurement_noise
    L = policy.filter_gains

    def own(k: int, is_input: bool) -> Array | float:
        return rows * (steps == k)[:, None] if is_input == on_input else 0.0

    by_prior = np.zeros((len(rows), problem.n))
    found = []
    by_state = by_prior + own(problem.N, False)
    for k in reversed(range(problem.N)):
        by_input = (by_state + by_prior) @ problem.B[k] + own(k, True)
        found += [by_state @ System(problem).noise_root(k), by_input @ root(policy.V[k])]
        by_estimate = seen = by_prior @ problem.A[k] + by_input @ policy.K[k]
        if C is not None and sensor_noise is not None and L is not None:
            found.append(by_estimate @ L[k] @ root(sensor_noise[k]))
            seen = by_estimate @ L[k] @ C[k]
        by_state = by_state @ problem.A[k] + seen + own(k, False)
        by_prior = by_estimate - seen
    return [by_state @ root(problem.Sigma0), *reversed(found)]


def joint_risk(evaluated: Joint, policy: Policy) -> JointRisk:
    """By the importance sampler of Owen, Maximov and Chertkov, which is as accurate for a risk of 1e-9 as of 0.1.

    Each path is made to cross one face, drawn by its risk. The truth is the sum of risks times E[1/(faces crossed)].
    A policy on the history is sampled plainly.
    """
    risks = evaluated.risks
    rows = evaluated.rows
    problem = evaluated.problem
    bound = float(risks.sum())
    most = float(risks.max())
    if not 0 < most < 1:
        return JointRisk(evaluated.source, bound, most, most, most)
    policy = as_controller(policy, problem)
    sources = _sources(problem)
    if not policy.history:
        face = sources.rng.choice(len(risks), sources.count, p=risks / bound)
        gradients = _gradients(problem, policy, rows.on_input, rows.steps[face], rows.E[face, 0])
        sources = _crossing(sources, gradients, risks[face])
    paths = simulate(System(problem), policy, sources)
    z = paths.inputs if rows.on_input else paths.states
    crossed = np.zeros(sources.count)
    for i in np.flatnonzero(risks):
        crossed += z[:, rows.steps[i]] @ rows.E[i, 0] - rows.mean[i, 0] > evaluated.clearance[i]
    shares = crossed > 0 if policy.history else bound / np.maximum(crossed, 1)
    # The second term covers crossings that are too rare to have been drawn.
    unseen = -np.log(1 - _CONFIDENCE) / len(shares) * (1.0 if policy.history else bound)
    margin = _NORMAL_QUANTILE * shares.std() / np.sqrt(len(shares)) + unseen
    interval = np.clip(shares.mean() + np.array([0, -margin, margin]), most, min(bound, 1))
    return JointRisk(evaluated.source, bound, *interval.tolist())


def _crossing(sources: Sources, gradients: list[Array], risks: Array) -> Sources:
    """Gaussian draws, given that each path's own row is in its upper tail of this probability."""
    from scipy.special import ndtri

    draws = [(sources.rng.standard_normal(gradient.shape), gradient) for gradient in gradients]
    sigma = np.sqrt(sum(np.square(gradient).sum(axis=1) for gradient in gradients))
    drawn = sum((gradient * xi).sum(axis=1) for xi, gradient in draws) / sigma
    change = (-ndtri(risks * (1 - sources.rng.random(sources.count))) - drawn) / sigma
    moved = (xi + change[:, None] * gradient for xi, gradient in draws)
    return sources._replace(normal=lambda rng, shape: next(moved))


def fuel_use(evaluated: Fuel, policy: Policy) -> FuelUse:
    """The interval is between two order statistics. It ends in infinity where too few paths lie beyond the quantile."""
    from scipy.special import bdtr

    problem = evaluated.problem
    paths = simulate(System(problem), as_controller(policy, problem), _sources(problem))
    used = np.sort(lengths(paths.inputs).sum(axis=1))
    level = 1 - problem.fuel_risk
    tail = (1 - _CONFIDENCE) / 2
    first, last = np.searchsorted(bdtr(np.arange(len(used) + 1), len(used), level), [tail, 1 - tail])
    low, high = np.concatenate([[0.0], used, [np.inf]])[[first, last + 1]].tolist()
    return FuelUse(float(evaluated.used.sum()), float(np.quantile(used, level)), low, high)
