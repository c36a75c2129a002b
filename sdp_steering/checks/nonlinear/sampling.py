"""Sampled paths of the true dynamics, and how they compare with what the linearization predicts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...judge.assessment import Assessment
from ...judge.facts.filtering import kalman
from ...judge.measures import Measures
from ...model import validation
from ...model.display import Summarized
from ...model.errors import InvalidProblem
from ...model.nonlinear import Settling, dynamics_in
from ...model.nonlinear.dynamics import Dynamics, DynamicsError
from ...model.policy import Policy
from ...model.problem import Problem
from ...numerics.arrays import Array
from ...numerics.linalg import root
from .. import simulation
from ..simulation import Samples
from .estimates import Estimate, estimates

# Numbers in the result: 2 GB, or a twelfth of that where nobody asked for a count.
_MOST_POINTS, _USUAL_POINTS = 250_000_000, 20_000_000
# By default, as many paths as take about two seconds through a function that takes one point at a time.
_USUAL_SAMPLES, _FEWEST_SAMPLES, _USUAL_CALLS = 4000, 200, 200_000
# An ODE is integrated too coarsely if twice the substeps move a mean by this many standard deviations.
_COARSE = 0.01
_SHOWN = 3


@dataclass(frozen=True, repr=False)
class Sampling(Summarized):
    """What `count` paths of the true dynamics do. `estimates` has the end's moments and each constraint's worst step.

    `trouble` says why the paths are not to be relied on, or why there are none.
    """

    count: int
    estimates: tuple[Estimate, ...] = ()
    trouble: str | None = None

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
            return "; ".join(filter(None, [opening + "; ".join(told), self.trouble]))
        return self.trouble or f"{self.count:,} sampled paths of the true dynamics do not contradict the linearization"

    def lines(self) -> list[tuple[str, str]]:
        """The finding, and each estimate but for the correlations that are as predicted."""
        shown = (each for each in self.estimates if each.differs or not each.minor)
        return [("sampling", self.finding), *((x.name, x.describe() + " DIFFERS" * x.differs) for x in shown)]

    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        return "Sampling", [*self.lines()]


def sampled(problem: Settling, judged: Assessment) -> Sampling | None:
    """None if the problem asks for no samples, or the policy is no policy."""
    linear, dynamics = judged.problem, dynamics_in(problem)
    if (count := _count(problem, dynamics)) == 0 or judged.defect:
        return None
    try:
        paths = run(problem, linear, judged.policy, count, seed=0)
    except DynamicsError as error:
        return Sampling(count, trouble=f"a sampled path of the true dynamics breaks down: {error}".rstrip("."))
    measures = Measures(judged)
    trouble = _coarseness(dynamics, judged.policy, measures) if dynamics and dynamics.dt else None
    with np.errstate(all="ignore"):
        return Sampling(count, estimates(problem, measures, paths), trouble)


def _count(problem: Settling, dynamics: Dynamics | None) -> int:
    if (asked := getattr(problem, "samples", None)) is not None:
        return int(asked)
    count = min(_USUAL_SAMPLES, _USUAL_POINTS // (problem.N * (problem.n + problem.m)))
    if dynamics and not dynamics.function.vectorized:
        count = min(count, _USUAL_CALLS // (problem.N * (4 * dynamics.substeps if dynamics.dt else 1)))
    return max(count, _FEWEST_SAMPLES)


def _coarseness(dynamics: Dynamics, policy: Policy, measures: Measures) -> str | None:
    """The samples share the linearization's integrator, so they cannot show its error."""
    finer, x = replace(dynamics, substeps=2 * dynamics.substeps), [measures.mu[0]]
    for k, (K, v) in enumerate(zip(policy.K, policy.v, strict=True)):
        x.append(finer.advance(x[-1][None], (K @ x[-1] + v)[None], np.array([k]))[0])
    spread = np.sqrt(np.diagonal(measures.Sigma, axis1=1, axis2=2)) + 1e-3 * np.ptp(measures.mu, axis=0)
    shift = float(np.max(np.abs(x - measures.mu) / np.where(spread > 0, spread, np.inf)))
    if shift <= _COARSE:
        return None
    return (
        f"the ODE needs more than {dynamics.substeps} substeps: twice as many move a mean by {shift:.2g} of its spread"
    )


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
