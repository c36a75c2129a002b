"""Sampled moments and risks with their intervals, each tested against what the linearization predicts.

A test assumes the prediction, under which every law is Gaussian. An interval assumes only the samples. So a heavy tail
widens an interval, but cannot hide a contradiction.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..judge.measures import Measures
from ..model.constraints import Limit, label, limits
from ..model.kinds import KINDS
from ..model.views import output_matrix
from ..numerics.arrays import TINY, Array
from ..sampling.loop import Paths
from ..sampling.rates import broken, rate
from .model import Linearizable, linear_part

# How often a true prediction is said to be contradicted, over all estimates together.
FALSE_ALARM = 1e-3
# Intervals hold the truth 95% of the time.
_Z = 1.959964
# A spread below this share of the state's range is the accuracy of the landing, and counts as none.
_NO_SPREAD = 1e-7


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
        shown = (x if abs(x) > _NO_SPREAD * (self.high - self.low) else 0 for x in self[1:5])
        sampled, low, high, predicted = (f"{x:.{digits}g}" for x in shown)
        return f"{sampled} ({low} to {high}), predicted {'at most ' * self.is_bound}{predicted}"


def estimates(problem: Linearizable, measures: Measures, paths: Paths) -> tuple[Estimate, ...]:
    part = linear_part(problem)
    groups = [[each] for each in _terminal(problem, measures, paths)]
    for index, (constraint, report) in enumerate(zip(part.constraints, measures.constraints, strict=True)):
        own = limits([constraint], part.N, part.n, part.m)
        test = _moments(own, measures, paths) if report.risk is None else _risks(own, report.risk, paths)
        groups.append([each._replace(name=each.name.replace("{}", label(index, constraint), 1)) for each in test])
    level = FALSE_ALARM / sum(map(len, groups))  # Bonferroni's
    tested = [[each._replace(differs=not each.p_value >= level) for each in group] for group in groups]
    return tuple(max(group, key=_weight) for group in tested)


def _weight(estimate: Estimate) -> tuple[bool, float, float]:
    """Of a constraint's steps, the one to report differs if any does, and has the largest risk."""
    is_risk = estimate.name.startswith("risk")
    return estimate.differs, estimate.sampled if is_risk else -estimate.p_value, estimate.predicted


def _terminal(problem: Linearizable, measures: Measures, paths: Paths) -> Iterator[Estimate]:
    part = linear_part(problem)
    E, ends = output_matrix(part), paths.states[:, -1] @ output_matrix(part).T
    mean, Sigma = E @ measures.mu[-1], E @ measures.Sigma[-1] @ E.T
    widest = np.sqrt(np.diagonal(measures.Sigma, axis1=1, axis2=2).max(axis=0))
    floor = _NO_SPREAD * np.abs(E) @ (np.ptp(measures.mu, axis=0) + widest + _NO_SPREAD * np.abs(measures.mu[-1]))
    names = [f"x[{i}]" if part.outputs is None else f"output {i}" for i in range(len(E))]
    if part.state_names and part.outputs is None:
        names = [name.partition(" (")[0] for name in part.state_names]  # a variance is not in the state's unit
    variances = np.diagonal(Sigma)
    for i, name in enumerate(names):
        yield _mean(f"terminal mean of {name}", ends[:, i], mean[i], variances[i], floor[i])
    for i, name in enumerate(names):
        yield _variance(f"terminal variance of {name}", ends[:, i], variances[i], floor[i])
    spread = np.flatnonzero(variances > floor**2).tolist()
    for i, j in combinations(spread, 2):
        predicted = Sigma[i, j] / np.sqrt(variances[i] * variances[j])
        yield _correlation(f"terminal correlation of {names[i]} and {names[j]}", ends[:, [i, j]], predicted)


def _two_sided(z: float) -> float:
    from scipy.special import ndtr

    return float(2 * ndtr(-abs(z)))


