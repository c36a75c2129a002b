"""Symmetric matrices as vectors: the upper triangle, scaled so that tr(XY) is the dot product."""

import math
from functools import cache

import numpy as np

from ..arithmetic import Floats, Indices


@cache
def triangle(size: int) -> tuple[Indices, Indices, Floats]:
    """The row, the column and the factor of each entry."""
    i, j = np.triu_indices(size)
    return i, j, np.where(i == j, 1.0, np.sqrt(2))


def packed_size(size: int) -> int:
    return size * (size + 1) // 2


def packed(X: Floats) -> Floats:
    if X.shape[-1] == 1:
        return X[..., 0]
    i, j, factor = triangle(X.shape[-1])
    return X[..., i, j] * factor


def unpacked(x: Floats) -> Floats:
    size = math.isqrt(2 * x.shape[-1])
    if size == 1:
        return x[..., None]
    i, j, factor = triangle(size)
    X = np.empty((*x.shape[:-1], size, size))
    X[..., i, j] = X[..., j, i] = x / factor
    return X


def products(left: Floats, right: Floats) -> Floats:
    """For rows (..., r, a) and (..., r, b), the packed symmetric part of left_i ⊗ right_j: (..., r(r+1)/2, a, b)."""
    if left.shape[-2] == 1:
        return left[..., :, None] * right[..., None, :]
    i, j, factor = triangle(left.shape[-2])
    half = factor[:, None] / 2
    found: Floats = (left[..., i, :] * half)[..., None] * right[..., j, None, :]
    found += (left[..., j, :] * half)[..., None] * right[..., i, None, :]
    return found


def congruence(T: Floats) -> Floats:
    """The matrix of X ↦ TXT' on packed matrices."""
    return packed(products(T, T))
