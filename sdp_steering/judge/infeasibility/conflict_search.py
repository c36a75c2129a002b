"""Looks for a proof that constraints conflict. Nothing here is trusted: `verify_witness` checks whatever is found.

The weights on the variances come from a solver's diverging multipliers. Those on the means come from a linear program,
whose witnesses are short, or else from the same multipliers, which keep their digits over any range of sizes.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ...model.policy import Multipliers
from ...model.problem import Problem
from ...numerics.arrays import Array
from ...numerics.wide import lower
from ...verifier.balls import NotProved, absolute, dot, exact
from ...verifier.kinds import Limit, Square, Tube
from ...verifier.lqr import Data
from . import verify_witness
from .conflict import (
    TARGET,
    Uncancelled,
    Weights,
    cancelling,
    carried_share,
    limits_with_target,
    squares_of,
    with_enough_bits,
    witness_of,
)
from .least_squares import LeastSquares, Row
from .mean_weights import MeanProgram
from .rounding import rounding_of
from .witness import Witness

# Multipliers below each of these shares of the largest are dropped in turn, so that the shortest proof comes first.
_CUTS = (0.5, 1e-2, 1e-5, 0.0)
# So many of the heaviest squares are tried alone, and so often are the walls' squares fitted to their weights.
_LONE_SQUARES, _FITS = 6, 6
# A ray has no weights on the target's mean. They are found by letting them change this much more than any other.
_FREE = 2.0**60
# Weights that cancelling shrinks below this share were not near a witness.
_KEPT = 1e-3


def _squares(data: Data, limits: Sequence[Limit], stated: Sequence[tuple[int, Array]]) -> dict[int, list[Square]]:
    return squares_of(LeastSquares(data, [Row(limits[index], along) for index, along in stated]), stated)


def _proposed(limits: Sequence[Limit], ray: Multipliers) -> Weights:
    found = Weights({}, [])
    for index, limit in enumerate(limits):
        if limit.source != TARGET:
            y, alongs = limit.proposed(ray.limits[limit.slot], ray.variances[limit.slot])
        elif isinstance(limit, Tube) and ray.terminal is not None:
            y, alongs = limit.proposed(lower(ray.terminal) / 2, 0.0)
        else:
            continue
        if any(y):
            found.means[index] = np.array(y)
        found.squares.extend((index, np.array(along)) for along in alongs)
    return found


def _shares(limits: Sequence[Limit], ray: Weights, data: Data) -> tuple[dict[int, float], list[float]]:
    """How large a part of the sum each weight on the means makes, and each square."""
    paths, means = rounding_of(data.problem)[:2], {}
    for index, y in ray.means.items():
        limit = limits[index]
        travel = exact(limit.rows) * paths[limit.on_input][limit.step] - exact(limit.bound)
        means[index] = float(dot(exact(np.abs(y)), absolute(travel))) + float(np.linalg.norm(y)) * limit.radius
    variances = LeastSquares(data, [Row(limits[index], along) for index, along in ray.squares]).variances()
    squares = [max(float(v), means.get(index, 0.0)) for v, (index, _) in zip(variances, ray.squares, strict=True)]
    for share, (index, _) in zip(squares, ray.squares, strict=True):
        means[index] = max(share, means.get(index, 0.0))
    return means, squares


def _size(means: dict[int, Array]) -> float:
    return max((float(np.abs(y).max()) for y in means.values()), default=0.0)


def _fitted(limits: Sequence[Limit], weights: Weights, data: Data) -> Weights:
    """Weights on the means that cancel, and squares that each wall's weight carries."""
    size = _size(weights.means)
    free = {
        index: y + _FREE * size for index, y in weights.means.items() if limits[index].source == TARGET and not y.any()
    }
    balls = cancelling(data, limits, weights.means, free)[0]
    means = {index: lower([0 if entry.contains(0) else entry for entry in y.entries()]) for index, y in balls.items()}
    means = {index: y for index, y in means.items() if y.any()}
    squares = [(index, along) for index, along in weights.squares if index in means or not limits[index].one_sided]
    for _ in range(_FITS):
        found = _squares(data, limits, squares)
        shares = {i: float(carried_share(limits[i], balls[i], own)) for i, own in found.items() if i in means}
        if min(shares.values(), default=1.0) > 1 - 1e-6:
            break
        squares = [(index, along * shares.get(index, 1.0) ** 0.5) for index, along in squares if shares.get(index, 1.0)]
    return Weights(means, squares)


def _programmed(limits: Sequence[Limit], program: MeanProgram, squares: list[tuple[int, Array]], data: Data) -> Weights:
    """The best weights on the means for these squares."""
    squares = [(index, along) for index, along in squares if not limits[index].is_cone or limits[index].sigmas > 0]
    found = _squares(data, limits, squares).items()
    least = {
        index: float(limits[index].needed(own) / limits[index].sigmas) for index, own in found if limits[index].is_cone
    }
    means = program.solve(least) if program.columns and (least or not squares) else {}
    if means is None:
        raise NotProved("no weights on the means carry the squares")
    with suppress(Uncancelled):
        fitted = _fitted(limits, Weights(means, squares), data)
        if _size(fitted.means) >= _KEPT * _size(means):
            return fitted
    return _fitted(limits, Weights(program.padded(means), squares), data)


def _attempts(
    problem: Problem, limits: Sequence[Limit], multipliers: Multipliers | None
) -> Iterator[Callable[[Data], Weights]]:
    ray = _proposed(limits, multipliers) if multipliers else Weights({}, [])
    programmed = partial(_programmed, limits, MeanProgram(problem, limits, ray.means))
    yield partial(programmed, [])
    of_means, of_squares = with_enough_bits(problem, partial(_shares, limits, ray))
    order, largest = np.argsort(of_squares)[::-1], max(of_means.values(), default=0.0)
    counts = [sum(share >= cut * largest for share in of_squares) for cut in _CUTS]
    # A tube or a ball may be narrower than the noise by itself, while the solver stalls on something else.
    for place in [place for place in order if not limits[ray.squares[place][0]].one_sided][:_LONE_SQUARES]:
        yield partial(programmed, [ray.squares[place]])
    for count in sorted(set(counts) - {0}):
        yield partial(programmed, [ray.squares[place] for place in order[:count]])
    target = {index: x.bound * 0 for index, x in enumerate(limits) if x.source == TARGET and not isinstance(x, Tube)}
    for cut, count in zip(_CUTS[-2:] if ray.means else (), counts[-2:], strict=False):
        means = {index: y for index, y in ray.means.items() if of_means[index] >= cut * largest}
        for ends in [target, {}] if target else [{}]:
            yield partial(_fitted, limits, Weights(means | ends, [ray.squares[place] for place in order[:count]]))


def find_conflict(problem: Problem, ray: Multipliers | None, tolerance: float) -> Witness | None:
    """A witness that has passed `verify_witness`, if one is found."""
    failures = NotProved, np.linalg.LinAlgError, ValueError
    with suppress(*failures), np.errstate(all="ignore"):
        limits = limits_with_target(problem)
        for attempt in _attempts(problem, limits, ray):
            with suppress(*failures):
                witness = witness_of(problem, limits, with_enough_bits(problem, attempt))
                if verify_witness(problem, witness, tolerance):
                    return witness
    return None