def _mean(name: str, z: Array, predicted: float, variance: float, floor: float) -> Estimate:
    mean, half = float(z.mean()), _Z * float(z.std(ddof=1)) / len(z) ** 0.5
    score = (mean - predicted) / (np.sqrt(variance / len(z)) + floor + TINY)
    return Estimate(name, mean, mean - half, mean + half, float(predicted), _two_sided(score))


def _variance(name: str, z: Array, predicted: float, floor: float) -> Estimate:
    from scipy.special import chdtr, chdtrc

    variance, degrees = float(z.var(ddof=1)), len(z) - 1
    # On a log scale, with the samples' own kurtosis.
    factor = float(np.exp(_Z * np.square(z - z.mean()).std() / (variance + TINY) / len(z) ** 0.5))
    statistic = degrees * (variance + floor**2 + TINY) / (predicted + floor**2 + TINY)
    p_value = 2 * float(min(chdtrc(degrees, statistic), chdtr(degrees, statistic)))
    return Estimate(name, variance, variance / factor, variance * factor, float(predicted), p_value)


def _correlation(name: str, pairs: Array, predicted: float) -> Estimate:
    """By Fisher's transform, which is sharp along a thin direction too. Its interval is that of Gaussian samples."""
    found, error = float(np.ravel(np.corrcoef(pairs.T))[1]), (len(pairs) - 3) ** -0.5
    z, expected = np.arctanh(np.clip([found, predicted], _NO_SPREAD - 1, 1 - _NO_SPREAD))
    low, high = np.tanh([z - _Z * error, z + _Z * error]).tolist()
    return Estimate(name, found, low, high, float(predicted), _two_sided((z - expected) / error), minor=True)


def _risks(steps: Sequence[Limit], risks: Array, paths: Paths) -> Iterator[Estimate]:
    """By the exact binomial test. A prediction is only a bound where it is a sum over faces or an obstacle's wall's;
    and where there is no spread, since rounding then decides it."""
    from scipy.special import bdtr, bdtrc

    events = {f"at step {x.step}": (broken(x, paths), risk) for x, risk in zip(steps, risks, strict=True)}
    if is_shared := KINDS[steps[0].kind].quantile is None:  # one risk for all its steps
        events = {"over all its steps": (np.any([each for each, _ in events.values()], axis=0), risks.sum())}
    for limit, (when, (crossed, risk)) in zip(steps, events.items(), strict=False):
        z, hits, count = _seen(limit, paths), int(crossed.sum()), len(crossed)
        is_bound = is_shared or KINDS[limit.kind].outer or bool(z.std(axis=0).max() <= _NO_SPREAD * np.abs(z).max())
        above = float(bdtrc(hits - 1, count, min(risk, 1.0))) if hits else 1.0
        p_value = above if is_bound else 2 * min(above, float(bdtr(hits, count, risk)))
        yield Estimate(f"risk of {{}} {when}", *rate(crossed), float(risk), p_value, is_bound)


def _moments(steps: Sequence[Limit], measures: Measures, paths: Paths) -> Iterator[Estimate]:
    """For a constraint on the moments, which no single path can break."""
    for limit in steps:
        mu, Sigma = (measures.input_mu, measures.input_Sigma) if limit.on_input else (measures.mu, measures.Sigma)
        for index, (row, z) in enumerate(zip(limit.rows, _seen(limit, paths).T, strict=True)):
            where, variance = f"of row {index} of {{}} at step {limit.step}", row @ Sigma[limit.step] @ row
            floor = _NO_SPREAD * (np.abs(z).max() + np.ptp(mu @ row) + _NO_SPREAD)
            yield _mean(f"mean {where}", z, row @ mu[limit.step], variance, floor)
            yield _variance(f"variance {where}", z, variance, floor)


def _seen(limit: Limit, paths: Paths) -> Array:
    return (paths.inputs if limit.on_input else paths.states)[:, limit.step] @ limit.rows.T
