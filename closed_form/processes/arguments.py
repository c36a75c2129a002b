"""Checks of the bridges' arguments."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic import EPS, Floats, correlation, sym


def numbers(name: str, value: ArrayLike | None) -> Floats:
    try:
        if np.iscomplexobj(X := np.asarray(0.0 if value is None else value)):
            raise TypeError
        X = np.array(X, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a real number, or an array of them") from None
    if not X.size or not np.isfinite(X).all():
        raise ValueError(f"{name} must hold finite numbers")
    return X


def vector(name: str, value: ArrayLike | None, n: int) -> Floats:
    if (X := numbers(name, value)).shape not in ((), (n,)):
        raise ValueError(f"{name} has shape {X.shape}; it must have {n} entries")
    return X + np.zeros(n)


def semidefinite(name: str, value: ArrayLike | None, n: int) -> Floats:
    if (X := numbers(name, value)).shape not in ((), (n,), (n, n)):
        raise ValueError(f"{name} has shape {X.shape}; it must be ({n}, {n}), a diagonal or a number")
    X = X * np.eye(n) if X.ndim < 2 else X
    scaled, _ = correlation(X)
    if np.abs(scaled - scaled.T).max() > math.sqrt(EPS) or np.linalg.eigvalsh(sym(scaled))[0] < -16 * n * EPS:
        raise ValueError(f"{name} must be symmetric and positive semidefinite")
    return sym(X)


def reachable_rank(A: Floats, B: Floats) -> int:
    """That of the reachability Gramian of stacks A and B as given, exactly: it is computed modulo a large prime."""
    from flint import nmod_mat

    prime = 2**62 - 57

    def residues(X: Floats) -> "nmod_mat":
        ratios = [x.as_integer_ratio() for x in X.ravel().tolist()]
        return nmod_mat(*X.shape, [top * pow(bottom, -1, prime) % prime for top, bottom in ratios], prime)

    G = residues(A[0] * 0)
    for A_k, B_k in zip(map(residues, A), map(residues, B), strict=True):
        G = A_k * G * A_k.transpose() + B_k * B_k.transpose()
    return int(G.rank())
