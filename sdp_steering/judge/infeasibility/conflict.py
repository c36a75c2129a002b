"""Checks a proof that constraints conflict: a weighted sum of them that is positive under every policy.

Each term would be at most 0 if its constraint held. The stated weights need only be near such a sum. The check moves
those on the means until the inputs cancel exactly, shrinks those on the variances until the means' weights carry them,
and encloses the result in balls. docs/infeasibility.md has the argument, and `verifier.kinds` each kind's term.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import ROUNDING, Array
from ...numerics.wide import precision
from ...verifier import kinds
from ...verifier.balls import (
    Balls,
    NotProved,
    absolute,
    dot,
    exact,
    form,
    is_zero,
    matrix,
    number,
    root_above,
    root_below,
)
from ...verifier.certificate import MOST_BITS, work
from ...verifier.constraints import of_constraints
from ...verifier.kinds import Square, StepConstraint
from ...verifier.lqr import Data, outputs, variances
from .least_squares import Blurred, least_squares, residuals, sharp
from .rounding import deviations, rounding_of
from .target import hard_covariance
from .witness import Witness

T = TypeVar("T")

TARGET = -1  # the `source` of the target's constraints
_BITS = 512, 2048, 8192, MOST_BITS
# N(n + m)³·bits^1.5 at which one sweep takes several seconds.
_MAX_WORK = 5e11
# Each round of cancelling that turns a wall's weight negative drops that wall, and is repeated up to this often.
_ROUNDS = 12
# Squares that are shrunk to fit a wall stay this far inside, so that balls can tell.
_INSIDE = 1 - 2.0**-40


class Weights(NamedTuple):
    """By the index of a constraint: its weights on the means, and its rows on the covariance."""

    means: dict[int, Array]
    squares: list[tuple[int, Array]]


def constraints_with_target(problem: Problem) -> list[StepConstraint]:
    """The constraints, and then what a hard target implies: its mean, and its covariance as a bound."""
    found = list(of_constraints(problem))
    if (SigmaN := hard_covariance(problem)) is not None:
        place = TARGET, TARGET, problem.N, False, outputs(problem)
        found += [kinds.Waypoint(*place, problem.muN), kinds.Tube(*place, SigmaN)]
    return found


def with_enough_bits(problem: Problem, compute: Callable[[Data], T]) -> T:
    for bits in _BITS:
        if work(problem, bits) <= _MAX_WORK:
            with precision(bits), suppress(Blurred):
                try:
                    data = Data(problem)
                except NotProved:  # the filter's radii have swamped an innovation
                    continue
                return compute(data)
    raise NotProved("it would take too long")


def cancelling(
    data: Data, constraints: Sequence[StepConstraint], means: dict[int, Array], units: dict[int, Array] | None = None
) -> tuple[dict[int, Balls], list[Balls]]:
    """The nearest weights under which the inputs cancel, and their costates.

    Each weight's change is measured against its own size, unless `units` has another. So a zero stays zero.
    """
    units = {index: np.abs(y) for index, y in means.items()} | (units or {})
    for _ in range(_ROUNDS):
        entries = [(index, j, unit) for index in units for j, unit in enumerate(units[index].tolist()) if unit]
        rows = [(constraints[index], np.eye(len(units[index]))[j] * unit) for index, j, unit in entries]
        ratios, costates = residuals(data, rows, [means[index][j] / unit for index, j, unit in entries])
        found = {index: [number(0)] * len(own) for index, own in units.items()}
        for (index, j, unit), ratio in zip(entries, ratios, strict=True):
            found[index][j] = ratio * unit
        wrong = {index for index, y in found.items() if constraints[index].one_sided and not y[0] >= 0}
        if not wrong:
            return {index: matrix([entry] for entry in y) for index, y in found.items()}, costates
        units = {index: own for index, own in units.items() if index not in wrong}
    raise NotProved("the inputs do not cancel with the walls' weights positive")


def squares_of(
    data: Data, constraints: Sequence[StepConstraint], squares: Sequence[tuple[int, Array]]
) -> tuple[dict[int, list[Square]], list[Balls]]:
    """Each constraint's squares under the policy that minimizes their sum, and that policy's cost-to-go matrices."""
    loop, rows = least_squares(data, [(constraints[index], along) for index, along in squares])
    found: dict[int, list[Square]] = {}
    for (index, along), variance in zip(squares, variances(data.at_rest(), loop, rows), strict=True):
        found.setdefault(index, []).append(Square(exact(along), sharp(variance)))
    return found, loop.P


def _carried_share(constraint: StepConstraint, y: Balls, squares: Sequence[Square]) -> Any:
    """The factor on the squares' weights at which y just carries them, or 1 if it does as they are."""
    raised = constraint.raised(y, squares)[0, 0] if constraint.one_sided and constraint.sigmas > 0 else None
    if raised is None:
        return number(not constraint.one_sided)
    return number(1) if raised == y[0, 0].upper() else (y[0, 0] / raised * _INSIDE).lower()


