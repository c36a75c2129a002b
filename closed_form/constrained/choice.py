"""Which linear solver suits a list of kinds, by a count of operations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic import Indices
from .dense import Dense
from .kinds.base import Kind
from .linear import LinearSolver
from .packing import packed_size
from .program import Program
from .stagewise import Stagewise


class Demand(NamedTuple):
    operations: float
    memory: float  # in bytes


def demands(N: int, n: int, m: int, step: Indices, pulls: Indices, entries: Indices) -> tuple[Demand, Demand]:
    """Those of `Dense` and of `Stagewise`, for members with so many priced means and priced entries of a covariance."""
    count, effects = float(entries.sum()), N * m * (n + m)
    means = 2.0 * n + m + np.bincount(step, pulls, N + 1)
    stages = means + 2 * packed_size(n) + m * (n + m) + np.bincount(step, entries, N + 1)
    # The factors are measured: solving a narrow band for many right sides is slow for its count of operations.
    coupled = float(entries[pulls > 0].sum()) * means.sum() * means.max()
    dense = count**2 * (3 * count + effects) + 60 * coupled + 200 * count * effects
    return (
        Demand(dense, 8 * (count * (8 * count + 4 * effects + 3 * means.sum()) + 6 * means.sum() * means.max())),
        Demand(stages.sum() * stages.max() * (4 * stages.max() + 300), 8 * 9 * stages.sum() * stages.max()),
    )


def linear_solver(program: Program, kinds: Sequence[Kind], has_noise: bool) -> LinearSolver:
    sizes = [(kind.mean_rows.shape[1], packed_size(kind.covariance_rows.shape[1])) for kind in kinds]
    if not any(entries for _, entries in sizes):
        return Dense(program.means, kinds)
    N, n, m = program.spec.B.shape
    pulls, entries = np.repeat(sizes, [len(kind.step) for kind in kinds], axis=0).T
    dense, stagewise = demands(N, n, m, np.concatenate([kind.step for kind in kinds]), pulls, entries)
    return Dense(program.means, kinds) if dense < stagewise else Stagewise(program.means, kinds, has_noise)
