"""The table of constraints, and their values under a policy. A kind or a key that it lacks is refused."""

from functools import cached_property

import numpy as np

from ...model import DEFAULT, Constraint, Multipliers, Policy, Problem, SolverFailed, Tolerances, first_indefinite
from ...numerics import FLOAT_BITS, Reals, lift, lower
from ..facts.moments import Moments
from ..facts.rows import Course
from .base import ConstraintValue, DualEstimate
from .joint import Joint
from .norm import Fuel, Norm
from .targets import target_of
from .tube import Tube
from .wall import Wall
from .waypoint import Waypoint

KINDS: dict[str, type[ConstraintValue]] = {
    "mean": Waypoint,
    "covariance": Tube,
    "chance": Wall,
    "norm": Norm,
    "joint": Joint,
}
_COMMON_KEYS = ("kind", "on", "steps", "name")


def check_known(problem: Problem) -> None:
    for constraint in problem.constraints:
        if (kind := KINDS.get(constraint.kind)) is None:
            raise SolverFailed(f'the judge does not know constraints of the kind "{constraint.kind}"')
        for key, value in vars(constraint).items():
            if value is not None and key not in _COMMON_KEYS + kind.keys:
                raise SolverFailed(f'the judge does not know the key {key} of a "{constraint.kind}" constraint')


class Case(Moments):
    """A policy's moments with the value of each constraint, and then of the fuel if it has a weight.

    `estimate` holds the multipliers that come with the policy. `defect` says why it is no policy at all, if so.
    """

    estimate: Multipliers | None = None

    def __init__(self, problem: Problem, policy: Policy, tolerances: Tolerances, exactly: bool = False) -> None:
        super().__init__(problem, policy, tolerances, exactly)
        self.defect = self._defect()
        self.constraint_values = list[ConstraintValue]()
        kinds = [(KINDS[given.kind], given) for given in problem.constraints]
        if problem.fuel_weight:
            kinds.append((Fuel, Constraint("norm", "input", radius=np.inf, risk=problem.fuel_risk)))
        if kinds and not self.defect:
            course = Course(self)
            self.constraint_values = [kind(course, given, source) for source, (kind, given) in enumerate(kinds)]
        # What they add to the cost of the means and of the covariances.
        self.fuel_costs = [sum(own.costs[part] for own in self.constraint_values) for part in (0, 1)]

    def _defect(self) -> str | None:
        try:
            np.linalg.cholesky(self.policy.V)
        except np.linalg.LinAlgError:
            if (k := first_indefinite(self.policy.V, strict=False)) is not None:
                return f"V is not a covariance at step {k}: it has a negative eigenvalue"
        return None if np.isfinite(self.landing_error) else "the state overflows float64"

    def terminal_multiplier(self, bits: int = FLOAT_BITS) -> Reals | None:
        """The estimate's F, whitened."""
        if not self.estimate or self.estimate.terminal is None:
            return None
        L = target_of(self.problem, bits).L
        return L.T @ lift(self.estimate.terminal, bits) @ L

    def complementary_multiplier(self) -> Reals | None:
        """The same, without its part on the axes that this policy leaves slack."""
        F = self.terminal_multiplier()
        return None if F is None else self.target.complementary(F, self.spread.excess, DEFAULT.policy)

    @cached_property
    def estimates(self) -> list[tuple[ConstraintValue, DualEstimate | None]]:
        """Each constraint with its part of the estimate. What does not fit the problem is left out."""
        given, values = self.estimate, self.constraint_values
        if not (given and len(given.limits) == len(given.variances) == sum(len(own.steps) for own in values)):
            return [(own, None) for own in values]
        found = []
        risks = iter(given.risks)
        end = 0
        for own in values:
            first = end
            end = end + len(own.steps)
            risk = next(risks, 0.0) if own.has_risk_multiplier else 0.0
            part = DualEstimate(lower(given.limits[first:end]), lower(given.variances[first:end]), risk)
            found.append((own, part if np.isfinite(np.concatenate(part, axis=None)).all() else None))
        return found
