"""The judge's own linearization, about the means that a policy itself produces in the true dynamics.

It takes nothing from the solvers' loop, and never uses the user's Jacobian. It differentiates each part of the step as
a black box, by differences always, and by complex steps too where those confirm them.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..judge import Assessment, Measures, in_tolerances, leaving_probability, require_policy
from ..model import (
    Constraint,
    ConstraintReport,
    InvalidProblem,
    Limit,
    Policy,
    Problem,
    Tolerances,
    limits,
    over_horizon,
)
from ..numerics import TINY, Array, lengths, root, sym, times
from .derivatives import complex_steps, differences, largest_entry, noise_of
from .dynamics import Dynamics, Points
from .model import Linearizable, Path, driven, dynamics_in, linear_part, scale_of

# Complex steps that are this near the differences, beyond the error of those, are confirmed.
_CONFIRMED = 1e-11
# Other steps than the loop's, so that the two do not share their errors.
_OWN_STEPS = 0.7
# Rounding of the dynamics, relative to the state's size, that a closed loop may gather.
_FOLLOWS = 1e-9
# A state this many times as large as the problem's own has lost them to rounding.
_DIVERGED = 1e20
# How far a closed loop may carry the error of a derivative that only differences give, and how far it usually does.
_AMPLIFIED = 1e3
_USUALLY = 10.0
# These many draws give a polytope's own risk to a few percent.
_DRAWS = 4000


class Linearization(NamedTuple):
    """The linear `problem` about `path`, with a wall for each keep-out.

    `error` is the worst estimated error of a derivative, relative to the scales of its two coordinates, and `where`
    says which derivative that is. Complex steps that were confirmed are `exact`, whatever that error. `noise` is that
    of the function's values, beyond float64's.
    """

    problem: Problem
    path: Path
    error: float = 0.0
    where: str = ""
    exact: bool = True
    noise: float = 0.0

    def doubt(self, judged: Assessment, off: float = 0.0) -> str | None:
        """Why a verdict on the linear problem would say nothing, for a policy that it finds `off` by this much."""
        tolerance = judged.tolerances.policy
        x = self.path.x
        is_explained = not self.exact and 0 < off <= _AMPLIFIED * self.error
        if self.noise and (is_explained or self.error > tolerance):
            enough = min(float(10.0 ** np.ceil(np.log10(_USUALLY * self.error))), 0.1)
            supported = Tolerances(*(max(value, enough) for value in vars(judged.tolerances).values()))
            return (
                f"the function is too coarse for these tolerances: its values have noise of {self.noise:.0e}, as from "
                "float32 (the default of JAX and PyTorch) or from an adaptive integrator. Compute in float64 or "
                f"tighten the integrator; as it is, it supports {in_tolerances(supported)}"
            )
        if not self.error <= tolerance:
            return f"the dynamics have no derivative that can be trusted: {self.where} is uncertain by {self.error:.0e}"
        if is_explained:
            return f"it is off by {off:.0e}, which the error of the derivatives, {self.error:.0e}, could explain"
        # A loop that amplifies rounding amplifies the covariance too, and a gross miss is then no artefact.
        allowed = tolerance * np.ptp(x, axis=0) + _FOLLOWS * np.abs(x).max()
        if judged.landing_error <= 1 and not (np.abs(judged.path.mu - x) <= allowed).all():
            return "the closed loop amplifies rounding so much that its means do not follow the true dynamics"
        return None


def off_by(judged: Assessment, distance: float | None) -> float:
    """The largest of a policy's terminal residual, its violation, and its `distance` from the optimum if known."""
    return max(judged.landing_error, judged.violation, distance or 0.0)


def linearized(problem: Linearizable, policy: Policy) -> Linearization:
    """About the closed loop from mu0 with no noise."""
    part = linear_part(problem)
    dynamics = dynamics_in(problem)
    require_policy(policy)
    if dynamics and policy.history:
        raise InvalidProblem("A policy on the history takes a linear Problem, not a NonlinearProblem.")
    law = over_horizon(policy, part)
    size = max(1.0, *np.abs(part.mu0), *np.abs(part.muN), part.Sigma0.max() ** 0.5)
    path = driven(problem, law.v, law.K, _DIVERGED * size)
    keys, accuracy = _derivatives(dynamics, path, scale_of(problem, path)) if dynamics else ({}, ())
    linear = partial(part.replace, epsilon=problem.epsilon, **keys)
    if not any(each.kind == "keep-out" for each in part.constraints):
        return Linearization(linear(), path, *accuracy)
    measures = Measures(Assessment(linear(constraints=None), policy))
    walls = [_wall(part, each, measures) if each.kind == "keep-out" else each for each in part.constraints]
    return Linearization(linear(constraints=walls), path, *accuracy)


