"""The directions of the terminal state that inputs cannot reach, in exact rational arithmetic.

A float is a rational number, so reachability of the data as given is decidable, with no threshold.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..model.problem import Problem
from ..numerics.wide import Array

_PRIME = 2**61 - 1
# Exact numbers grow with every step. Past this many bits in one matrix there is no proof in useful time.
_MAX_BITS = 3e8


class Blind(NamedTuple):
    """Directions (the rows of `basis`) that no input from `step` on can move, with their least covariance.

    At step 0 no input moves them at all, and `mean` and `covariance` are what they come to.
    """

    step: int
    basis: Any
    covariance: Any
    mean: Any


def rational(X: Array) -> Any:
    from flint import fmpq, fmpq_mat

    return fmpq_mat([[fmpq(*x.as_integer_ratio()) for x in row] for row in np.atleast_2d(X).tolist()])


def residues(X: Array) -> Any:
    from flint import nmod_mat

    # 2^61 = 1 modulo the prime, so a power of two reduces through its exponent.
    mantissas, exponents = np.frexp(X)
    pairs = zip((mantissas * 2.0**53).ravel().tolist(), ((exponents - 53) % 61).ravel().tolist(), strict=True)
    return nmod_mat(*X.shape, [(int(x) << e) % _PRIME for x, e in pairs], _PRIME)


def surely_reachable(problem: Problem) -> bool:
    """Full rank of the Gramian modulo a prime, which implies full rank."""
    Phi, G = residues(np.eye(problem.n)), residues(np.zeros((problem.n, problem.n)))
    constant = not (problem.A.strides[0] or problem.B.strides[0])
    for k in reversed(range(max(0, problem.N - problem.n) if constant else 0, problem.N)):
        push = Phi * residues(problem.B[k])
        G += push * push.transpose()
        if G.rank() == problem.n:
            return True
        Phi *= residues(problem.A[k])
    return False


def _left_null(X: Any) -> Any:
    from flint import fmpq_mat

    reduced, rank = X.transpose().rref()
    rows = reduced.tolist()[:rank]
    pivots = [next(j for j, x in enumerate(row) if x != 0) for row in rows]
    free = [j for j in range(X.nrows()) if j not in pivots]
    basis = fmpq_mat(len(free), X.nrows())
    for i, j in enumerate(free):
        basis[i, j] = 1
        for row, pivot in zip(rows, pivots, strict=True):
            basis[i, pivot] = -row[j]
    return basis


def blind_spots(problem: Problem) -> Iterator[Blind]:
    """From the last step back: each blind subspace just before an input shrinks it, and what is left at 0."""
    if not problem.uses("W") and surely_reachable(problem):
        return
    # States cut off by zeros alone are the usual case, and need no elimination, which is the slow part.
    moved = np.zeros(problem.n, dtype=bool)
    for A, B in zip(problem.A, problem.B, strict=True):
        moved = A[:, moved].any(axis=1) | B.any(axis=1)
    if not moved.all():
        yield from _within(problem, np.eye(problem.n)[~moved])
    if moved.any():
        yield from _within(problem, np.eye(problem.n))


def _within(problem: Problem, directions: Array) -> Iterator[Blind]:
    noisy = problem.uses("W")
    basis = carried = rational(directions)
    noise = basis * basis.transpose() * 0
    for k in reversed(range(problem.N)):
        if noisy:
            noise += carried * rational(problem.W[k]) * carried.transpose()
        kept = _left_null(carried * rational(problem.B[k]))
        if kept.nrows() < basis.nrows():
            if noisy:
                yield Blind(k + 1, basis, noise, None)
            if not kept.nrows():
                return
            basis, carried, noise = kept * basis, kept * carried, kept * noise * kept.transpose()
        carried *= rational(problem.A[k])
        if sum(x.height_bits() for x in carried.entries()) * (problem.N - k) ** 0.5 > _MAX_BITS:
            return
    covariance = noise + carried * rational(problem.Sigma0) * carried.transpose()
    yield Blind(0, basis, covariance, carried * rational(problem.mu0).transpose())
