"""A point of the interior-point method, and how far it is from the optimum."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arithmetic import Floats
from .cheap import cached
from .kinds.base import Kind
from .means import Residuals
from .program import Program
from .sweep import Feedback, response_roots


def _worst(errors: list[float]) -> float:
    """A NaN counts as infinite."""
    return math.inf if math.isnan(sum(errors)) else max(errors, default=0.0)


class Iterate:
    """The means z and their costates, and each kind's multipliers and slacks.

    The policy is that of the kinds' weights, or None if nothing is random. `epsilon` is its entropy's weight.
    """

    def __init__(
        self,
        program: Program,
        kinds: Sequence[Kind],
        z: Floats,
        costates: Floats,
        policy: Feedback | None = None,
        epsilon: float = 0.0,
    ) -> None:
        self.program = program
        self.costates = costates
        self.policy = policy
        self.epsilon = epsilon
        self.law = program.law(z, policy, epsilon)
        self.equations = program.means.under(policy)
        self.state_roots = self.law.roots[:, : program.n, : program.n]
        self.kinds = [kind.measured(self.law) for kind in kinds]
        self.deviation = _worst([kind.deviation for kind in self.kinds])

        self.cones = [cone for kind in self.kinds for cone in kind.cones]
        self.degree = sum(cone.floor.size for cone in self.cones)
        # That of the Lagrangian's terms for the cones.
        self.rounding = sum(float(cone.floor.sum()) for cone in self.cones)
        self.gap = self.gap_after([None] * len(self.cones), 0.0)
        self.barrier = self.gap / self.degree if self.degree else epsilon

    def gap_after(self, steps: Sequence[Any], length: float) -> float:
        """The sum of z·s, without the part that rounding does not let a step remove."""
        pairs = zip(self.cones, steps, strict=True)
        return sum(float(np.maximum(x.gaps(step, length) - 2 * x.floor, 0).sum()) for x, step in pairs)

    def longest(self, steps: Sequence[Any]) -> float:
        """The step length at which the first cone is left."""
        fall = max([0.0, *(x.fall(step) for x, step in zip(self.cones, steps, strict=True))])
        return 1 / fall if fall else math.inf

    @cached
    def residuals(self) -> Residuals:
        return self.equations.residuals(self.law, self.costates, self.kinds)

    @cached
    def infeasibility(self) -> float:
        return _worst([self.residuals.error, *(kind.error for kind in self.kinds)])

    @cached
    def gramian(self) -> Floats:
        """A root of the policy's own Gramians."""
        return self.law.response if self.policy is None else response_roots(self.policy)
