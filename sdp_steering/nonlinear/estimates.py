"""Sampled moments and risks with their intervals, each tested against what the linearization predicts.

A test assumes the prediction, under which every law is Gaussian. An interval assumes only the samples. So a heavy tail
widens an interval, but cannot hide a contradiction.
"""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..judge.measures import Measures
from ..model.constraints import Limit, label, limits
from ..model.views import output_matrix
from ..numerics.arrays import TINY, Array
from ..sampling.loop import Paths
from .model import Settling, linear_part

# How often a true prediction is said to be contradicted, over all estimates together.
FALSE_ALARM = 1e-3
# Intervals hold the truth 95% of the time.
_TAIL, _Z = 0.025, 1.959964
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


def estimates(problem: Settling, measures: Measures, paths: Paths) -> tuple[Estimate, ...]:
    part = linear_part(problem)
    groups = [[each] for each in _terminal(problem, measures, paths)]
    listed = limits(part.constraints, part.N, part.n, part.m)
    for index, (constraint, report) in enumerate(zip(part.constraints, measures.constraints, strict=True)):
        own = [limit for limit in listed if limit.source == index]
        seen: list[Array] = [(paths.inputs if x.on_input else paths.states)[:, x.step] @ x.rows.T for x in own]
        groups.append(list(_KINDS[constraint.kind](label(index, constraint), own, seen, report.risk)))
    level = FALSE_ALARM / sum(map(len, groups))  # Bonferroni's
    tested = [[each._replace(differs=not each.p_value >= level) for each in group] for group in groups]
    return tuple(max(group, key=_weight) for group in tested)


def _weight(estimate: Estimate) -> tuple[bool, float, float]:
    """Of a constraint's steps, the one to report differs if any does, and has the largest risk."""
    is_risk = estimate.name.startswith("risk")
    return estimate.differs, estimate.sampled if is_risk else -estimate.p_value, estimate.predicted


def _terminal(problem: Settling, measures: Measures, paths: Paths) -> Iterator[Estimate]:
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


def _variance(name: str, z: Array, predicted: float, floor: float, is_bound: bool = False) -> Estimate:
    from scipy.special import chdtr, chdtrc

    variance, degrees = float(z.var(ddof=1)), len(z) - 1
    # On a log scale, with the samples' own kurtosis.
    factor = float(np.exp(_Z * np.square(z - z.mean()).std() / (variance + TINY) / len(z) ** 0.5))
    statistic = degrees * (variance + floor**2 + TINY) / (predicted + floor**2 + TINY)
    above = float(chdtrc(degrees, statistic))
    p_value = above if is_bound else 2 * min(above, float(chdtr(degrees, statistic)))
    return Estimate(name, variance, variance / factor, variance * factor, float(predicted), p_value, is_bound)


def _correlation(name: str, pairs: Array, predicted: float) -> Estimate:
    """By Fisher's transform, which is sharp along a thin direction too. Its interval is that of Gaussian samples."""
    found, error = float(np.ravel(np.corrcoef(pairs.T))[1]), (len(pairs) - 3) ** -0.5
    z, expected = np.arctanh(np.clip([found, predicted], _NO_SPREAD - 1, 1 - _NO_SPREAD))
    low, high = np.tanh([z - _Z * error, z + _Z * error]).tolist()
    return Estimate(name, found, low, high, float(predicted), _two_sided((z - expected) / error), minor=True)


def _risk(name: str, events: Any, predicted: float, is_bound: bool) -> Estimate:
    """With Clopper and Pearson's interval, and the exact binomial test."""
    from scipy.special import bdtr, bdtrc, betaincinv

    hits, count = int(events.sum()), len(events)
    low = float(betaincinv(hits, count - hits + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, count - hits, 1 - _TAIL)) if hits < count else 1.0
    above = float(bdtrc(hits - 1, count, min(predicted, 1.0))) if hits else 1.0
    p_value = above if is_bound else 2 * min(above, float(bdtr(hits, count, predicted)))
    return Estimate(f"risk of {name}", hits / count, low, high, float(predicted), p_value, is_bound)


def _floor(z: Array) -> Any:
    """A path that rides a limit with no spread crosses it by rounding, which is no crossing."""
    return _NO_SPREAD * (z.std(axis=0) + 1e-2 * np.abs(z).max(axis=0))


def _chance(name: str, steps: list[Limit], seen: list[Array], risks: Any) -> Iterator[Estimate]:
    for limit, z, risk in zip(steps, seen, risks, strict=True):
        # With no spread the prediction is 0 or 1 by rounding, so only more crossings than that can contradict it.
        yield _risk(f"{name} at step {limit.step}", z > limit.bound + _floor(z), risk, bool(z.std() <= 10 * _floor(z)))


def _keep_out(name: str, steps: list[Limit], seen: list[Array], risks: Any) -> Iterator[Estimate]:
    """The ball lies behind its wall, so the wall's risk bounds the ball's."""
    for limit, z, risk in zip(steps, seen, risks, strict=True):
        inside = np.linalg.norm(z - limit.bound, axis=1) < limit.radius - _floor(z).max()
        yield _risk(f"{name} at step {limit.step}", inside, risk, True)


def _norm(name: str, steps: list[Limit], seen: list[Array], _: Any) -> Iterator[Estimate]:
    from scipy.special import chdtrc

    for limit, z in zip(steps, seen, strict=True):
        outside = np.linalg.norm(z - limit.bound, axis=1) > limit.radius + _floor(z).max()
        yield _risk(f"{name} at step {limit.step}", outside, float(chdtrc(len(limit.rows), limit.quantile**2)), True)


def _joint(name: str, steps: list[Limit], seen: list[Array], _: Any) -> Iterator[Estimate]:
    crossed = [(z > limit.bound + _floor(z)).any(axis=1) for limit, z in zip(steps, seen, strict=True)]
    yield _risk(f"{name} over all its steps", np.any(crossed, axis=0), steps[0].risk, True)


def _waypoint(name: str, steps: list[Limit], seen: list[Array], _: Any) -> Iterator[Estimate]:
    for limit, z in zip(steps, seen, strict=True):
        for row, column in enumerate(z.T):
            where = f"mean of row {row} of {name} at step {limit.step}"
            yield _mean(where, column, limit.bound[row], float(column.var()), _floor(column) + _NO_SPREAD**2)


def _tube(name: str, steps: list[Limit], seen: list[Array], _: Any) -> Iterator[Estimate]:
    for limit, z in zip(steps, seen, strict=True):
        widths, axes = np.linalg.eigh(limit.bound)
        for axis, (width, column) in enumerate(zip(widths, (z @ axes).T, strict=True)):
            yield _variance(f"variance along axis {axis} of {name} at step {limit.step}", column, width, 0.0, True)


_KINDS: dict[str, Callable[[str, list[Limit], list[Array], Any], Iterator[Estimate]]] = {
    "chance": _chance,
    "keep-out": _keep_out,
    "norm": _norm,
    "joint": _joint,
    "mean": _waypoint,
    "covariance": _tube,
}
