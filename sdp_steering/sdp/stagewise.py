"""The Newton system with constraints, as a linear-quadratic problem over the stages. Its solve is linear in N.

    ξ_{k+1} = A ξ_k + B w_k,      w_k = free_k − B'π_{k+1} − g'z_k,      π_k = A'π_{k+1} + e'z_k,      ξ_0 = 0

z are the changes of the multipliers, and o = e ξ + g w those of what they price. The constraints close the system with
on_outputs·o + on_multipliers·z = right at each stage. Ordered by stage it is banded, and LAPACK's pivoting copes with
equalities, which a Riccati recursion would have to soften.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..numerics.arrays import Array
from ..numerics.linalg import times


class Closing(NamedTuple):
    """The multipliers of each stage, padded to one count; or those of the terminal stage, with no g."""

    e: Array
    g: Array
    on_outputs: Array
    on_multipliers: Array
    right: Array


class Changes(NamedTuple):
    w: Array
    z: Array
    outputs: Array
    last_z: Array
    last_outputs: Array


def _blocks(A: Array, B: Array, free: Array, stages: Closing) -> tuple[Array, Array]:
    """Each stage's equations in its unknowns (ξ_k, z_k, π_{k+1}), without the ones that tie it to its neighbours."""
    (N, d, _), (e, g, on_outputs, on_multipliers, right) = A.shape, stages
    state, own, costate = slice(d), slice(d, -d), slice(-d, None)
    size, cross = 2 * d + e.shape[1], B @ g.mT
    blocks, known = np.zeros((N, size, size)), np.zeros((N, size))
    blocks[1:, state, own], blocks[1:, state, costate] = -e[1:].mT, -A[1:].mT
    blocks[0, state, state] = np.eye(d)
    blocks[:, own, state], blocks[:, own, costate] = on_outputs @ e, -on_outputs @ cross.mT
    blocks[:, own, own] = on_multipliers - on_outputs @ (g @ g.mT)
    blocks[:, costate, state], blocks[:, costate, own], blocks[:, costate, costate] = -A, cross, B @ B.mT
    known[:, own], known[:, costate] = right - times(on_outputs, times(g, free)), times(B, free)
    return blocks, known


def solve(A: Array, B: Array, free: Array, stages: Closing, last: Closing) -> Changes:
    from scipy.linalg import lapack

    N, d, _ = A.shape
    blocks, known = _blocks(A, B, free, stages)
    final = np.block([[np.zeros((d, d)), -last.e.T], [last.on_outputs @ last.e, last.on_multipliers]])
    # The ties are ones, so rows of the dynamics are scaled as if they held one.
    tied = [np.arange(len(X)) < d for X in (blocks[0], final)]
    tied[0][-d:] = True
    scale, final_scale = (
        1 / np.maximum(np.abs(X).max(axis=-1), ones) for X, ones in zip((blocks, final), tied, strict=True)
    )

    size = len(blocks[0])
    total, width = N * size + len(final), max(size, len(final)) - 1
    band = np.zeros((total, 3 * width + 1))
    # LAPACK keeps entry (i, j) in column j at 2·width + i − j, which makes every block a strided view.
    entries, item = band.ravel()[2 * width :], band.itemsize
    down, across, diagonal = item, 3 * width * item, (3 * width + 1) * item
    as_strided(entries, blocks.shape, (size * diagonal, down, across))[:] = blocks * scale[..., None]
    as_strided(entries[N * size * (3 * width + 1) :], final.shape, (down, across))[:] = final * final_scale[:, None]
    scales = np.concatenate([scale.ravel(), final_scale])
    states = (size * np.arange(1, N + 1)[:, None] + np.arange(d)).ravel()
    band[states - d, 2 * width + d], band[states, 2 * width - d] = scales[states], scales[states - d]
    right = np.concatenate([known.ravel(), np.zeros(d), last.right]) * scales
    *_, found, failed = lapack.dgbsv(width, width, band.T, right, overwrite_ab=True, overwrite_b=True)
    if failed or not np.isfinite(found).all():
        raise np.linalg.LinAlgError("the Newton system is singular")

    body, end = found[: N * size].reshape(N, size), found[N * size :]
    xi, z = np.vstack([body[:, :d], end[:d]]), body[:, d:-d]
    w = free - times(B.mT, body[:, -d:]) - times(stages.g.mT, z)
    return Changes(w, z, times(stages.e, xi[:-1]) + times(stages.g, w), end[d:], last.e @ end[:d])
