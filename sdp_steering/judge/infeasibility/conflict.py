"""Checks a proof that constraints conflict: a weighted sum of them that is positive under every policy.

Each term would be at most 0 if its constraint held. The stated weights need only be near such a sum. The check moves
those on the means until the inputs cancel exactly, shrinks those on the variances until the means' weights carry them,
and encloses the result in balls. docs/infeasibility.md has the argument, and `verifier.kinds` each kind's term.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...model import Problem
from ...numerics import ROUNDING, Array, lower, precision
from ...verifier.balls import (
    Balls,
    Blurred,
    NotProved,
    Stack,
    absolute,
    dot,
    exact,
    form,
    is_sharp,
    is_zero,
    root_above,
    root_below,
)
from ...verifier.certificate import MOST_BITS, work
from ...verifier.constraints import of_constraints
from ...verifier.kinds.base import OnMeans, Squared, Squares, StepConstraint, StepConstraints, total_variance
from ...verifier.kinds.tube import AtLeast, Tube
from ...verifier.kinds.waypoint import Waypoint
from ...verifier.lqr import Data, Path, means, outputs, squares_under
from .least_squares import least_squares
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
# The square of this, times the sum itself, is the relative change that the proximal term makes to a weight.
_PROXIMAL = 2.0**-50


class Weights(NamedTuple):
    """Each constraint's weights on the means, and its rows on the covariance."""

    means: dict[StepConstraint, Any]
    squares: list[Squared]


def carried(squares: list[Squared], weighed: Container[StepConstraint]) -> list[Squared]:
    """Without the squares of a wall that has no weight on its mean."""
    return [(x, f) for x, f in squares if x in weighed or not x.one_sided]


def constraints_with_target(problem: Problem, secants: bool = False) -> StepConstraints:
    """The constraints, and then what a hard target implies: its mean, and its covariance as a bound.

    With `secants` every term is quadratic, and so an exact target can be a lower bound too. That is left out under
    multiplicative noise, where the means would not be convex.
    """
    found = list(of_constraints(problem))
    if (SigmaN := hard_covariance(problem)) is not None:
        place = TARGET, TARGET, problem.N, False, outputs(problem)
        found += [Waypoint(*place, problem.muN), Tube(*place, SigmaN)]
        if secants and problem.terminal == "equal" and problem.noise_gains is None:
            found.append(AtLeast(*place, SigmaN))
    together = defaultdict(list)
    for x in found:
        together[x.step, x.on_input].append(x)
    return [x.with_secant(together[x.step, x.on_input]) for x in found] if secants else found


def _sharp(x: Any) -> Any:
    if not is_sharp(x):
        raise Blurred("the radii are too wide")
    return x


def with_enough_bits(problem: Problem, compute: Callable[[Data], T]) -> T:
    for bits in _BITS:
        if work(problem, bits) <= _MAX_WORK:
            with precision(bits), suppress(Blurred):
                return compute(Data(problem))
    raise NotProved("it would take too long")


