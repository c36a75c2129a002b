"""Two exact reductions of the covariance problem, each to one of the same kind: the filter, and facial reduction."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..model import Policy, Problem
from ..numerics import RANK_CUT, Array, Stages, root, sym


class Filter(NamedTuple):
    """The Kalman gains, and roots of: each error after its measurement, the estimate's start, and its noise.

    The errors are for k = 0..N, and the last is zero.
    """

    gains: Array
    errors: Array
    start: Array
    noise: Array


def policy_of(K: Array, v: Array, V: Array, found: Filter | None) -> Policy:
    """The policy that acts on the filter's estimate, if there is one."""
    return Policy(K, v, sym(V), found.gains if found else None)


def _triangular(X: Array) -> Array:
    """A square lower root of XX'."""
    return cast(Array, np.linalg.qr(np.hstack([X, np.zeros((len(X), len(X)))]).T, mode="r")).T


def square_root_filter(problem: Problem) -> Filter | None:
    """The array form: one QR factorization turns the prior's root into the innovation's, the gain and the error's."""
    if (C := problem.measurement_matrix) is None or problem.measurement_noise is None:
        return None
    N, q, n = C.shape
    prior, sensors, process = map(root, (problem.Sigma0, problem.measurement_noise, problem.W))
    gains, errors, corrections = np.empty((N, n, q)), np.zeros((N + 1, n, n)), []
    for k in range(N):
        after = _triangular(np.block([[sensors[k], C[k] @ prior], [np.zeros((n, q)), prior]]))
        gains[k], errors[k] = np.linalg.solve(after[:q, :q].T, after[q:, :q].T).T, after[q:, q:]
        corrections.append(_triangular(after[q:, :q]))
        prior = _triangular(np.hstack([problem.A[k] @ errors[k], process[k]]))
    # The last step's noise is all that is still unknown, so the estimate ends as the true state.
    return Filter(gains, errors, corrections[0], np.array([*corrections[1:], prior]))


class Face(NamedTuple):
    """u = K x + free·ũ. Columns of `free` that are zero belong to inputs that the pinning has used up."""

    K: Array
    free: Array


def _scale(size: Array) -> Array:
    return 1 / np.where(size > 0, size, 1.0)


def face(stages: Stages, pinned: Array) -> Face:
    """The policies that leave no variance in `pinned`·x_N. Without them the SDP would have no interior.

    Going backward, each step's input cancels what it can, and what it cannot must be zero a step earlier.
    """
    N, n, m = stages.B.shape
    K, free, rows = np.zeros((N, m, n)), np.tile(np.eye(m), (N, 1, 1)), pinned
    for k in reversed(range(N)):
        terms = np.abs(rows) @ np.abs(stages.B[k])
        by_row = _scale(terms.max(axis=1, keepdims=True))
        rows, by_input = rows * by_row, _scale((terms * by_row).max(axis=0))
        U, values, Vt = np.linalg.svd(rows @ stages.B[k] * by_input)
        rank, axes = np.count_nonzero(values > RANK_CUT), Vt.T * by_input[:, None]
        K[k] = -(axes[:, :rank] / values[:rank]) @ U[:, :rank].T @ rows @ stages.A[k]
        free[k] = np.hstack([axes[:, rank:], np.zeros((m, rank))])
        left = U[:, rank:].T @ rows
        rows = left @ stages.A[k]
        rows = rows[(np.abs(rows) > RANK_CUT * np.abs(left) @ np.abs(stages.A[k])).any(axis=1)]
        if not len(rows):
            break
    return Face(K, free)


def on_face(stages: Stages, found: Face) -> Stages:
    K, free = found
    S = np.zeros(stages.B.shape) if stages.S is None else stages.S
    unused = (np.count_nonzero(free, axis=1) == 0)[..., None] * np.eye(free.shape[1])
    return replace(
        stages,
        A=stages.A + stages.B @ K,
        B=stages.B @ free,
        Q=stages.Q + K.mT @ stages.R @ K + 2 * sym(S @ K),
        R=free.mT @ stages.R @ free + unused,
        S=(S + K.mT @ stages.R) @ free,
    )
