"""Sampled paths of the true dynamics: moments and risks, each tested against what the linearization predicts.

A test assumes the prediction, under which every law is Gaussian. An interval assumes only the samples. So a heavy tail
widens an interval, but cannot hide a contradiction.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..judge import Assessment, Measures, as_controller, quietly
from ..model import LARGEST, Limit, Problem, Summarized, Summary, label, limits, output_matrix
from ..model.kinds import KINDS
from ..numerics import TINY, Array
from ..sampling.loop import Paths, simulate, values_at
from ..sampling.rates import NEGLIGIBLE, broken, rate
from ..sampling.sources import sources_for
from .dynamics import DynamicsError
from .judging import moments_at
from .loop import means_of
from .model import Linearizable, dynamics_in, finer, linear_part, system_of
from .obstacles import obstacles_of
from .planning import Planner

# Numbers in the paths, where nobody asked for a count.
_USUAL_POINTS = 20_000_000
# By default, as many paths as take about two seconds through a function that takes one point at a time.
_USUAL_SAMPLES = 4000
_FEWEST_SAMPLES = 200
_USUAL_CALLS = 200_000
_SHOWN = 3
# How often a true prediction is said to be contradicted, over all estimates together.
FALSE_ALARM = 1e-3
# Intervals hold the truth 95% of the time.
_Z = 1.959964


class Estimate(NamedTuple):
    """A `sampled` value with its 95% interval, beside the `predicted` one, which may be only an upper bound."""

    name: str
    sampled: float
    low: float
    high: float
    predicted: float
    p_value: float
    is_bound: bool = False
    minor: bool = False
    differs: bool = False

    def describe(self) -> str:
        # Enough digits to show the interval's width.
        digits = int(np.clip(2 + np.log10(abs(self.sampled) / (self.high - self.low + TINY) + 1), 3, 10))
        shown = (x if abs(x) > NEGLIGIBLE * (self.high - self.low) else 0 for x in self[1:5])
        sampled, low, high, predicted = (f"{x:.{digits}g}" for x in shown)
        return f"{sampled} ({low} to {high}), predicted {'at most ' * self.is_bound}{predicted}"


@quietly
def estimates(problem: Problem, measures: Measures, paths: Paths) -> tuple[Estimate, ...]:
    """Each moment at the end, and each constraint's worst step."""
    groups = [[each] for each in _terminal(problem, measures, paths)]
    for index, (constraint, report) in enumerate(zip(problem.constraints, measures.constraints, strict=True)):
        name = label(index, constraint)
        steps = limits([constraint], problem.N, problem.n, problem.m)
        if report.risk is None:
            groups.append([each for limit in steps for each in _on_the_way(name, limit, measures, paths)])
        else:
            groups.append(list(_risks(name, steps, report.risk, paths)))
    level = FALSE_ALARM / sum(map(len, groups))  # Bonferroni's
    tested = [[each._replace(differs=not each.p_value >= level) for each in group] for group in groups]
    return tuple(max(group, key=_weight) for group in tested)


def _weight(estimate: Estimate) -> tuple[bool, float, float]:
    """Of a constraint's steps, the one to report differs if any does, and has the largest risk."""
    is_risk = estimate.name.startswith("risk")
    return estimate.differs, estimate.sampled if is_risk else -estimate.p_value, estimate.predicted


def _terminal(problem: Problem, measures: Measures, paths: Paths) -> Iterator[Estimate]:
    E = output_matrix(problem)
    mu = measures.mu
    ends = paths.states[:, -1] @ E.T
    Sigma = E @ measures.Sigma[-1] @ E.T
    widest = np.sqrt(measures.Sigma.max(axis=0).diagonal())
    variances = Sigma.diagonal()
    floor = NEGLIGIBLE * np.abs(E) @ (np.ptp(mu, axis=0) + widest + NEGLIGIBLE * np.abs(mu[-1]))
    names = [f"x[{i}]" if problem.outputs is None else f"output {i}" for i in range(len(E))]
    if problem.state_names and problem.outputs is None:
        names = [name.partition(" (")[0] for name in problem.state_names]  # a variance is not in the state's unit
    yield from _moments("terminal ", names, ends, E @ mu[-1], variances, floor)
    for i, j in combinations(np.flatnonzero(variances > floor**2), 2):
        predicted = Sigma[i, j] / np.sqrt(variances[i] * variances[j])
        yield _correlation(f"terminal correlation of {names[i]} and {names[j]}", ends[:, [i, j]], predicted)


def _on_the_way(name: str, limit: Limit, measures: Measures, paths: Paths) -> Iterator[Estimate]:
    """For a constraint on the moments, which no single path can break."""
    z = values_at(limit, paths)
    mean, Sigma = moments_at(limit, measures)
    travel = np.ptp((measures.input_mu if limit.on_input else measures.mu) @ limit.rows.T, axis=0)
    names = [f"row {i} of {name} at step {limit.step}" for i in range(len(mean))]
    return _moments("", names, z, mean, Sigma.diagonal(), NEGLIGIBLE * (np.abs(z).max(axis=0) + travel + NEGLIGIBLE))