def cancelling(data: Data, weights: Weights, units: dict[StepConstraint, Array]) -> tuple[OnMeans, Path]:
    """The nearest weights on the means under which the inputs cancel, and a path with their costates.

    Each weight's change is measured against its own size, unless `units` has another. So a zero stays zero.

    Multiplicative noise makes the sum quadratic in the means, and the path is then its minimum. The change of the
    weights is a proximal term there, so small that it acts only on the inputs that the noise leaves free.
    """
    units = {x: np.abs(y) for x, y in weights.means.items()} | units
    rest = [data.mu0 * 0] * data.N
    is_noisy = any(data.noise)
    data = data.replaced(reference=rest) if is_noisy else data.replaced(reference=rest, drift=rest, mu0=rest[0])
    for _ in range(_ROUNDS):
        # Each weight that may change gets a row f, whose one entry is its unit.
        squared = [(x, f) for x, own in units.items() for f in np.diag(own * _PROXIMAL**is_noisy) if f.any()]
        terms = []
        for x, f in squared:
            # The square of offset + f·z has the slope y at the constraint's bound.
            offset = weights.means[x][f.argmax()] / f.max() / 2 - dot(exact(f), exact(x.bound)) * is_noisy
            terms.append((x, f, x.row(f), offset))
        loop = least_squares(data, squared, carried(weights.squares, units))
        path = means(data, loop, data.muN * 0, [(x, row.transpose() * offset) for x, _, row, offset in terms])
        # No input can lower the sum of those squares there. So with their slopes as the weights, and with the slope of
        # the noise's term, every input cancels exactly.
        found = {x: x.weights() for x in units}
        for x, f, row, offset in terms:
            found[x] += exact(f) * 2 * _sharp((row * path[x.on_input][x.step]).trace() + offset)
        kept = {x: own for x, own in units.items() if not x.one_sided or found[x][0, 0] >= 0}
        if len(kept) == len(units):
            costates = [(P * mu + slope) * 2 for P, mu, slope in zip(loop.P, path.mu, path.slopes, strict=True)]
            return found, path._replace(slopes=costates)
        units = kept
    raise NotProved("the inputs do not cancel with the walls' weights positive")


def squares_of(data: Data, squared: list[Squared]) -> tuple[dict[StepConstraint, Squares], Stack]:
    """Each constraint's squares under the policy that minimizes their sum, and that policy's cost-to-go matrices."""
    loop = least_squares(data, squared)
    found = squares_under(data.replaced(epsilon=0), loop, squared)
    for _, variance in chain(*found.values()):
        _sharp(variance)
    return found, loop.P


def _carried_share(wall: StepConstraint, y: Balls, squares: Squares) -> Any:
    """The factor on the squares' weights at which y just carries them, or 1 if it does as they are."""
    if not wall.sigmas > 0:
        return 0
    raised = wall.raised(y, squares)[0, 0]
    return 1 if raised == y[0, 0].upper() else (y[0, 0] / raised * _INSIDE).lower()


def floor_of(data: Data, constraint: StepConstraint, along: Balls) -> Any:
    """The standard deviation of along·z that enters after the last input that can move it, less its rounding."""
    if constraint.on_input:
        return 0
    k = constraint.step
    row = exact(constraint.rows).transpose() * along
    variance = form(row, data.errors[k])
    rows = [(k, row)]
    while k:
        k -= 1
        variance += form(row, data.W[k])
        if not is_zero(row.transpose() * data.B[k]):
            break
        row = data.A[k].transpose() * row
        rows.append((k, row))
    else:
        variance += form(row, data.start)
    return root_below(variance - rounding_of(data.problem).of_variance(rows, variance))


def _excess(data: Data, weights: Weights, tolerance: float) -> Any:
    """The least of the sum over all policies, less what the tolerance and the rounding of the data explain."""
    rounding = rounding_of(data.problem)
    on_means, (mu, u, costates) = cancelling(data, weights, {})
    pushes = [[A * mu[k] + B * u[k] for A, B in terms] for k, terms in enumerate(data.noise)]
    W = [sum((x * x.transpose() for x in own), W) for own, W in zip(pushes, data.W, strict=True)]
    squares, to_go = squares_of(data.replaced(W=W), carried(weights.squares, on_means))
    on_means = {x: x.weights() for x in squares} | on_means
    shares = [_carried_share(x, on_means[x], own) for x, own in squares.items() if x.one_sided]
    root = root_below(min(shares, default=1))
    if any(data.noise) and not root >= 1:
        raise NotProved("a wall's weight does not carry its squares, and smaller ones would move the means")
    squares = {x: [(f * root, variance * root * root) for f, variance in squares[x]] for x in on_means}

    # The costates give Σ y'·mean(z) along with twice the noise's term, which the squares count instead.
    total = sum(map(dot, costates, [data.mu0, *data.drift]))
    total -= 2 * sum(form(x, P) for own, P in zip(pushes, to_go[1:], strict=True) for x in own)
    squared = total_variance(*squares.values())
    mean_rows = list(enumerate(costates))
    variance_rows = [(k, deviations(P) * root) for k, P in enumerate(to_go)]
    own_size = squared
    of_bounds = 0
    floors = defaultdict(list)
    for x, y in on_means.items():
        floor = floor_of(data, x, exact(1.0) if x.one_sided else y.mid())
        term = x.term(y, squares[x], floor)
        weighed = floor * y[0, 0] if x.one_sided else floor
        floors[x.source].append(weighed)
        total += term
        of_bounds += x.size_of_bound(y, squares[x])
        own_size += weighed + _own_size(data.problem, x, y, term)
        if not x.on_input:
            columns = absolute(exact(x.rows.T))
            mean_rows.append((x.step, columns * absolute(y)))
            variance_rows += [(x.step, columns * absolute(f)) for f, _ in squares[x]]
    one_of_each = {x.source: x for x in on_means}
    total += sum(x.together(floors[source]) for source, x in one_of_each.items())
    explained = rounding.of_mean(mean_rows) + 2 * rounding.of_variance(variance_rows, squared) + ROUNDING * of_bounds
    return _sharp(total) - tolerance * own_size - explained


