"""The policy that minimizes a sum of squares of states and inputs, with no other cost: LQR in balls, with H singular.

Balls can show that H is invertible, but never that it is singular. Where they leave that open, exact rational
elimination says which inputs matter, and the others are left at zero.

Multiplicative noise adds Σ G_i'P⁺G_i to each step's weight, for the variances and the means alike. In both, P⁺ is the
variances' cost-to-go.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ...model import Problem
from ...numerics import Array
from ...verifier.balls import (
    Balls,
    Blurred,
    NotProved,
    congruent,
    exact,
    identity,
    is_zero,
    logdet,
    mapped,
    solved,
)
from ...verifier.kinds.base import Squared
from ...verifier.lqr import Data, Sweep, gathered
from .exact import MAX_BITS, bit_count, rational

# From the last step k back: k, the inputs that matter, and rows that span the range of P_{k+1}.
Elimination = Iterator[tuple[int, list[int], list[list[Any]]]]


def _eliminated(problem: Problem, squared: list[Squared], of_variances: Elimination | None = None) -> Elimination:
    from flint import fmpq_mat

    n, m = problem.n, problem.m
    own = defaultdict(list)
    for x, along in squared:
        own[x.step, x.on_input].append((rational(x.rows.T) * rational(along)).entries())

    def carried(rows: list[list[Any]], G: Array) -> Any:
        """The inputs come first, so that they take the pivots."""
        return (fmpq_mat(rows) * rational(np.roll(G, m, axis=1))).tolist() if rows else []

    seen: list[list[Any]] = []
    for k in reversed(range(problem.N)):
        ahead = seen + own[k + 1, False]
        rows = carried(ahead, np.hstack([problem.A[k], problem.B[k]]))
        if problem.noise_gains is not None:
            weighed = next(of_variances)[2] if of_variances else ahead
            rows += [row for G in problem.noise_gains[k] for row in carried(weighed, G)]
        reduced, rank = fmpq_mat([*rows, *(row + [0] * n for row in own[k, True]), [0] * (m + n)]).rref()
        if bit_count(reduced) * k**0.5 > MAX_BITS / 10:
            raise NotProved("the exact numbers grow too large")
        echelon = reduced.tolist()[:rank]
        pivots = [next(j for j, x in enumerate(row) if x != 0) for row in echelon]
        seen = [row[m:] for row, pivot in zip(echelon, pivots, strict=True) if pivot >= m]
        yield k, [pivot for pivot in pivots if pivot < m], ahead


def _inverse_on(H: Balls, inputs: list[int]) -> Balls:
    if not inputs:
        return identity(H.nrows()) * 0
    pick = exact(np.eye(H.nrows())[inputs])
    H = mapped(pick, H + H.transpose()) * 0.5
    inverse = solved(H, pick)
    # No matrix in the ball is singular, so all are definite if one is.
    logdet(H.mid(), "H")
    return pick.transpose() * inverse


def least_squares(data: Data, squared: list[Squared], of_variances: list[Squared] | None = None) -> Sweep:
    """Riccati's recursion for the signed sum of the squares. Raises NotProved unless it is convex.

    They are the squares of variances; or of means, and then `of_variances` are those of the variances.
    """
    extra = gathered((x, x.square(along)) for x, along in squared)
    to_go = inner = None
    if of_variances is not None and any(data.noise):
        to_go = least_squares(data, of_variances).P
        inner = _eliminated(data.problem, of_variances)
    elimination = _eliminated(data.problem, squared, inner)
    P = data.A[0] * 0 + extra[data.N, False]
    found = Sweep([P], [], [], [], [])
    for k in reversed(range(data.N)):
        R = data.R[k] * 0 + extra[k, True]
        terms = [(data.A[k], data.B[k], P), *((A, B, to_go[k + 1] if to_go else P) for A, B in data.noise[k])]
        H = sum((congruent(B, X) for _, B, X in terms), R)
        cross = reduce(add, (B.transpose() * X * A for A, B, X in terms))
        try:
            rows = map(add, H.tolist(), cross.tolist())
            H_inv = _inverse_on(H, [j for j, row in enumerate(rows) if not is_zero(row)])
        except Blurred:
            H_inv = _inverse_on(H, next(inputs for step, inputs, _ in elimination if step == k))
        # Expanding about an exact gain keeps the radii from growing faster than the closed loop does.
        near = -(H_inv * cross).mid()
        slope = R * near
        P = congruent(near, R)
        for A, B, X in terms:
            closed = A + B * near
            slope += B.transpose() * X * closed
            P += congruent(closed, X)
        K = near - H_inv * slope
        P = P - congruent(slope, H_inv) + extra[k, False]
        found.prepend(P, K, H_inv, data.A[k] + data.B[k] * K, None)
    return found
