"""Checks, in exact rational arithmetic, a proof that constraints conflict.

The proof is a weighted sum of constraints that is positive under every policy, though each term should be at most 0.
Its weights on the means make the inputs cancel. Its weights on the variances define an LQR problem with no cost of its
own, whose optimum bounds them from below. A wall with weight ρ on its variance contributes 2ρσ*², which is no more than
its λqσ adds as long as 2ρσ* ≤ λq. docs/mathematics.md has the argument.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.constraints import Limit
from ...model.problem import Problem, limits_of, output_matrix
from ...model.targets import KINDS
from ...numerics.arrays import Array
from ..limits import quantile_of
from .exact import MAX_BITS, bit_count, exact_noise, least_errors, left_null, rational

# The quantile is irrational, and is taken this much too small.
_SHORT = 1 - 1e-12


class TooLarge(ArithmeticError):
    """The exact numbers have grown past what can be handled in useful time."""


class Square(NamedTuple):
    """The variance of `along`·z enters the sum, where z is what limit number `limit` is on."""

    limit: int
    along: Sequence[float]


def with_target(problem: Problem) -> list[Limit]:
    """The limits, and then what a hard target implies: its mean, and its covariance as a bound."""
    found = list(limits_of(problem))
    if KINDS[problem.terminal].hard and problem.SigmaN is not None:
        ends = -1, problem.N, False, output_matrix(problem)
        found += [Limit("mean", *ends, problem.muN), Limit("covariance", *ends, problem.SigmaN)]
    return found


def _exact(x: float) -> Any:
    return rational(np.array(x))[0, 0]


def _stacked(rows: list[Any], columns: int) -> Any:
    return type(rational(np.zeros(1)))(len(rows), columns, [x for row in rows for x in row])


def _means(problem: Problem, limit: Limit) -> Iterator[tuple[list[Any], Any]]:
    """For each row: how its mean depends on the inputs, and by how much it exceeds its bound without any."""
    k, m = limit.step, problem.m
    for row, bound in zip(limit.rows, limit.bound, strict=True):
        carried, slope, over = rational(row), [_exact(0)] * (problem.N * m), -_exact(bound)
        if limit.on_input:
            slope[k * m : (k + 1) * m] = carried.entries()
        else:
            for j in reversed(range(k)):
                slope[j * m : (j + 1) * m] = (carried * rational(problem.B[j])).entries()
                over += (carried * rational(problem.drift[j]).transpose())[0, 0]
                carried *= rational(problem.A[j])
            over += (carried * rational(problem.mu0).transpose())[0, 0]
        yield slope, over


def _cancelling(slopes: list[list[Any]], weights: list[float]) -> list[Any]:
    """Weights under which the slopes cancel exactly. Those that are free keep their given values."""
    matrix = _stacked(slopes, len(slopes[0]))
    if bit_count(matrix) * len(slopes) > MAX_BITS:
        raise TooLarge
    total = [_exact(0)] * len(slopes)
    for vector in left_null(matrix).tolist():
        free = max(j for j, x in enumerate(vector) if x != 0)
        total = [x + _exact(weights[free]) * y for x, y in zip(total, vector, strict=True)]
    return total


def unavoidable_variance(problem: Problem, limit: Limit) -> Any:
    """What enters a wall's row after the last input that can move it."""
    carried, total = rational(limit.rows), _exact(0)
    for k in reversed(range(0 if limit.on_input else limit.step)):
        total += (carried * exact_noise(problem, k) * carried.transpose())[0, 0]
        if any((carried * rational(problem.B[k])).entries()):
            return total
        carried *= rational(problem.A[k])
    return total if limit.on_input else total + (carried * rational(problem.Sigma0) * carried.transpose())[0, 0]


def _some_solution(H: Any, right: Any) -> Any:
    """An X with HX = right, for a semidefinite H whose range holds `right`."""
    m, n = right.nrows(), right.ncols()
    reduced, rank = _stacked([a + b for a, b in zip(H.tolist(), right.tolist(), strict=True)], m + n).rref()
    rows = [[_exact(0)] * n for _ in range(m)]
    for row in reduced.tolist()[:rank]:
        rows[next(j for j, x in enumerate(row) if x != 0)] = row[m:]
    return _stacked(rows, n)


