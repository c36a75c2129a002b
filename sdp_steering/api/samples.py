"""What `simulate` returns."""

from functools import cached_property
from typing import Any

import numpy as np

from ..judge import Moments, entropy_cost, parts_of
from ..mixtures.problem import MixtureProblem
from ..model import InvalidProblem, over_horizon
from ..nonlinear.model import linear_part
from ..sampling.loop import Paths
from ..sampling.rates import TAIL, Interval, Violations, violations

# The jackknife leaves out each of this many groups of paths in turn.
_GROUPS = 30


class Samples(Paths):
    """`states` is (samples, N+1, n) and `inputs` is (samples, N, m). It unpacks as those two."""

    problem: Any
    policy: Any

    @cached_property
    def violations(self) -> tuple[Violations | None, ...]:
        """For each constraint, how often it is broken. None for a waypoint or a tube, which no one path can break."""
        return tuple(violations(self.problem, self))

    @cached_property
    def cost(self) -> Interval:
        """The problem's cost at the sampled moments, with the jackknife's interval. The entropy is the policy's own."""
        from scipy.special import stdtrit

        problem = linear_part(self.problem)
        laws = [(1.0, self.policy)]
        if isinstance(self.problem, MixtureProblem):
            if self.problem.given.keys() & {"mean_Q", "mean_R", "fuel_weight", "QN", "weight"}:
                raise InvalidProblem("This cost depends on each pair's own moments, which samples mix. Use evaluate.")
            problem = self.problem.pair(0, 0)
            laws = [(self.policy.plan[pair], law) for pair, law in self.policy.policies.items()]
        entropy = sum(mass * entropy_cost(self.problem.epsilon, over_horizon(law, problem)) for mass, law in laws)

        def cost(kept: Any) -> float:
            x = self.states[kept]
            u = self.inputs[kept]
            mu = x.mean(axis=0)
            input_mu = u.mean(axis=0)
            X, U = (np.ascontiguousarray(z.transpose(1, 2, 0)) / np.sqrt(len(x)) for z in (x - mu, u - input_mu))
            moments = Moments(mu, X @ X.mT, input_mu, U @ U.mT, X[:-1] @ U.mT)
            return sum(part.total for part in parts_of(problem, moments))

        groups = np.arange(len(self.states)) % _GROUPS
        count = int(groups.max()) + 1
        whole = cost(groups >= 0) + entropy
        half = np.inf
        if count > 2:
            error = np.std([cost(groups != group) for group in range(count)]) * np.sqrt(count - 1)
            half = float(error * stdtrit(count - 1, 1 - TAIL))
        return Interval(whole, whole - half, whole + half)
