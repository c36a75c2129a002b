"""The policy that minimizes a sum of squares of states and inputs, with no other cost: LQR in balls, with H singular.

Balls can show that H is invertible, but never that it is singular. Where they leave that open, exact rational
elimination says which inputs matter, and the others are left at zero.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import Array
from ...verifier.balls import Balls, NotProved, exact, is_sharp, solved
from ...verifier.kinds import Limit
from ...verifier.lqr import Data, gathered, plus
from .exact import MAX_BITS, bit_count, rational


class Blurred(NotProved):
    """The radii have grown too wide. More bits would help."""


class Row(NamedTuple):
    """`along`·z is squared, where z is what the limit is on."""

    limit: Limit
    along: Array


def sharp(x: Any) -> Any:
    if not is_sharp(x):
        raise Blurred("the radii are too wide")
    return x


def _inputs_that_matter(problem: Problem, rows: Sequence[Row], last: int) -> Iterator[tuple[int, list[int]]]:
    """From the last step back, a largest set of inputs on which H is definite."""
    from flint import fmpq_mat

    n, m = problem.n, problem.m
    own: dict[tuple[int, bool], list[list[Any]]] = {}
    for limit, along in rows:
        own.setdefault((limit.step, limit.on_input), []).append((rational(along) * rational(limit.rows)).entries())
    seen: list[list[Any]] = []  # rows that span the range of P
    for k in reversed(range(last)):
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
    return pick.transpose() * solved(pick * H * pick.transpose(), pick)


class LeastSquares:
    """Riccati's recursion for the sum of the rows' squares. P has an entry for each step up to the last row's."""

    def __init__(self, data: Data, rows: Sequence[Row]) -> None:
        self.data, self.places = data, [(limit.step, limit.on_input) for limit, _ in rows]
        self.rows = [exact(along).transpose() * exact(limit.rows) for limit, along in rows]
        last = max((step + on_input for step, on_input in self.places), default=0)
        self._matter = _inputs_that_matter(data.problem, rows, last)
        states, inputs = gathered((*at, row.transpose() * row) for at, row in zip(self.places, self.rows, strict=True))
        free = exact(np.zeros((data.problem.m,) * 2))
        P, steps = plus(exact(np.zeros((data.problem.n,) * 2)), states, last), []
        self.P = [P]
        for k in reversed(range(last)):
            A, B, R = data.A[k], data.B[k], inputs.get(k, free)
            BP = B.transpose() * P
            H_inv = self._inverse(R + BP * B, k)
            # Expanding about an exact gain keeps the radii from growing faster than the closed loop does.
            near = -(H_inv * BP * A).mid()
            closed = A + B * near
            slope = BP * closed + R * near
            P = closed.transpose() * P * closed + near.transpose() * R * near - slope.transpose() * H_inv * slope
            P, K = plus(P, states, k), near - H_inv * slope
            self.P.append(P)
            steps.append((K, H_inv, A + B * K))
        self.P, self.steps = self.P[::-1], steps[::-1]

    def _inverse(self, H: Balls, k: int) -> Balls:
        with suppress(NotProved):
            return _inverse_on(H, [j for j in range(H.nrows()) if not H[j, j] == 0])  # noqa: SIM201, a ball may be neither
        inputs = next(inputs for step, inputs in self._matter if step == k)
        try:
            return _inverse_on(H, inputs)
        except NotProved:
            raise Blurred("the radii are too wide") from None

    def variances(self) -> list[Any]:
        """Each row's, under the policy that minimizes their sum."""
        data, Sigma, found = self.data, [self.data.start], []
        for (_, _, closed), W in zip(self.steps, data.W, strict=False):
            Sigma.append(closed * Sigma[-1] * closed.transpose() + W)
        for (k, on_input), row in zip(self.places, self.rows, strict=True):
            row, own = (row * self.steps[k][0], Sigma[k]) if on_input else (row, Sigma[k] + data.errors[k])
            found.append(sharp((row * own * row.transpose())[0, 0]))
        return found

    def residuals(self, offsets: Sequence[float]) -> tuple[list[Any], list[Balls]]:
        """Each offset + row·z, on the path from rest that minimizes the sum of their squares, and the costates.

        No input can lower that sum, so in Σ residual·row·z every input cancels exactly.
        """
        pulls = zip(self.places, self.rows, offsets, strict=True)
        states, inputs = gathered((*at, row.transpose() * float(offset)) for at, row, offset in pulls)
        rest, idle = (exact(np.zeros(size)) for size in (self.data.problem.n, self.data.problem.m))
        p, v = [plus(rest, states, len(self.steps))], []
        for k, (K, H_inv, closed) in reversed(list(enumerate(self.steps))):
            pull = inputs.get(k, idle)
            v.append(-(H_inv * (self.data.B[k].transpose() * p[-1] + pull)))
            p.append(plus(closed.transpose() * p[-1] + K.transpose() * pull, states, k))
        x, u = [rest], []
        for (K, _, closed), B, shift in zip(self.steps, self.data.B, v[::-1], strict=False):
            u.append(K * x[-1] + shift)
            x.append(closed * x[-1] + B * shift)
        found = [
            sharp((row * (x, u)[on_input][k])[0, 0] + float(offset))
            for (k, on_input), row, offset in zip(self.places, self.rows, offsets, strict=True)
        ]
        return found, [P * state + slope for P, state, slope in zip(self.P, x, p[::-1], strict=True)]