def _floor(data: Data, constraint: StepConstraint, along: Balls) -> Any:
    """The standard deviation of along·z that enters after the last input that can move it, less its rounding."""
    if constraint.on_input:
        return 0
    k, carried = constraint.step, exact(constraint.rows).transpose() * along
    variance, rows = form(carried, data.errors[k], carried), [(k, absolute(carried))]
    while k:
        k -= 1
        variance += form(carried, data.W[k], carried)
        if not is_zero(carried.transpose() * data.B[k]):
            break
        carried = data.A[k].transpose() * carried
        rows.append((k, absolute(carried)))
    else:
        variance += form(carried, data.start, carried)
    return root_below(variance - rounding_of(data.problem).of_variance(rows, variance))


def _excess(data: Data, constraints: Sequence[StepConstraint], weights: Weights, tolerance: float) -> Any:
    """The least of the sum over all policies, less what the tolerance and the rounding of the data explain."""
    problem, rounding = data.problem, rounding_of(data.problem)
    means, costates = cancelling(data, constraints, weights.means)
    stated = [(index, along) for index, along in weights.squares if index in means or not constraints[index].one_sided]
    squares, to_go = squares_of(data, constraints, stated)
    means = {index: constraints[index].weights([]) for index in squares} | means
    root = root_below(min([number(1), *(_carried_share(constraints[i], means[i], own) for i, own in squares.items())]))
    squares = {i: [Square(f * root, variance * root * root) for f, variance in own] for i, own in squares.items()}

    total = sum(map(dot, costates, [data.mu0, *data.drift]))
    squared = sum(variance for own in squares.values() for _, variance in own)
    mean_rows = [(k, absolute(p)) for k, p in enumerate(costates)]
    variance_rows = [(k, deviations(P) * root) for k, P in enumerate(to_go)]
    own_size, of_bounds, floors = squared, 0, dict[int, list[Any]]()
    for index, y in means.items():
        constraint, own = constraints[index], squares.get(index, [])
        floor = _floor(data, constraint, exact(1.0) if constraint.one_sided else y.mid())
        floors.setdefault(constraint.source, []).append(floor * y[0, 0] if constraint.one_sided else floor)
        term = constraint.term(y, own, floor)
        total, of_bounds = total + term, of_bounds + constraint.size_of_bound(y, own)
        own_size += floors[constraint.source][-1] + _own_size(problem, constraint, y, term)
        if not constraint.on_input:
            columns = exact(np.abs(constraint.rows)).transpose()
            mean_rows.append((constraint.step, columns * absolute(y)))
            variance_rows += [(constraint.step, columns * absolute(f)) for f, _ in own]
    one_of_each = {constraints[index].source: constraints[index] for index in means}
    total += sum(constraint.together(floors[source]) for source, constraint in one_of_each.items())
    explained = rounding.of_mean(mean_rows) + 2 * rounding.of_variance(variance_rows, squared) + ROUNDING * of_bounds
    return sharp(total) - tolerance * own_size - explained


def _own_size(problem: Problem, constraint: StepConstraint, y: Balls, term: Any) -> Any:
    """What a constraint's tolerance is relative to, beside its floor: its terms, and how far its mean must travel."""
    if is_zero(y):
        return abs(term)
    travel, bound = rounding_of(problem).travel(constraint), exact(constraint.bound)
    is_target = constraint.source == TARGET and problem.SigmaN is not None
    deviation = root_above(form(y, exact(np.asarray(problem.SigmaN)), y)) if is_target else 0
    return deviation + abs(term + dot(y, bound)) + dot(absolute(y), absolute(travel))


def _read(constraints: Sequence[StepConstraint], entries: Any) -> list[tuple[int, Array]]:
    found = [(index, np.array(values, dtype=float)) for index, values in entries]
    for index, values in found:
        if (
            index not in range(len(constraints))
            or values.shape != (len(constraints[index].rows),)
            or not np.isfinite(values).all()
        ):
            raise NotProved("its weights do not fit the constraints")
    return found


def witness_of(problem: Problem, constraints: Sequence[StepConstraint], weights: Weights) -> Witness:
    """What these weights would prove."""
    used = [constraints[index] for index, _ in (*weights.means.items(), *weights.squares)]
    multipliers = {
        "means": [[index, y.tolist()] for index, y in weights.means.items()],
        "variances": [[index, along.tolist()] for index, along in weights.squares],
        "with_target": any(constraint.source == TARGET for constraint in used),
    }
    conflict = tuple(
        sorted({(constraint.source, constraint.step) for constraint in used if constraint.source != TARGET})
    )
    names = tuple(getattr(constraint, "name", None) or "" for constraint in problem.constraints)
    step = min(constraint.step for constraint in used)
    return Witness("conflict", (), step, 0.0, 0.0, None, False, names if any(names) else None, conflict, multipliers)


def proves_conflict(problem: Problem, witness: Witness, tolerance: float) -> bool:
    """Raises NotProved, or the error of a damaged entry, where there is no sum to look at."""
    constraints, stated = constraints_with_target(problem), witness.multipliers or {}
    weights = Weights(dict(_read(constraints, stated["means"])), _read(constraints, stated["variances"]))
    if any(constraints[index].one_sided and y[0] < 0 for index, y in weights.means.items()):
        return False
    due = witness_of(problem, constraints, weights)
    if (tuple(map(tuple, witness.conflict)), witness.step) != (due.conflict, due.step) or not due.multipliers:
        return False
    if bool(stated.get("with_target")) != due.multipliers["with_target"]:
        return False
    return with_enough_bits(problem, lambda data: bool(_excess(data, constraints, weights, tolerance) > 0))
