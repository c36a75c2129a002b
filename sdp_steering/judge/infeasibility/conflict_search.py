"""Turns a solver's diverging multipliers into a witness of conflict. Nothing here is trusted: it is all checked.

They weigh every constraint, most of them by very little. So a galloping search takes as few of the heaviest terms as
will do, and the witness names few constraints.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np

from ...model import Multipliers, Problem
from ...numerics import lengths, lower
from ...verifier.balls import NotProved, exact
from ...verifier.kinds.base import Proposal, StepConstraint, StepConstraints
from ...verifier.kinds.tube import Tube
from ...verifier.lqr import Data
from ..facts.plant import quietly
from . import verify_witness
from .conflict import (
    TARGET,
    Weights,
    cancelling,
    carried,
    constraints_with_target,
    squares_of,
    with_enough_bits,
    witness_of,
)
from .relaxation import multipliers
from .rounding import rounding_of
from .witness import Witness

_FAILURES = NotProved, ValueError  # LinAlgError is a ValueError
# A ray has no weights on the target's mean. They are found by letting them change this much more than any other.
_FREE = 2.0**60


def _of_ray(x: StepConstraint, ray: Multipliers) -> Proposal:
    if x.source != TARGET:
        return x.proposed(ray.limits[x.slot], ray.variances[x.slot])
    return x.proposed(lower(ray.terminal) / 2, 0.0) if isinstance(x, Tube) and ray.terminal is not None else ([], [])


def _terms(constraints: StepConstraints, proposals: Iterable[Proposal]) -> Iterator[Weights]:
    """The parts of the sum that can stand alone: each weight on a mean and each square, but a wall's two together."""
    for x, (y, alongs) in zip(constraints, proposals, strict=True):
        squares = [(x, along) for along in alongs]
        if any(y):
            yield Weights({x: np.array(y)}, squares * x.one_sided)
        if not x.one_sided:
            yield from (Weights({}, [square]) for square in squares)


def _joined(terms: list[Weights]) -> Weights:
    return Weights({x: y for term in terms for x, y in term.means.items()}, [f for term in terms for f in term.squares])


def _heaviest_first(terms: list[Weights], data: Data) -> list[Weights]:
    found = squares_of(data, _joined(terms).squares)[0]
    travel = rounding_of(data.problem).travel

    def size(term: Weights) -> float:
        # Each constraint's squares come in the order of the terms, each as its row and its variance.
        sizes = [found[x].pop(0)[1] for x, _ in term.squares]
        sizes += [travel(x, exact(y)) + lengths(y) * x.radius for x, y in term.means.items()]
        return max(map(float, sizes))

    return sorted(terms, key=size, reverse=True)


def _cancelled(ray: Weights, free: StepConstraints, data: Data) -> Weights:
    """With the nearest weights on the means under which the inputs cancel. Those that are `free` may take any value."""
    size = max((np.abs(y).max() for y in ray.means.values()), default=0.0)
    start = Weights({x: 0 * x.bound for x in free} | ray.means, ray.squares)
    balls = cancelling(data, start, {x: np.full_like(x.bound, _FREE * size) for x in free})[0]
    means = {x: lower([0 if entry.contains(0) else entry for entry in y]) for x, y in balls.items()}
    means = {x: y for x, y in means.items() if y.any()}
    return Weights(means, carried(ray.squares, means))


def _shortest(
    problem: Problem, constraints: StepConstraints, proposals: Iterable[Proposal], tolerance: float
) -> Witness | None:
    terms = with_enough_bits(problem, partial(_heaviest_first, list(_terms(constraints, proposals))))
    target = [x for x in constraints if x.source == TARGET and not isinstance(x, Tube)]

    @cache
    def of_heaviest(count: int) -> Witness | None:
        for free in [[], target] if target else [[]]:
            with suppress(*_FAILURES):
                weights = with_enough_bits(problem, partial(_cancelled, _joined(terms[:count]), free))
                if verify_witness(problem, witness := witness_of(problem, constraints, weights), tolerance):
                    return witness
        return None

    for enough in (2**doublings for doublings in range(len(terms).bit_length() + 1)):
        if of_heaviest(enough):
            fewest = bisect_left(range(enough), True, enough // 2, key=lambda count: bool(of_heaviest(count)))
            return of_heaviest(fewest)
    return None


@quietly
def find_conflict(problem: Problem, ray: Multipliers | None, tolerance: float) -> Witness | None:
    """A witness that has passed `verify_witness`, if one is found. First from the ray, and then from a relaxation."""
    for given in [ray, None] if ray else [None]:
        with suppress(*_FAILURES):
            constraints = constraints_with_target(problem, secants=not given)
            found = [_of_ray(x, given) for x in constraints] if given else multipliers(problem, constraints)
            attempts = [found]
            # Rough weights on the means can spoil a conflict of the covariances alone, and the reverse.
            if any(any(y) for y, _ in found) and any(squares for _, squares in found):
                attempts += [[(y, []) for y, _ in found], [([], squares) for _, squares in found]]
            for proposals in attempts:
                if witness := _shortest(problem, constraints, proposals, tolerance):
                    return witness
    return None
