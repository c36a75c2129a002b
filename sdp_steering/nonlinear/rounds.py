"""One round of successive linearization, and where to linearize next.

Far from the fixed point a trust region shortens the step. Near it, Anderson's acceleration makes up for the curvature
that a linearization leaves out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.errors import SolverFailed
from ..model.policy import Answer, over_horizon
from ..model.problem import Problem
from ..numerics.arrays import EPS, Array
from ..numerics.linalg import times
from .dynamics import Dynamics, DynamicsError
from .model import Path

# A path has settled when the means are this near it, relative to its scales: well inside the landing tolerance.
SETTLED = 1e-11
# Linearizations this near each other are the same to a hundredth of the landing tolerance.
_SAME = 1e-10
# How wrong the linearization may be at the end of a step, relative to the scales, summed over the horizon.
_TRUST = 0.5
_HALVINGS = 40
# Past rounds that are dependent to within this share add only their rounding to Anderson's mixture.
_DEPENDENT = 1e-10


@dataclass(frozen=True, eq=False)
class Round:
    """The `linear` problem about `path`, and its answer. If there is a `failure`, that only answers a relaxation."""

    linear: Problem
    answer: Answer
    path: Path
    scale: Array
    failure: str | None

    @cached_property
    def means(self) -> Path:
        linear, policy = self.linear, over_horizon(self.answer.policy, self.linear)
        x, closed = np.tile(linear.mu0, (linear.N + 1, 1)), linear.A + linear.B @ policy.K
        with np.errstate(all="ignore"):
            for k, push in enumerate(times(linear.B, policy.v) + linear.drift):
                x[k + 1] = closed[k] @ x[k] + push
        if not np.isfinite(x).all():
            raise SolverFailed("the means of its policy overflow float64")
        return Path(x, times(policy.K, x[:-1]) + policy.v)

    @cached_property
    def weights(self) -> Array:
        """The scale of each entry of a flattened path."""
        N, n = self.linear.N, self.linear.n
        return np.concatenate([np.tile(self.scale[:n], N + 1), np.tile(self.scale[n:], N)])

    @cached_property
    def residual(self) -> float:
        return self._distance(self.path)

    def _distance(self, path: Path) -> float:
        """How far the means are from a path, beyond the rounding of their size."""
        here, there = _flat(path), _flat(self.means)
        return float(((np.abs(there - here) - 8 * EPS * np.abs(here)) / self.weights).max().clip(0))

    def is_repeated_by(self, linear: Problem, path: Path) -> bool:
        """Whether `path` is the means, and `linear` about it is the problem that they came from. Then solving it would
        add nothing, as for linear dynamics."""
        if self._distance(path) > SETTLED:
            return False
        old, (x, u), means = self.linear, np.split(self.scale, [linear.n]), self.means
        if not all(np.array_equal(a.a, b.a) for a, b in zip(linear.constraints, old.constraints, strict=True)):
            return False
        after = times(linear.A, means.x[:-1]) + times(linear.B, means.u) + linear.drift
        changes = (linear.A - old.A) * x, (linear.B - old.B) * u, (after - means.x[1:])[..., None]
        variances = np.diagonal(old.W, axis1=1, axis2=2)[..., None]
        same_noise = np.abs(linear.W - old.W) <= _SAME * np.sqrt(variances * variances.mT)
        return bool(same_noise.all() and all((np.abs(change) <= _SAME * x[:, None]).all() for change in changes))


def _flat(path: Path) -> Array:
    return np.concatenate(path, axis=None)


def accelerated(history: list[Round]) -> Path:
    """Anderson's mixture of the recent rounds' means, whose residuals cancel best."""
    last = history[-1]
    if len(history) < 2:
        return last.means
    paths, means = np.array([_flat(each.path) for each in history]), np.array([_flat(each.means) for each in history])
    residuals = (means - paths) / last.weights
    mixture = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=_DEPENDENT)[0]
    aim = means[-1] - mixture @ np.diff(means, axis=0)
    # Against the plain step lies a fixed point that repels, such as the path that heads straight for an obstacle.
    if ((aim - paths[-1]) / last.weights) @ residuals[-1] <= 0:
        return last.means
    x, u = np.split(aim, [last.path.x.size])
    return Path(x.reshape(last.path.x.shape), u.reshape(last.path.u.shape))


def trusted(dynamics: Dynamics | None, last: Round, aim: Path) -> Path:
    """The longest step toward `aim`, by halving, at whose end the linearization is still near the truth."""
    if dynamics is None:
        return aim
    linear, trial, cause = last.linear, aim, None
    for _ in range(_HALVINGS):
        x, u = trial.x[:-1], trial.u
        try:
            error = dynamics.advance(x, u, np.arange(len(u))) - times(linear.A, x) - times(linear.B, u) - linear.drift
            if (np.abs(error).sum(axis=0) <= _TRUST * last.scale[: linear.n]).all():
                return trial
        except DynamicsError as outside:  # the step has left the function's domain
            cause = outside
        trial = Path(*((here + there) / 2 for here, there in zip(last.path, trial, strict=True)))
    raise cause or SolverFailed("the dynamics jump at its path, so no step away from it can be trusted")
