"""How cautious a bound is: the true joint risk and the true quantile of the fuel, from seeded samples of the loop.

No verdict depends on these. Each interval holds the truth with a probability of about 99%.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, Indices
from .facts.loop import loop_of
from .facts.rows import Course
from .kinds.joint import Joint
from .kinds.norm import Fuel

_CONFIDENCE, _NORMAL_QUANTILE = 0.99, 2.5758293035489
# As many paths as this many random numbers allow, within these limits.
_NUMBERS, _LEAST_PATHS, _MOST_PATHS = 4e6, 200, 20_000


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


class _Sampler:
    """z⁺ = closed·z + pushes·ξ from z_0 = start·ξ, where each step's ξ begins with the policy's noise."""

    def __init__(self, course: Course) -> None:
        problem, self.noise_root = course.problem, course.moments.noise_root
        self.loop = loop_of(problem, course.policy.K, course.policy.filter_gains)
        self.start, added = self.loop.factors()
        self.closed, self.pushes = self.loop.closed, np.concatenate([self.loop.B @ self.noise_root, *added], axis=2)
        self.count = int(np.clip(_NUMBERS / (problem.N * self.pushes.shape[2]), _LEAST_PATHS, _MOST_PATHS))
        self.rng = np.random.default_rng(0)

    def draws(self) -> Iterator[Array]:
        """ξ for the start and then for each step."""
        yield self.rng.standard_normal((self.count, len(self.start)))
        for push in self.pushes:
            yield self.rng.standard_normal((self.count, push.shape[1]))

    def paths(self, draws: Iterator[Array], on_input: bool) -> Iterator[Array]:
        """The deviations of the input, or of the state, from their means at each step."""
        z = next(draws) @ self.start.T
        for k, xi in enumerate(draws):
            root = self.noise_root[k]
            yield z @ self.loop.K[k].T + xi[:, : len(root)] @ root.T if on_input else z @ self.loop.state.T
            z = z @ self.closed[k].T + xi @ self.pushes[k].T
        yield z @ self.loop.state.T

    def gradients(self, on_input: bool, steps: Indices, rows: Array) -> list[Array]:
        """Of each path's own row, at its own step, with respect to each of `draws`."""
        N, m = self.noise_root.shape[:2]
        adjoint, found = np.where(steps[:, None] == N, 0 if on_input else rows @ self.loop.state, 0.0), []
        adjoint = np.broadcast_to(adjoint, (len(rows), len(self.start)))
        for k in reversed(range(N)):
            now = rows * (steps == k)[:, None]
            found.append(adjoint @ self.pushes[k])
            if on_input:
                found[-1][:, :m] += now @ self.noise_root[k]
            adjoint = adjoint @ self.closed[k] + now @ (self.loop.K[k] if on_input else self.loop.state)
        return [adjoint @ self.start, *found[::-1]]


def joint_risk(index: int, reading: Joint) -> JointRisk:
    """By the importance sampler of Owen, Maximov and Chertkov, which is as accurate for a risk of 1e-9 as of 0.1.

    Each path is made to cross one face, drawn by its risk. The truth is the sum of risks times E[1/(faces crossed)].
    """
    from scipy.special import ndtri

    risks, rows, sampler = reading.risks, reading.rows, _Sampler(reading.course)
    bound, most = float(risks.sum()), float(risks.max())
    if not 0 < most < 1:
        return JointRisk(index, bound, most, most, most)
    face = sampler.rng.choice(len(risks), sampler.count, p=risks / bound)
    gradients, draws = sampler.gradients(rows.on_input, rows.steps[face], rows.E[face, 0]), list(sampler.draws())
    sigma = np.sqrt(sum(np.square(gradient).sum(axis=1) for gradient in gradients))
    drawn = sum((gradient * xi).sum(axis=1) for gradient, xi in zip(gradients, draws, strict=True)) / sigma
    change = (-ndtri(risks[face] * (1 - sampler.rng.random(sampler.count))) - drawn) / sigma
    moved = (xi + change[:, None] * gradient for xi, gradient in zip(draws, gradients, strict=True))
    crossed = np.zeros(sampler.count)
    for k, z in enumerate(sampler.paths(moved, rows.on_input)):
        if (here := (rows.steps == k) & (risks > 0)).any():
            crossed += (z @ rows.E[here, 0].T > reading.clearance[here]).sum(axis=1)
    shares = bound / np.maximum(crossed, 1)
    # The second term covers crossings that are too rare to have been drawn.
    margin = _NORMAL_QUANTILE * shares.std() / np.sqrt(len(shares)) - bound * np.log(1 - _CONFIDENCE) / len(shares)
    low, estimate, high = np.clip(shares.mean() + np.array([-margin, 0, margin]), most, min(bound, 1)).tolist()
    return JointRisk(index, bound, estimate, low, high)


def fuel_use(reading: Fuel) -> FuelUse:
    """The interval is between two order statistics. It ends in infinity where too few paths lie beyond the quantile."""
    from scipy.special import bdtr

    course, sampler = reading.course, _Sampler(reading.course)
    paths = zip(course.path.u, sampler.paths(sampler.draws(), on_input=True), strict=False)
    used = np.sort(np.sum([np.linalg.norm(mean + deviations, axis=1) for mean, deviations in paths], axis=0))
    level, tail = 1 - course.problem.fuel_risk, (1 - _CONFIDENCE) / 2
    first, last = np.searchsorted(bdtr(np.arange(len(used) + 1), len(used), level), [tail, 1 - tail])
    low, high = np.concatenate([[0.0], used, [np.inf]])[[first, last + 1]].tolist()
    return FuelUse(float(reading.used.sum()), float(np.quantile(used, level)), low, high)
