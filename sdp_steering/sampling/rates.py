"""How often sampled paths break each constraint, with intervals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..model import Limit, label, limits
from ..model.kinds import KINDS
from ..numerics import Mask, lengths
from .loop import Paths, values_at

# Intervals hold the truth 95% of the time.
TAIL = 0.025
# A standard deviation below this share of a value is the accuracy of the solution, and counts as none.
NEGLIGIBLE = 1e-7


class Interval(NamedTuple):
    """An estimate from samples, and the ends of its 95% confidence interval."""

    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.estimate:.4g} ({self.low:.4g} to {self.high:.4g})"


class Violations(NamedTuple):
    """The share of paths that break one constraint: `by_step` for each step at which it holds, and `ever`.

    `nominal` has the risk that the constraint states at each step, which is NaN for a margin in sigmas.
    """

    name: str
    by_step: dict[int, Interval]
    ever: Interval
    nominal: dict[int, float]

    @property
    def worst(self) -> Interval:
        """At the step where the most paths break it."""
        return max(self.by_step.values())

    def __str__(self) -> str:
        step = max(self.by_step, key=self.by_step.__getitem__)
        nominal = f", where the nominal risk is {risk:.3g}" if (risk := self.nominal[step]) > 0 else ""
        return f"the sampled risk is highest at step {step}, {self.worst}{nominal}; over all steps it is {self.ever}"


def rate(events: Mask) -> Interval:
    """With Clopper and Pearson's exact interval."""
    from scipy.special import betaincinv

    hits = int(events.sum())
    count = len(events)
    low = float(betaincinv(hits, count - hits + 1, TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, count - hits, 1 - TAIL)) if hits < count else 1.0
    return Interval(hits / count, low, high)


def broken(limit: Limit, paths: Paths) -> Mask:
    """Which paths are outside the limit's ball or polytope, or inside it if it is an obstacle."""
    z = values_at(limit, paths)
    # A path that rides a limit with no variance crosses it by rounding, which is no crossing.
    rounding = NEGLIGIBLE * (z.std(axis=0) + 1e-2 * np.abs(z).max(axis=0))
    side = -1 if KINDS[limit.kind].outer else 1
    if limit.radius:
        beyond = lengths(z - limit.bound) - limit.radius - side * rounding.max()
    else:
        beyond = (z - limit.bound - side * rounding).max(axis=1)
    return np.asarray(side * beyond > 0)


def violations(problem: Any, paths: Paths) -> Iterator[Violations | None]:
    """For each constraint of any class of problem. None for one on the moments, which no single path can break."""
    for index, constraint in enumerate(problem.constraints):
        if constraint.risk is None and constraint.sigmas is None:
            yield None
            continue
        each = limits([constraint], problem.N, problem.n, problem.m)
        events = {limit.step: broken(limit, paths) for limit in each}
        by_step = {step: rate(events[step]) for step in events}
        ever = rate(np.any([*events.values()], axis=0))
        yield Violations(label(index, constraint), by_step, ever, {limit.step: limit.risk for limit in each})