def _own_size(problem: Problem, constraint: StepConstraint, y: Balls, term: Any) -> Any:
    """What a constraint's tolerance is relative to, beside its floor: its terms, and how far its mean must travel."""
    if is_zero(y):
        return abs(term)
    deviation = root_above(form(y, exact(np.asarray(problem.SigmaN)))) if constraint.source == TARGET else 0
    return deviation + abs(term + dot(y, exact(constraint.bound))) + rounding_of(problem).travel(constraint, y)


def _read(constraints: StepConstraints, entries: Any) -> Iterator[Squared]:
    for index, stated in entries:
        x = constraints[index]
        values = lower(stated)
        if index < 0 or values.shape != (len(x.rows),) or not np.isfinite(values).all():
            raise NotProved("its weights do not fit the constraints")
        yield x, values


def witness_of(problem: Problem, constraints: StepConstraints, weights: Weights) -> Witness:
    """What these weights would prove. It names each constraint by its index in `constraints`."""
    index = {x: place for place, x in enumerate(constraints)}
    squared = [x for x, _ in weights.squares]
    used = [*weights.means, *squared]
    multipliers = {
        "means": [[index[x], y.tolist()] for x, y in weights.means.items()],
        "variances": [[index[x], along.tolist()] for x, along in weights.squares],
        "with_target": any(x.source == TARGET for x in used),
    }
    if any(x.largest_sigma is not None or x.sign < 0 for x in squared):
        multipliers["secants"] = True
    pairs = {(x.source, x.step) for x in used} | {(x.opposite, x.step) for x in squared if x.opposite is not None}
    conflict = tuple(sorted(pair for pair in pairs if pair[0] != TARGET))
    names, step = tuple(given.name or "" for given in problem.constraints), min(x.step for x in used)
    return Witness("conflict", (), step, 0.0, 0.0, None, False, names if any(names) else None, conflict, multipliers)


def proves_conflict(problem: Problem, witness: Witness, tolerance: float) -> bool:
    """Raises NotProved, or the error of a damaged entry, where there is no sum to look at."""
    stated = dict(witness.multipliers or {})
    constraints = constraints_with_target(problem, bool(stated.get("secants")))
    weights = Weights(dict(_read(constraints, stated["means"])), list(_read(constraints, stated["variances"])))
    due = witness_of(problem, constraints, weights)
    claimed = tuple(map(tuple, witness.conflict)), witness.step, bool(stated.get("with_target"))
    if not due.multipliers or claimed != (due.conflict, due.step, due.multipliers["with_target"]):
        return False
    if any(x.one_sided and y[0] < 0 for x, y in weights.means.items()):
        return False
    return with_enough_bits(problem, lambda data: bool(_excess(data, weights, tolerance) > 0))
