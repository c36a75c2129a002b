"""Sampled paths of the true dynamics, and how they compare with what the linearization predicts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..judge.assessment import Assessment
from ..judge.facts.filtering import kalman
from ..judge.measures import Measures
from ..model import validation
from ..model.display import Summarized
from ..model.errors import InvalidProblem
from ..model.policy import Policy
from ..model.problem import Problem
from ..numerics.arrays import Array
from ..numerics.linalg import root, times
from ..sampling import simulation
from ..sampling.simulation import Samples
from .cautions import cautions
from .dynamics import Dynamics, DynamicsError
from .estimates import Estimate, estimates
from .model import Settling, dynamics_in

# Numbers in the result: 2 GB, or a twelfth of that where nobody asked for a count.
_MOST_POINTS, _USUAL_POINTS = 250_000_000, 20_000_000
# By default, as many paths as take about two seconds through a function that takes one point at a time.
_USUAL_SAMPLES, _FEWEST_SAMPLES, _USUAL_CALLS = 4000, 200, 200_000
_SHOWN = 3


@dataclass(frozen=True, repr=False)
class Sampling(Summarized):
    """What `count` paths of the true dynamics do. `estimates` has the end's moments and each constraint's worst step.

    `trouble` says why the paths could not be drawn. `cautions` are what samples cannot show: an ODE that is integrated
    too coarsely, or a leap over an obstacle between two steps.
    """

    count: int
    estimates: tuple[Estimate, ...] = ()
    trouble: str | None = None
    cautions: tuple[str, ...] = ()

    @property
    def contradicts(self) -> bool:
        """Whether the true dynamics are further from the prediction than chance explains."""
        return bool(self.trouble) or any(each.differs for each in self.estimates)

    @property
    def finding(self) -> str:
        found = sorted((each for each in self.estimates if each.differs), key=lambda each: each.p_value)
        told = [f"{each.name} is {each.describe()}" for each in found[:_SHOWN]]
        told += [f"and {len(found) - _SHOWN} more"] * (len(found) > _SHOWN)
        if found:
            opening = f"{self.count:,} sampled paths of the true dynamics contradict the linearization: "
            return opening + "; ".join(told)
        if not self.count:
            return "no paths were sampled"
        return self.trouble or f"{self.count:,} sampled paths of the true dynamics do not contradict the linearization"

    def lines(self) -> list[tuple[str, str]]:
        """The finding, and each estimate but for the correlations that are as predicted."""
        shown = (each for each in self.estimates if each.differs or not each.minor)
        # The estimates follow, so the finding need not repeat them.
        finding = self.trouble or self.finding.partition(": ")[0]
        opening = [*(("caution", text) for text in self.cautions), ("sampling", finding)]
        return opening + [(x.name, x.describe() + " DIFFERS" * x.differs) for x in shown]

    @property
    def warning(self) -> str:
        """What a verdict's reason must add, if anything."""
        told = [*[self.finding] * self.contradicts, *self.cautions]
        return "but " + "; ".join(told) if told else ""

    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        return "Sampling", [*self.lines()]


def sampled(problem: Settling, judged: Assessment) -> Sampling | None:
    """None if the policy is no policy; or if the problem asks for no samples, and there is no caution either."""
    if judged.defect:
        return None
    count, measures = _count(problem, dynamics_in(problem)), Measures(judged)
    found = Sampling(count, cautions=cautions(problem, judged.policy, measures))
    if not count:
        return found if found.cautions else None
    try:
        paths = run(problem, judged.problem, judged.policy, count, seed=0)
    except DynamicsError as error:
        return replace(found, trouble=f"a sampled path of the true dynamics breaks down: {error}".rstrip("."))
    with np.errstate(all="ignore"):
        return replace(found, estimates=estimates(problem, measures, paths))


def _count(problem: Settling, dynamics: Dynamics | None) -> int:
    if (asked := getattr(problem, "samples", None)) is not None:
        return int(asked)
    count = min(_USUAL_SAMPLES, _USUAL_POINTS // (problem.N * (problem.n + problem.m)))
    if dynamics and not dynamics.function.vectorized:
        count = min(count, _USUAL_CALLS // (problem.N * (4 * dynamics.substeps if dynamics.dt else 1)))
    if dynamics and dynamics.W:
        count = min(count, _USUAL_CALLS // (4 * problem.N))
    return max(count, _FEWEST_SAMPLES)


def run(problem: Settling, linear: Problem, policy: Policy, samples: Any, seed: Any) -> Samples:
    """The closed loop on the true dynamics. `linear` is the linearization about the policy's means.

    A filter predicts with the true dynamics, and corrects with the gains of the policy or else of the linearization.
    """
    if (dynamics := dynamics_in(problem)) is None:
        return simulation.simulate(linear, policy, samples=samples, seed=seed)
    N, n, m, C = linear.N, linear.n, linear.m, linear.measurement_matrix
    count = validation.whole_number("samples", samples, 1, _MOST_POINTS // ((N + 1) * (n + m)))
    rng = np.random.default_rng(validation.whole_number("seed", seed, 0, 2**53))
    if (bad := validation.first_indefinite(policy.V, strict=False)) is not None:
        raise InvalidProblem(
            f"V is not a covariance at step {bad}: it has a negative eigenvalue, so it cannot be sampled."
        )

    def noise(covariance: Array) -> Array:
        return rng.standard_normal((count, len(covariance))) @ root(covariance).T

    def advance(x: Array, u: Array, k: int) -> Array:
        steps, intensity = np.full(count, k), dynamics.noise_intensity
        if (W := dynamics.noise_at(x, u, steps)) is not None:  # an execution error is that of the input as applied
            return dynamics.advance(x, u, steps) + times(root(W), rng.standard_normal((count, n)))
        if intensity is None:
            return dynamics.advance(x, u, steps) + noise(linear.W[k])
        for part, time in enumerate(dynamics.noise_times[:-1]):
            points = dynamics.points(np.hstack([x + noise(intensity * time), u]), steps, part)
            x = dynamics.part(points, dynamics.function)
        return x + noise(intensity * dynamics.noise_times[-1])

    x, u, estimate = np.empty((N + 1, count, n)), np.empty((N, count, m)), linear.mu0
    x[0] = linear.mu0 + noise(linear.Sigma0)
    for k in range(N):
        if C is None or linear.measurement_noise is None:
            estimate = x[k]
        else:
            gains = kalman(linear).gains if policy.filter_gains is None else policy.filter_gains
            estimate = estimate + ((x[k] - estimate) @ C[k].T + noise(linear.measurement_noise[k])) @ gains[k].T
        u[k] = estimate @ policy.K[k].T + policy.v[k] + noise(policy.V[k])
        x[k + 1] = advance(x[k], u[k], k)
        if C is not None:
            estimate = dynamics.advance(estimate, u[k], np.full(count, k))
    return Samples(x.swapaxes(0, 1), u.swapaxes(0, 1))