def _derivatives(dynamics: Dynamics, path: Path, scale: Array) -> tuple[dict[str, Array], tuple[Any, ...]]:
    """A, B, drift and perhaps W; and the last four fields of a Linearization."""
    f = dynamics.function
    N, n = path.x[1:].shape
    x = path.x[:-1]
    starts = []
    for index in range(dynamics.substeps):
        starts.append(dynamics.points(x, path.u, part=index))
        x = dynamics.part(starts[-1], f)
    points = Points(*map(np.concatenate, zip(*starts, strict=True)))
    part = partial(dynamics.part, f=f.where_defined)
    noise = noise_of(part, points, scale * _OWN_STEPS)
    found = differences(part, points, scale * _OWN_STEPS, noise)
    J = complex_steps(partial(dynamics.part, f=f.unchecked), points)
    if not (exact := J is not None and not noise.any() and not found.contradicts(J, scale, _CONFIRMED)):
        J = found.value
    relative = found.error * scale / scale[:n, None]
    point, row, column = largest_entry(relative)
    where = f"that of x[{row}] by {f.argument(column)} {f.where(points, point)}"
    accuracy = float(relative.max()), where, exact, noise.max()
    # Backward over the parts: `A` takes the state after a part to the end of the step.
    by_part = np.reshape(J, (dynamics.substeps, N, n, -1))
    intensity = dynamics.noise_intensity
    A = np.eye(n)
    B = np.zeros((N, n, len(scale) - n))
    W = np.zeros((N, n, n))
    for index in reversed(range(dynamics.substeps + 1)):
        if intensity is not None:
            W = W + dynamics.noise_times[index] * A @ intensity @ A.mT
        if index:
            A, B = A @ by_part[index - 1, ..., :n], B + A @ by_part[index - 1, ..., n:]
    keys = {"A": A, "B": B, "drift": path.x[1:] - times(A, path.x[:-1]) - times(B, path.u)}
    given = dynamics.noise_at(*path) if intensity is None else sym(W)
    return keys | ({} if given is None else {"W": given}), accuracy


def moments_at(limit: Limit, measures: Measures) -> tuple[Array, Array]:
    """The mean and the covariance of the limit's rows·z."""
    mu, Sigma = (measures.input_mu, measures.input_Sigma) if limit.on_input else (measures.mu, measures.Sigma)
    return limit.rows @ mu[limit.step], np.nan_to_num(limit.rows @ Sigma[limit.step] @ limit.rows.T)


def _normal(limit: Limit, measures: Measures) -> Array:
    """n, for the wall n'(rows·z − bound) ≥ radius: toward the mean for a ball, or a polytope's face of most slack."""
    mean, covariance = moments_at(limit, measures)
    offset = mean - limit.bound
    if limit.radius and offset.any():  # at the very center, every wall is violated alike
        return offset / lengths(offset)
    slack = offset - limit.quantile * np.sqrt(covariance.diagonal().clip(0))
    return np.eye(1, len(mean), int(np.argmax(slack / np.linalg.norm(limit.rows, axis=1)))).ravel()


def _wall(problem: Problem, obstacle: Constraint, measures: Measures) -> Constraint:
    a = []
    b = []
    for limit in limits([obstacle], *problem.B.shape):
        normal = _normal(limit, measures)
        a.append(-normal @ limit.rows)
        b.append(-limit.radius - normal @ limit.bound)
    return replace(obstacle, kind="chance", a=np.array(a), b=np.array(b), E=None, center=None, radius=None)


def _own_risk(limit: Limit, measures: Measures, beyond: float) -> float:
    """Of being inside the obstacle, where `beyond` is that of crossing its wall. It is exact for a ball."""
    from scipy.special import ndtri

    mean, covariance = moments_at(limit, measures)
    offset = mean - limit.bound
    factor = root(covariance)
    if not (beyond and (across := _normal(limit, measures) @ factor).any()):
        return beyond
    if limit.radius:
        return min(beyond, 1 - leaving_probability(offset[None], covariance[None], np.array([limit.radius])).item())
    # Every draw is moved beyond the wall, so that a small risk is as accurate as a large one.
    across /= lengths(across) + TINY
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(across)))
    draws += np.outer(ndtri(beyond * (np.arange(_DRAWS) + 0.5) / _DRAWS + TINY) - draws @ across, across)
    return beyond * float((offset + draws @ factor.T <= 0).all(axis=1).mean())


class StatedMeasures(Measures):
    """With each keep-out reported as one: its `margin` is its wall's, and its `risk` is the obstacle's own."""

    def __init__(self, problem: Linearizable, judged: Assessment) -> None:
        super().__init__(judged)
        self._stated = linear_part(problem)

    @cached_property
    def constraints(self) -> tuple[ConstraintReport, ...]:
        found = list(self._assessment.reports)
        for index, (report, each) in enumerate(zip(found, self._stated.constraints, strict=False)):
            if each.kind == "keep-out" and report.risk is not None:
                steps = zip(limits([each], *self._stated.B.shape), report.risk, strict=True)
                risks = [_own_risk(limit, self, beyond) for limit, beyond in steps]
                found[index] = replace(report, kind=each.kind, risk=np.array(risks))
        return tuple(found)


def assess(problem: Linearizable, policy: Policy) -> Assessment:
    return Assessment(linearized(problem, policy).problem, policy)


def evaluate(problem: Linearizable, policy: Policy) -> Measures:
    return StatedMeasures(problem, assess(problem, policy))
