"""`evaluate`: everything that the judge can say about one policy."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..model.errors import InvalidProblem
from ..model.policy import Policy
from ..model.problem import Problem
from ..model.tolerances import DEFAULT
from ..model.validation import first_indefinite
from ..numerics.wide import Array
from .certificate import Certificate, certify, cost_scale
from .divergences import kl_over_controls, kl_over_states
from .moments import propagate


class Measures:
    """A policy's `cost`, `kl` and `landing_error`, its moments `mu` and `Sigma`, and its duality `gap`.

    `defect` says why the policy is no policy at all, if so; its measures are then infinite.
    """

    def __init__(self, problem: Problem, policy: Policy, accuracy: float, hints: Sequence[Array] = ()) -> None:
        policy = policy._over(problem.N, problem.n, problem.m)
        self._problem, self._policy, self._hints = problem, policy, hints
        with np.errstate(all="ignore"):
            self._moments = moments = propagate(problem, policy, accuracy)
            self.landing_error = moments.landing_error(problem.terminal == "at-most")
            self.defect = _defect(policy, self.landing_error)
            self.cost = moments.quadratic_cost
            self.kl: float | None = None
            if problem.epsilon:
                constant = problem.N * problem.m * np.log(2 * np.pi * np.e) / 2
                self.cost -= problem.epsilon * float(constant + np.linalg.slogdet(moments.noise_root)[1].sum())
                self.kl = np.inf if self.defect else kl_over_controls(problem, moments)
        if self.defect:
            self.cost = self.landing_error = np.inf

    @property
    def mu(self) -> Array:
        """The state's means for k = 0..N."""
        return self._moments.mu

    @cached_property
    def Sigma(self) -> Array:
        """The state's covariances for k = 0..N."""
        return self._moments.T @ self._moments.T.mT

    @cached_property
    def kl_states(self) -> float | None:
        """The divergence of the state paths alone. At most `kl`, and equal at an optimum with no W."""
        if self.kl is None or self.defect:
            return self.kl
        with np.errstate(all="ignore"):
            return kl_over_states(self._problem, self._policy, self._moments)

    @property
    def gap(self) -> float:
        """If the policy lands, its cost exceeds the optimum by at most this."""
        return self._certificate.gap if self._certificate else np.inf

    @cached_property
    def _certificate(self) -> Certificate | None:
        with np.errstate(all="ignore"):
            return None if self.defect else certify(self._problem, self._policy, self._moments, self._hints)

    @cached_property
    def _cost_scale(self) -> float:
        with np.errstate(all="ignore"):
            return cost_scale(self._problem, self._moments)

    def _lands(self, tolerance: float) -> bool:
        """Whether the policy lands, whichever way the judge's own rounding fell."""
        return self.landing_error + self._moments.rounding <= tolerance

    @property
    def _miss(self) -> str:
        """Why a side's policy does not land, in words."""
        return self.defect or f"its policy misses the target by {self.landing_error:.1e}"

    def _cost_shift(self, F: Array) -> float:
        """How much the miss changes the cost and the KL, relatively, where F prices the terminal covariance."""
        problem = self._problem
        L = np.linalg.cholesky(problem.SigmaN)
        shift = abs(float(np.sum(L.T @ F @ L * self._moments.excess))) / 2
        return shift / min(self._cost_scale, problem.epsilon * max(1.0, self.kl) if self.kl is not None else np.inf)

    def __repr__(self) -> str:
        return f"Measures(cost={self.cost!r}, kl={self.kl!r}, landing_error={self.landing_error:.1e})"


def _defect(policy: Policy, landing_error: float) -> str | None:
    try:
        np.linalg.cholesky(policy.V)
    except np.linalg.LinAlgError:
        if (k := first_indefinite(policy.V, strict=False)) is not None:
            return f"V is not a covariance at step {k}: it has a negative eigenvalue"
    return None if np.isfinite(landing_error) else "the state overflows float64"


def evaluate(problem: Problem, policy: Policy) -> Measures:
    """Measure a policy on a problem, from the policy alone."""
    if not isinstance(problem, Problem) or not isinstance(policy, Policy):
        raise InvalidProblem("evaluate takes a Problem and a Policy; for a Solution, pass its .policy.")
    return Measures(problem, policy, accuracy=DEFAULT.landing / 100)