def least_variances(problem: Problem, limits: Sequence[Limit], squares: Sequence[Square]) -> list[Any]:
    """The variance of each square under a policy that minimizes their sum."""
    rows = [(limits[index], rational(np.array(along)) * rational(limits[index].rows)) for index, along in squares]
    last = max((limit.step + limit.on_input for limit, _ in rows), default=0)

    def weight(k: int, on_input: bool) -> Any:
        zero = rational(np.zeros((problem.m if on_input else problem.n,) * 2))
        return sum(
            (row.transpose() * row for limit, row in rows if (limit.step, limit.on_input) == (k, on_input)), zero
        )

    P, gains = weight(last, False), []
    for k in reversed(range(last)):
        A, B = rational(problem.A[k]), rational(problem.B[k])
        pull = B.transpose() * P * A
        gains.append(-_some_solution(weight(k, True) + B.transpose() * P * B, pull))
        P = weight(k, False) + A.transpose() * P * A + pull.transpose() * gains[-1]
        if bit_count(P) * last > MAX_BITS:
            raise TooLarge
    # Without the exact filter the state counts as known, which can only lower the bound.
    errors, Sigma, found = least_errors(problem), [rational(problem.Sigma0)], []
    for k, K in enumerate(gains[::-1]):
        A, unknown = rational(problem.A[k]), errors[k] if errors else Sigma[-1] * 0
        closed, known = A + rational(problem.B[k]) * K, Sigma[-1] - unknown
        found.append(K * known * K.transpose())
        Sigma.append(closed * known * closed.transpose() + A * unknown * A.transpose() + exact_noise(problem, k))
        if bit_count(Sigma[-1]) > MAX_BITS / 10:
            raise TooLarge
    return [(row * (found if limit.on_input else Sigma)[limit.step] * row.transpose())[0, 0] for limit, row in rows]


def allowed(limit: Limit, along: Sequence[float]) -> Any:
    """The variance that a tube allows along a direction."""
    row = rational(np.array(along))
    return (row * rational(limit.bound) * row.transpose())[0, 0]


def _root_from_below(x: Any) -> Any:
    guess = _exact(float(x) ** 0.5 * _SHORT)
    return guess if guess * guess <= x else _exact(0)


def _terms(problem: Problem, pulls: dict[int, Array], squares: list[Square]) -> Iterator[Any]:
    """The sum's terms. Raises ValueError if the weights do not make a proof."""
    limits, exact = with_target(problem), {}
    if any(limits[i].kind == "covariance" or len(pull) != len(limits[i].rows) for i, pull in pulls.items()):
        raise ValueError
    if pulls:
        owners = [index for index in pulls for _ in limits[index].rows]
        slopes, overs = zip(*(row for index in pulls for row in _means(problem, limits[index])), strict=True)
        for index, weight, over in zip(
            owners, _cancelling(list(slopes), list(np.concatenate(list(pulls.values())))), overs, strict=True
        ):
            if limits[index].kind == "chance":
                if weight < 0:
                    raise ValueError
                exact[index] = weight * _exact(quantile_of(limits[index]) * _SHORT)
            yield weight * over
    for (index, along), variance in zip(squares, least_variances(problem, limits, squares), strict=True):
        if limits[index].kind == "covariance":
            yield from (variance, -allowed(limits[index], along))
            continue
        # Here variance = ρσ*² with ρ = along², and (2ρσ*)² = 4ρ·variance.
        if limits[index].kind != "chance" or 4 * _exact(along[0]) ** 2 * variance > exact.pop(index, _exact(0)) ** 2:
            raise ValueError
        yield 2 * variance
    yield from (pull * _root_from_below(unavoidable_variance(problem, limits[index])) for index, pull in exact.items())


def involved(problem: Problem, multipliers: dict[str, Any]) -> tuple[tuple[int, int], ...]:
    """The (constraint, step) pairs that the proof uses."""
    limits = with_target(problem)
    used = (limits[index] for index, _ in (*multipliers["means"], *multipliers["variances"]))
    return tuple(sorted({(limit.source, limit.step) for limit in used if limit.source >= 0}))


def proves_conflict(problem: Problem, multipliers: Any, tolerance: float) -> bool:
    """Whether the sum is positive, by more than `tolerance` of the size of its terms."""
    try:
        pulls = {int(index): np.array(pull, dtype=float) for index, pull in multipliers["means"]}
        squares = [Square(int(index), along) for index, along in multipliers["variances"]]
        if min([*pulls, *(index for index, _ in squares)]) < 0:
            return False
        terms = list(_terms(problem, pulls, squares))
    except (TooLarge, ValueError, TypeError, KeyError, IndexError, OverflowError):
        return False
    return bool(sum(terms) > sum(map(abs, terms)) * _exact(tolerance))
