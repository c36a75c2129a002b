"""The directions of the terminal state that inputs cannot reach, in exact rational arithmetic.

A float is a rational number, so reachability of the data as given is decidable, with no threshold.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...model import Problem
from ...numerics import Array, distinct
from ...verifier.balls import mapped
from ...verifier.lqr import outputs

# Below 2^21, so that float64 sums 2,048 products of residues exactly, and BLAS can do the arithmetic.
_PRIME = 2_097_143
# 2^(e − 53) modulo the prime for every exponent e of a float. Negative ones index from the end.
_POWERS_OF_TWO = np.array([pow(2, e - 53, _PRIME) for e in (*range(1025), *range(-1074, 0))], dtype=float)
# Exact numbers grow with every step. Past this many bits in one matrix there is no proof in useful time.
MAX_BITS = 3e8


class Blind(NamedTuple):
    """Output directions, the rows of `basis`, that no input from `step` on can move, with their least covariance.

    At step 0 no input moves them at all, and `mean` and `covariance` are what they come to.
    """

    step: int
    basis: Any
    covariance: Any
    mean: Any


def rational(X: Array) -> Any:
    """A vector becomes a column."""
    from flint import fmpq, fmpq_mat

    return fmpq_mat([[fmpq(*x.as_integer_ratio()) for x in row] for row in X.reshape(len(X), -1).tolist()])


def residues(X: Array) -> Array:
    mantissas, exponents = np.frexp(X)
    return _reduced(_reduced(mantissas * 2.0**53) * _POWERS_OF_TWO[exponents])


def _reduced(X: Array) -> Array:
    return (X.astype(np.int64) % _PRIME).astype(float)


def surely_reachable(problem: Problem) -> bool:
    return reaches(problem.A, problem.B, outputs(problem))


def reaches(As: Array, Bs: Array, E: Array) -> bool:
    """Whether the Gramian of the outputs E·x_N has full rank modulo a prime, which implies full rank."""
    from flint import nmod_mat

    N, n, m = Bs.shape
    Phi = residues(E)
    size = len(Phi)
    constant = not (As.strides[0] or Bs.strides[0])
    steps = min(N, n) if constant else N
    G: Array = np.zeros((size, size))
    next_look = -(-size // m)
    for count in range(1, steps + 1):
        if count == 1 or not constant:
            A = residues(As[-count])
            B = residues(Bs[-count])
        push = _reduced(Phi @ B)
        G = _reduced(G + push @ push.T)
        if count in (next_look, steps):
            if nmod_mat(G.astype(np.int64).tolist(), _PRIME).rank() == size:
                return True
            next_look *= 2
        Phi = _reduced(Phi @ A)
    return False


def left_null(X: Any) -> Any:
    from flint import fmpq_mat

    columns, nullity = X.transpose().numer_denom()[0].nullspace()
    echelon = fmpq_mat(columns.transpose()).rref()[0]  # which keeps the numbers short
    return fmpq_mat(nullity, X.nrows(), echelon.entries()[: nullity * X.nrows()])


def blind_spots(problem: Problem) -> Iterator[Blind]:
    """From the last step back: each blind subspace just before an input shrinks it, and what is left at 0."""
    # States cut off by zeros alone are the usual case, and need no elimination, which is the slow part.
    moved = np.zeros(problem.n, dtype=bool)
    for A, B in zip(problem.A, problem.B, strict=True):
        moved = A[:, moved].any(axis=1) | B.any(axis=1)
    in_reach = outputs(problem)[:, moved].any(axis=1)
    axes = np.eye(len(problem.muN))
    errors = least_errors(problem)
    if not in_reach.all():
        yield from _within(problem, axes[~in_reach], errors)
    if in_reach.any():
        yield from _within(problem, axes, errors)


def is_noisy(problem: Problem) -> bool:
    """Whether some variance is beyond any input's help."""
    return problem.measurement_matrix is not None or problem.noise_matrix is not None or bool(distinct(problem.W).any())


def exact_noise(problem: Problem, k: int) -> Any:
    if problem.noise_matrix is None:
        return rational(problem.W[k])
    D = problem.noise_matrix[k]
    return rational(D) * rational(D.T)


def bit_count(X: Any) -> int:
    return sum(x.height_bits() for x in X.entries())


def least_errors(problem: Problem) -> list[Any]:
    """The Kalman filter's P_{k|k}, which no estimate beats. Empty without measurements, or if it takes too long."""
    if problem.measurement_matrix is None or problem.measurement_noise is None:
        return []
    P = rational(problem.Sigma0)
    errors = []
    for k in range(problem.N):
        C = rational(problem.measurement_matrix[k])
        P -= P * C.transpose() * (mapped(C, P) + rational(problem.measurement_noise[k])).solve(C * P)
        errors.append(P)
        if bit_count(P) * problem.N > MAX_BITS:
            return []
        P = mapped(rational(problem.A[k]), P) + exact_noise(problem, k)
    return errors


def _within(problem: Problem, directions: Array, errors: list[Any]) -> Iterator[Blind]:
    basis = rational(directions)
    carried = basis * rational(outputs(problem))
    noise = basis * basis.transpose() * 0
    mean = rational(np.zeros(len(directions)))
    noisy = is_noisy(problem)
    for k in reversed(range(problem.N)):
        if noisy:
            noise += mapped(carried, exact_noise(problem, k))
        mean += carried * rational(problem.drift[k])
        kept = left_null(carried * rational(problem.B[k]))
        carried *= rational(problem.A[k])
        if kept.nrows() < basis.nrows():
            if noisy:
                yield Blind(k + 1, basis, noise + mapped(carried, errors[k]) if errors else noise, mean)
            if not kept.nrows():
                return
            basis = kept * basis
            carried = kept * carried
            noise = mapped(kept, noise)
            mean = kept * mean
        if bit_count(carried) * (problem.N - k) ** 0.5 > MAX_BITS:
            return
    yield Blind(0, basis, noise + mapped(carried, rational(problem.Sigma0)), mean + carried * rational(problem.mu0))
