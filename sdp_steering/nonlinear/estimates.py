"""Sampled moments and risks with their intervals, each tested against what the linearization predicts.

A test assumes the prediction, under which every law is Gaussian. An interval assumes only the samples. So a heavy tail
widens an interval, but cannot hide a contradiction.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..judge import Measures
from ..model import Limit, Problem, label, limits, output_matrix
from ..model.kinds import KINDS
from ..numerics import TINY, Array
from ..sampling.loop import Paths, values_at
from ..sampling.rates import NEGLIGIBLE, broken, rate
from .judging import moments_at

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


def estimates(problem: Problem, measures: Measures, paths: Paths) -> tuple[Estimate, ...]:
    """Each moment at the end, and each constraint's worst step."""
    groups = [[each] for each in _terminal(problem, measures, paths)]
    for index, (constraint, report) in enumerate(zip(problem.constraints, measures.constraints, strict=True)):
        name, steps = label(index, constraint), limits([constraint], problem.N, problem.n, problem.m)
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
    E, mu = output_matrix(problem), measures.mu
    ends, Sigma = paths.states[:, -1] @ E.T, E @ measures.Sigma[-1] @ E.T
    widest, variances = np.sqrt(measures.Sigma.max(axis=0).diagonal()), Sigma.diagonal()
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
    z, (mean, Sigma) = values_at(limit, paths), moments_at(limit, measures)
    travel = np.ptp((measures.input_mu if limit.on_input else measures.mu) @ limit.rows.T, axis=0)
    names = [f"row {i} of {name} at step {limit.step}" for i in range(len(mean))]
    return _moments("", names, z, mean, Sigma.diagonal(), NEGLIGIBLE * (np.abs(z).max(axis=0) + travel + NEGLIGIBLE))


def _moments(when: str, names: list[str], z: Array, mu: Array, sigma2: Array, floor: Array) -> Iterator[Estimate]:
    """The mean of each column of z against `mu`, and then its variance against `sigma2`. Below `floor`, a standard
    deviation counts as none."""
    from scipy.special import chdtr, chdtrc, ndtr

    count, mean, variance = len(z), z.mean(axis=0), z.var(axis=0, ddof=1)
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
    found, error = float(np.ravel(np.corrcoef(pairs.T))[1]), (len(pairs) - 3) ** -0.5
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
        z, hits, count = values_at(limit, paths), int(crossed.sum()), len(crossed)
        is_bound = is_shared or KINDS[limit.kind].outer or bool(z.std(axis=0).max() <= NEGLIGIBLE * np.abs(z).max())
        above = float(bdtrc(hits - 1, count, min(risk, 1.0))) if hits else 1.0
        p_value = above if is_bound else 2 * min(above, float(bdtr(hits, count, risk)))
        yield Estimate(f"risk of {name} {when}", *rate(crossed), float(risk), p_value, is_bound)
