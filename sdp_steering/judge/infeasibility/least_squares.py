"""The policy that minimizes a sum of squares of states and inputs, with no other cost: LQR in balls, with H singular.

Balls can show that H is invertible, but never that it is singular. Where they leave that open, exact rational
elimination says which inputs matter, and the others are left at zero.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import Array
from ...verifier.balls import Balls, NotProved, exact, is_sharp, mapped, solved
from ...verifier.kinds import StepConstraint
from ...verifier.lqr import Data, Row, Sweep, gathered, means, plus
from .exact import MAX_BITS, bit_count, rational


class Blurred(NotProved):
    """The radii have grown too wide. More bits would help."""


# A constraint, and the row f of which f·z is squared, where z is what the constraint is on.
Squared = tuple[StepConstraint, Array]


def sharp(x: Any) -> Any:
    if not is_sharp(x):
        raise Blurred("the radii are too wide")
    return x


def _inputs_that_matter(problem: Problem, rows: Sequence[Squared]) -> Iterator[tuple[int, list[int]]]:
    """From the last step back, a largest set of inputs on which H is definite."""
    from flint import fmpq_mat

    n, m = problem.n, problem.m
    own: dict[tuple[int, bool], list[list[Any]]] = {}
    for constraint, along in rows:
        own.setdefault((constraint.step, constraint.on_input), []).append(
            (rational(along) * rational(constraint.rows)).entries()
        )
    seen: list[list[Any]] = []  # rows that span the range of P
    for k in reversed(range(problem.N)):
        seen += own.get((k + 1, False), [])
        carried = (fmpq_mat(seen) * rational(np.hstack([problem.B[k], problem.A[k]]))).tolist() if seen else []
        reduced, rank = fmpq_mat([*carried, *(row + [0] * n for row in own.get((k, True), [])), [0] * (m + n)]).rref()
        if bit_count(reduced) * k**0.5 > MAX_BITS / 10:
            raise NotProved("the exact numbers grow too large")
        echelon = reduced.tolist()[:rank]
        pivots = [next(j for j, x in enumerate(row) if x != 0) for row in echelon]
        seen = [row[m:] for row, pivot in zip(echelon, pivots, strict=True) if pivot >= m]
        yield k, [pivot for pivot in pivots if pivot < m]


def _inverse_on(H: Balls, inputs: list[int]) -> Balls:
    if not inputs:
        return exact(np.zeros((H.nrows(), H.nrows())))
    pick = exact(np.eye(H.nrows())[inputs])
    return pick.transpose() * solved(mapped(pick, H), pick)


def _inverse(H: Balls, k: int, matter: Iterator[tuple[int, list[int]]]) -> Balls:
    with suppress(NotProved):
        return _inverse_on(H, [j for j in range(H.nrows()) if not H[j, j] == 0])  # noqa: SIM201, a ball may be neither
    inputs = next(inputs for step, inputs in matter if step == k)
    try:
        return _inverse_on(H, inputs)
    except NotProved:
        raise Blurred("the radii are too wide") from None


def least_squares(data: Data, squared: Sequence[Squared]) -> tuple[Sweep, list[Row]]:
    """Riccati's recursion for the sum of the squares, and their rows of the states and inputs."""
    rows, matter = (
        [constraint.row(exact(along)) for constraint, along in squared],
        _inputs_that_matter(data.problem, squared),
    )
    states, inputs = gathered((k, on_input, row.transpose() * row) for k, on_input, row in rows)
    found = Sweep([plus(data.A[0] * 0, states, data.N)], [], [], [], [])
    for k in reversed(range(data.N)):
        A, B, R, P = data.A[k], data.B[k], plus(data.R[k] * 0, inputs, k), found.P[-1]
        BP = B.transpose() * P
        H_inv = _inverse(R + BP * B, k, matter)
        # Expanding about an exact gain keeps the radii from growing faster than the closed loop does.
        near = -(H_inv * BP * A).mid()
        closed = A + B * near
        slope = BP * closed + R * near
        P = closed.transpose() * P * closed + near.transpose() * R * near - slope.transpose() * H_inv * slope
        found.P.append(plus(P, states, k))
        found.K.append(near - H_inv * slope)
        found.H_inv.append(H_inv)
        found.closed.append(A + B * found.K[-1])
    return Sweep(*(part[::-1] for part in found)), rows


def residuals(data: Data, squared: Sequence[Squared], offsets: Sequence[float]) -> tuple[list[Any], list[Balls]]:
    """Each offset + f·z, on the path from rest that minimizes the sum of their squares, and the costates.

    No input can lower that sum, so in Σ residual·f·z every input cancels exactly.
    """
    loop, rows = least_squares(data, squared)
    terms = list(zip(rows, map(float, offsets), strict=True))
    linear = gathered((k, on_input, row.transpose() * offset) for (k, on_input, row), offset in terms)
    path = means(data.at_rest(), loop, data.muN * 0, linear)
    found = [sharp((row * path[on_input][k]).trace() + offset) for (k, on_input, row), offset in terms]
    return found, [P * x + slope for P, x, slope in zip(loop.P, path.mu, path.slopes, strict=True)]
