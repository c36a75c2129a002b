"""What is known of one problem's optimum, pooled from every source.

For any multipliers y and any feasible policy π, g(y) ≤ optimum ≤ cost(π). It does not matter who found y or π.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..model import Tolerances
from .assessment import Assessment, doubt, loosened
from .differences import Differences, differences
from .facts.plant import is_coupled


@dataclass(frozen=True, eq=False)
class Evidence:
    """`solved` holds the answers of the two independent solvers, `given` all other policies, and `refereed` the
    optimum in high precision. Each comes with whatever multipliers its author had."""

    tolerances: Tolerances
    solved: Sequence[Assessment] = ()
    given: Sequence[Assessment] = ()
    refereed: Assessment | None = None
    _certified: dict[Assessment, Assessment | None] = field(default_factory=dict, init=False)
    _apart: dict[Assessment, Differences] = field(default_factory=dict, init=False)

    @property
    def policies(self) -> list[Assessment]:
        return [policy for policy in (self.refereed, *self.solved, *self.given) if policy]

    def certified(self, policy: Assessment) -> Assessment | None:
        """The policy with multipliers from the pool that certify it, if there are any. None is best for all."""
        if policy not in self._certified:
            # In the plain case the judge fits multipliers of its own, which no other policy's could better.
            pool = self.policies if is_coupled(policy.problem) else []
            others = [other.estimate for other in pool if other is not policy and other.estimate]
            is_sound = policy.is_feasible and np.isfinite(policy.cost)
            trials = map(policy.with_multipliers, (policy.estimate, *others) if is_sound else ())
            self._certified[policy] = next(filter(self._certifies, trials), None)
        return self._certified[policy]

    def _certifies(self, trial: Assessment) -> bool:
        # The referee has solved the optimality conditions, which float64 multipliers may be too coarse to show. It
        # shares the convention for ε = 0 with both solvers, so it must still close the duality gap.
        return not doubt(trial, by_cost_alone=trial is self.refereed) and not trial.oversensitivity()

    @cached_property
    def optimum(self) -> Assessment | None:
        """The certified policy that the others are measured by. Of several local optima, the cheapest."""
        best = None
        for policy in self.policies:
            if best and (best.optimality == "global" or not self.is_cheaper(policy.cost, best)):
                continue
            if policy.tolerances == self.tolerances:
                best = self.certified(policy) or best
        # A certificate that a feasible policy contradicts is not believed.
        if best and best.optimality == "global":
            for policy in self.policies:
                if self.is_cheaper(policy.cost, best) and self.is_cheaper(policy.upper_bound, best):
                    return None
        return best

    def is_cheaper(self, cost: float, than: Assessment) -> bool:
        return cost < than.cost - than.tolerances.cost * than.cost_scale

    def apart(self, policy: Assessment) -> Differences | None:
        """How far a policy is from `optimum`."""
        if self.optimum and policy not in self._apart:
            self._apart[policy] = differences(self.optimum, policy, self.optimum.sizes_as_optimum)
        return self._apart.get(policy)

    @property
    def is_refereed(self) -> bool:
        return bool(self.optimum and self.refereed and self.optimum.policy is self.refereed.policy)

    @cached_property
    def is_confirmed(self) -> bool:
        """Whether `optimum` is the optimal policy, and not only one of the optimal cost.

        Constraints can leave the optimum so flat that a certified policy is off. The referee settles that, and so do
        two independent solvers that match.
        """
        if not self.optimum:
            return False
        if not is_coupled(self.optimum.problem) or self.is_refereed:
            return True
        return sum(not apart.beyond(self.tolerances) for apart in map(self.apart, self.solved) if apart) > 1

    @cached_property
    def cost_bounds(self) -> tuple[float, float]:
        """On the optimal cost. An end that is not known is infinite, and a local optimum gives no lower one."""
        optimum = self.optimum
        lower = max((policy.lower_bound for policy in ([optimum] if optimum else self.policies)), default=-np.inf)
        upper = optimum.upper_bound if optimum else np.inf
        if not (optimum and optimum.optimality == "global"):
            upper = min([upper, *(policy.upper_bound for policy in self.policies if policy.cost < upper)])
        return (lower, upper) if lower <= upper else (-np.inf, np.inf)

    def loosened(self, factor: float) -> "Evidence":
        """The same policies and multipliers, at tolerances that are this many times as wide."""
        solved, given = ([policy.loosened(factor) for policy in part] for part in (self.solved, self.given))
        refereed = self.refereed and self.refereed.loosened(factor)
        return Evidence(loosened(self.tolerances, factor), solved, given, refereed)
