"""Newton's step over the constraints' multipliers. Moments and their responses go in, and changes come out.

For a wall the unknowns are ℓ = Δλ/λ and h = Δτ/τ. Its equations are λ·slack = level/2, and τ − σ²/τ = 0, which is
linear in τ at a corner, where σ follows τ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import NDArray

from ..arithmetic import Floats
from .limits import Linearized

# Multipliers of constraints that repeat one another are not unique. This share of the curvature settles them.
_PROXIMAL = 1e-13
# A wall whose multiplier moves its own mean and variance by less than this share stays out of the dense system, once
# there are so many walls that this saves time.
_WEAK, _MANY = 1e-3, 40


class Walls(NamedTuple):
    """λ, τ, the slack as it is held, the room that the mean and qτ really leave, q, and σ²."""

    pulls: Floats
    sigmas: Floats
    slacks: Floats
    room: Floats
    quantiles: Floats
    variances: Floats

    @property
    def weights(self) -> Floats:
        return self.pulls * self.quantiles / self.sigmas

    def only(self, kept: NDArray[np.bool_]) -> "Walls":
        return Walls(*(X[kept] for X in self))

    def alone(self, level: float, on_means: Floats | float, on_variances: Floats | float) -> tuple[Floats, Floats]:
        """ℓ and h for walls that do not act back on the given changes."""
        square = self.sigmas**2
        h = (self.variances + on_variances - square) / (square + self.variances) * (self.quantiles > 0)
        return (level / 2 / self.pulls - self.room + on_means + self.quantiles * self.sigmas * h) / self.slacks, h


class Step(NamedTuple):
    """ℓ, h, and the changes of every weight and of every priced covariance."""

    on_pulls: Floats
    on_sigmas: Floats
    on_weights: Floats
    on_pairs: Floats


def newton_step(walls: Walls, blocks: Sequence[Linearized], G: Floats, effects: Floats, level: float) -> Step:
    """The means move by −G·Δλ, and the covariances by −effects·effects'·Δy."""
    count = len(G)
    acts = np.maximum(
        walls.pulls * np.diagonal(G) / walls.slacks,
        walls.weights * np.square(effects[:count]).sum(axis=1) / walls.sigmas**2,
    )
    strong = (acts > _WEAK) | (count < _MANY)
    dense = np.concatenate([strong, np.ones(len(effects) - count, dtype=bool)])
    on_pulls, on_sigmas = (X * ~strong for X in walls.alone(level, 0.0, 0.0))
    on_weights = np.concatenate([walls.weights * (on_pulls - on_sigmas), np.zeros(len(effects) - count)])

    # The weak walls' changes are known, and shift what the others see.
    on_means, on_pairs = -G @ (walls.pulls * on_pulls), -(effects @ (on_weights @ effects))
    seen = walls._replace(room=walls.room - on_means).only(strong)
    own = effects[dense]
    found = _dense_step(seen, blocks, G[np.ix_(strong, strong)], own @ own.T, on_pairs[dense], level)
    on_pulls[strong], on_sigmas[strong], on_weights[dense] = found
    on_means, on_pairs = -G @ (walls.pulls * on_pulls), -(effects @ (on_weights @ effects))
    on_pulls[~strong], on_sigmas[~strong] = (X[~strong] for X in walls.alone(level, on_means, on_pairs[:count]))
    return Step(on_pulls, on_sigmas, on_weights, on_pairs)


def _dense_step(
    walls: Walls, blocks: Sequence[Linearized], G: Floats, response: Floats, known: Floats, level: float
) -> tuple[Floats, Floats, Floats]:
    """ℓ, h and Δy. The unknowns are ℓ, then ℓ − h = Δy/y, then the blocks' weights."""
    count, total = len(G), len(response) + len(G)
    index, scale = np.arange(count), np.concatenate([walls.weights, np.ones(len(response) - count)])
    response[np.diag_indices_from(response)] *= 1 + _PROXIMAL
    matrix, right, response = np.zeros((total, total)), np.empty(total), response * scale
    reach, square, curved = walls.quantiles * walls.sigmas, walls.sigmas**2, walls.quantiles > 0
    matrix[:count, :count] = G * walls.pulls
    matrix[index, index] += walls.slacks + _PROXIMAL * np.diagonal(G) * walls.pulls - reach
    matrix[index, count + index], right[:count] = reach, level / 2 / walls.pulls - walls.room
    matrix[count : 2 * count, count:] = response[:count] * curved[:, None]
    matrix[count + index, index] = square + walls.variances
    matrix[count + index, count + index] -= square + walls.variances
    right[count : 2 * count] = (walls.variances + known[:count] - square) * curved
    first = count
    for block in blocks:
        pairs, rows = slice(first, first + len(block.right)), slice(count + first, count + first + len(block.right))
        matrix[rows, count:] = -block.on_covariance @ response[pairs]
        matrix[rows, rows] += block.on_weight
        right[rows], first = block.right - block.on_covariance @ known[pairs], pairs.stop
    step = _solved(matrix, right)
    return step[:count], step[:count] - step[count : 2 * count], step[count:] * scale


def _solved(matrix: Floats, right: Floats) -> Floats:
    """A row of zeros is a covariance that no input changes, whose weight stays as it is."""
    rows = np.abs(matrix).max(axis=1, initial=0.0)
    idle = np.flatnonzero(rows == 0)
    matrix[idle, idle], right[idle], rows[idle] = 1.0, 0.0, 1.0
    step = np.linalg.solve(matrix / rows[:, None], right / rows)
    if not np.isfinite(step).all():
        raise LinAlgError("the Newton system overflows")
    return step
