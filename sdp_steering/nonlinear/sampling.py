"""Sampled paths of the true dynamics, and how they compare with what the linearization predicts."""

from dataclasses import dataclass, replace

import numpy as np

from ..judge import Assessment, Measures, as_controller
from ..model import LARGEST, Problem, Summarized, Summary
from ..numerics import TINY
from ..sampling.loop import simulate
from ..sampling.sources import sources_for
from .dynamics import DynamicsError
from .estimates import Estimate, estimates
from .loop import means_of
from .model import Linearizable, dynamics_in, finer, linear_part, system_of
from .obstacles import obstacles_of
from .planning import Planner

# Numbers in the paths, where nobody asked for a count.
_USUAL_POINTS = 20_000_000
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
    def _outcome(self) -> str:
        if not self.count:
            return "no paths were sampled"
        verb = "contradict" if self.contradicts else "do not contradict"
        return self.trouble or f"{self.count:,} sampled paths of the true dynamics {verb} the linearization"

    @property
    def finding(self) -> str:
        """The outcome, with the estimates that differ most clearly."""
        found = sorted((each for each in self.estimates if each.differs), key=lambda each: each.p_value)
        told = "; ".join(f"{each.name} is {each.describe()}" for each in found[:_SHOWN])
        more = f"; and {len(found) - _SHOWN} more" * (len(found) > _SHOWN)
        return f"{self._outcome}: {told}{more}" if found else self._outcome

    def lines(self) -> list[tuple[str, str]]:
        """The outcome, and each estimate but for the correlations that are as predicted."""
        return [
            *(("caution", text) for text in self.cautions),
            ("sampling", self._outcome),
            *((x.name, x.describe() + " DIFFERS" * x.differs) for x in self.estimates if x.differs or not x.minor),
        ]

    @property
    def warning(self) -> str:
        """What a verdict's reason must add, if anything."""
        told = [*[self.finding] * self.contradicts, *self.cautions]
        return "but " + "; ".join(told) if told else ""

    def _summary(self) -> Summary:
        return "Sampling", [*self.lines()]


def sampled(problem: Linearizable, judged: Assessment) -> Sampling | None:
    """None if the policy is no policy; or if the problem asks for no samples, and there is no caution either."""
    if judged.defect:
        return None
    count = _count(problem)
    found = Sampling(count, cautions=_cautions(problem, judged))
    if not count:
        return found if found.cautions else None
    try:
        paths = simulate(
            system_of(problem), as_controller(judged.policy, judged.problem), sources_for(problem, count, 0)
        )
    except DynamicsError as error:
        return replace(found, trouble=f"a sampled path of the true dynamics breaks down: {error}".rstrip("."))
    with np.errstate(all="ignore"):
        return replace(found, estimates=estimates(linear_part(problem), Measures(judged), paths))


def _cautions(problem: Linearizable, judged: Assessment) -> tuple[str, ...]:
    """What happens between the steps, where neither the judge nor the samples look."""
    cuts = filter(None, (each.cut(Measures(judged).mu) for each in obstacles_of(linear_part(problem))))
    or_guess = ", or give a guess" if (dynamics := dynamics_in(problem)) else ""
    found = [f"{cut}, which holds only at the steps: take more steps{or_guess}" for cut in cuts]
    if dynamics and (more := finer(problem)):
        truth = Assessment(_refined(problem, more, judged), judged.policy)
        further = max(truth.landing_error - judged.landing_error, truth.violation - judged.violation)
        moved = abs(truth.cost - judged.cost) / (judged.cost_scale + TINY)
        if further > judged.tolerances.landing or moved > judged.tolerances.cost:
            missed = f"it misses the target or a constraint by a further {further:.0e}, and " * bool(further > 0)
            found.append(
                f"this holds for {dynamics.substeps} substeps only: on the ODE itself {missed}its cost differs by "
                f"{moved:.0e}"
            )
    return tuple(found)


def _refined(problem: Linearizable, more: Linearizable, judged: Assessment) -> Problem:
    """The linearization, plus the change that more substeps make to it. A few digits of that change are enough."""
    (J, drift), (finer_J, finer_drift) = (Planner(each).slopes(means_of(judged)) for each in (problem, more))
    linear, shift = judged.problem, np.nan_to_num(finer_drift - drift, nan=LARGEST**0.5)
    A, B = np.split(finer_J - J, [linear.n], axis=2)
    return linear.replace(A=linear.A + A, B=linear.B + B, drift=linear.drift + shift)


def _count(problem: Linearizable) -> int:
    if (asked := getattr(problem, "samples", None)) is not None:
        return int(asked)
    dynamics = dynamics_in(problem)
    count = min(_USUAL_SAMPLES, _USUAL_POINTS // (problem.N * (problem.n + problem.m)))
    if dynamics and not dynamics.function.vectorized:
        count = min(count, _USUAL_CALLS // (problem.N * (4 * dynamics.substeps if dynamics.dt else 1)))
    if dynamics and dynamics.W:
        count = min(count, _USUAL_CALLS // (4 * problem.N))
    return max(count, _FEWEST_SAMPLES)
