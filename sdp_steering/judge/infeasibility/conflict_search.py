"""Turns a solver's diverging multipliers into a witness of conflict. Nothing here is trusted: it is all checked.

They weigh every constraint, most of them by very little. So a galloping search takes as few of the heaviest terms as
will do, and the witness names few constraints.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np

from ...model.policy import Multipliers
from ...model.problem import Problem
from ...numerics.arrays import Array
from ...numerics.wide import lower
from ...verifier.balls import NotProved, absolute, dot, exact
from ...verifier.kinds.base import Proposal, StepConstraint
from ...verifier.kinds.tube import Tube
from ...verifier.lqr import Data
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

_FAILURES = NotProved, np.linalg.LinAlgError, ValueError
# A ray has no weights on the target's mean. They are found by letting them change this much more than any other.
_FREE = 2.0**60


def _of_ray(constraints: Sequence[StepConstraint], ray: Multipliers) -> Iterator[Proposal]:
    for constraint in constraints:
        if constraint.source != TARGET:
            yield constraint.proposed(ray.limits[constraint.slot], ray.variances[constraint.slot])
        elif isinstance(constraint, Tube) and ray.terminal is not None:
            yield constraint.proposed(lower(ray.terminal) / 2, 0.0)
        else:
            yield [], []


def _terms(constraints: Sequence[StepConstraint], proposals: Iterable[Proposal]) -> Iterator[Weights]:
    """The parts of the sum that can stand alone: each weight on a mean and each square, but a wall's two together."""
    for index, (y, alongs) in enumerate(proposals):
        squares, is_wall = [(index, np.array(along)) for along in alongs], constraints[index].one_sided
        if any(y):
            yield Weights({index: np.array(y)}, squares if is_wall else [])
        if not is_wall:
            yield from (Weights({}, [square]) for square in squares)


def _joined(terms: Sequence[Weights]) -> Weights:
    return Weights({i: y for term in terms for i, y in term.means.items()}, [x for term in terms for x in term.squares])


def _heaviest_first(constraints: Sequence[StepConstraint], terms: list[Weights], data: Data) -> list[Weights]:
    found, rounding = squares_of(data, constraints, _joined(terms).squares)[0], rounding_of(data.problem)

    def size(term: Weights) -> float:
        sizes = [found[index].pop(0).variance for index, _ in term.squares]
        for index, y in term.means.items():
            sizes.append(
                dot(exact(np.abs(y)), absolute(rounding.travel(constraints[index])))
                + np.linalg.norm(y) * constraints[index].radius
            )
        return max(map(float, sizes))

    return sorted(terms, key=size, reverse=True)


def _cancelled(constraints: Sequence[StepConstraint], ray: Weights, ends: dict[int, Array], data: Data) -> Weights:
    """With the nearest weights on the means under which the inputs cancel. Those in `ends` may take any value."""
    size = max((np.abs(y).max() for y in ray.means.values()), default=0.0)
    units = {index: y + _FREE * size for index, y in ends.items()}
    balls = cancelling(data, constraints, Weights(ends | ray.means, ray.squares), units)[0]
    means = {index: lower([0 if entry.contains(0) else entry for entry in y.entries()]) for index, y in balls.items()}
    return carried(constraints, Weights({index: y for index, y in means.items() if y.any()}, ray.squares))


def _shortest(
    problem: Problem, constraints: Sequence[StepConstraint], proposals: Iterable[Proposal], tolerance: float
) -> Witness | None:
    terms = with_enough_bits(problem, partial(_heaviest_first, constraints, list(_terms(constraints, proposals))))
    target = {
        index: 0 * x.bound for index, x in enumerate(constraints) if x.source == TARGET and not isinstance(x, Tube)
    }

    @cache
    def of_heaviest(count: int) -> Witness | None:
        for ends in [{}, target] if target else [{}]:
            with suppress(*_FAILURES):
                weights = with_enough_bits(problem, partial(_cancelled, constraints, _joined(terms[:count]), ends))
                if verify_witness(problem, witness := witness_of(problem, constraints, weights), tolerance):
                    return witness
        return None

    for enough in (2**doublings for doublings in range(len(terms).bit_length() + 1)):
        if of_heaviest(enough):
            return of_heaviest(
                bisect_left(range(enough), True, enough // 2, key=lambda count: bool(of_heaviest(count)))
            )
    return None


def find_conflict(problem: Problem, ray: Multipliers | None, tolerance: float) -> Witness | None:
    """A witness that has passed `verify_witness`, if one is found."""
    for secants in (False, True) if ray else (True,):
        with suppress(*_FAILURES), np.errstate(all="ignore"):
            constraints = constraints_with_target(problem, secants)
            found = list(_of_ray(constraints, ray)) if ray and not secants else multipliers(problem, constraints)
            # Rough weights on the means can spoil a conflict of the covariances alone, and the reverse.
            of_means: list[Proposal] = [(y, []) for y, _ in found]
            of_covariances: list[Proposal] = [([], squares) for _, squares in found]
            has_both = any(any(y) for y, _ in found) and any(len(squares) for _, squares in found)
            for proposals in [found, of_means, of_covariances] if has_both else [found]:
                if witness := _shortest(problem, constraints, proposals, tolerance):
                    return witness
    return None