def _moments(when: str, names: list[str], z: Array, mu: Array, sigma2: Array, floor: Array) -> Iterator[Estimate]:
    """The mean of each column of z against `mu`, and then its variance against `sigma2`. Below `floor`, a standard
    deviation counts as none."""
    from scipy.special import chdtr, chdtrc, ndtr

    count = len(z)
    mean = z.mean(axis=0)
    variance = z.var(axis=0, ddof=1)
    half = _Z * np.sqrt(variance / count)
    score = (mean - mu) / (np.sqrt(sigma2 / count) + floor + TINY)
    # The variance's interval is on a log scale, with the samples' own kurtosis.
    factor = np.exp(_Z * np.square(z - mean).std(axis=0) / (variance + TINY) / count**0.5)
    statistic = (count - 1) * (variance + floor**2 + TINY) / (sigma2 + floor**2 + TINY)
    tail = np.minimum(chdtrc(count - 1, statistic), chdtr(count - 1, statistic))
    for moment, columns in (
        ("mean", [mean, mean - half, mean + half, mu, 2 * ndtr(-abs(score))]),
        ("variance", [variance, variance / factor, variance * factor, sigma2, 2 * tail]),
    ):
        for name, row in zip(names, np.transpose(columns).tolist(), strict=True):
            yield Estimate(f"{when}{moment} of {name}", *row)


def _correlation(name: str, pairs: Array, predicted: float) -> Estimate:
    """By Fisher's transform, which is sharp along a thin direction too. Its interval is that of Gaussian samples."""
    found = float(np.ravel(np.corrcoef(pairs.T))[1])
    error = (len(pairs) - 3) ** -0.5
    z, expected = np.arctanh(np.clip([found, predicted], NEGLIGIBLE - 1, 1 - NEGLIGIBLE))
    low, high = np.tanh([z - _Z * error, z + _Z * error]).tolist()
    return Estimate(name, found, low, high, float(predicted), math.erfc(abs(z - expected) / error / 2**0.5), minor=True)


def _risks(name: str, steps: Sequence[Limit], risks: Array, paths: Paths) -> Iterator[Estimate]:
    """By the exact binomial test. A prediction is only a bound where it is a sum over faces or an obstacle's wall's;
    and where there is no variance, since rounding then decides it."""
    from scipy.special import bdtr, bdtrc

    events = {f"at step {x.step}": (broken(x, paths), risk) for x, risk in zip(steps, risks, strict=True)}
    if is_shared := KINDS[steps[0].kind].quantile is None:  # one risk for all its steps
        events = {"over all its steps": (np.any([each for each, _ in events.values()], axis=0), risks.sum())}
    for limit, (when, (crossed, risk)) in zip(steps, events.items(), strict=False):
        z = values_at(limit, paths)
        hits = int(crossed.sum())
        count = len(crossed)
        is_bound = is_shared or KINDS[limit.kind].outer or bool(z.std(axis=0).max() <= NEGLIGIBLE * np.abs(z).max())
        above = float(bdtrc(hits - 1, count, min(risk, 1.0))) if hits else 1.0
        p_value = above if is_bound else 2 * min(above, float(bdtr(hits, count, risk)))
        yield Estimate(f"risk of {name} {when}", *rate(crossed), float(risk), p_value, is_bound)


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
    return replace(found, estimates=estimates(linear_part(problem), Measures(judged), paths))


def _cautions(problem: Linearizable, judged: Assessment) -> tuple[str, ...]:
    """What happens between the steps, where neither the judge nor the samples look."""
    cuts = filter(None, (each.cut(judged.path.mu) for each in obstacles_of(linear_part(problem))))
    or_guess = ", or give a guess" if (dynamics := dynamics_in(problem)) else ""
    found = [f"{cut}, which holds only at the steps: take more steps{or_guess}" for cut in cuts]
    if dynamics and (more := finer(problem)):
        # The linearization, plus the change that more substeps make to it. A few digits of that change are enough.
        (J, drift), (finer_J, finer_drift) = (Planner(each).slopes(means_of(judged)) for each in (problem, more))
        linear = judged.problem
        shift = np.nan_to_num(finer_drift - drift, nan=LARGEST**0.5)
        A, B = np.dsplit(finer_J - J, [linear.n])
        truth = Assessment(linear.replace(A=linear.A + A, B=linear.B + B, drift=linear.drift + shift), judged.policy)
        further = max(truth.landing_error - judged.landing_error, truth.violation - judged.violation)
        moved = abs(truth.cost - judged.cost) / (judged.cost_scale + TINY)
        if further > judged.tolerances.landing or moved > judged.tolerances.cost:
            missed = f"it misses the target or a constraint by a further {further:.0e}, and " * bool(further > 0)
            found.append(
                f"this holds for {dynamics.substeps} substeps only: on the ODE itself {missed}its cost differs by "
                f"{moved:.0e}"
            )
    return tuple(found)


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
