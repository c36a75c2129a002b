"""Which linear solver suits a list of kinds, by a count of operations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic import Indices
from .dense import Dense
from .iterative import MAX_PRODUCTS, Iterative
from .kinds.base import Kind
from .linear import LinearSolver
from .packing import packed_size
from .program import Program
from .stagewise import Stagewise

# GMRES may fall short, so a factorization is preferred up to this many operations, which take about a second.
_LAST_RESORT = 3e10
# Past about this many unknowns of faces at one step the factorization is sparse, and more of them do not widen it.
_CROWD = 60


class Demand(NamedTuple):
    operations: float
    memory: float  # in bytes


def demands(N: int, n: int, m: int, step: Indices, pulls: Indices, entries: Indices) -> list[Demand]:
    """Those of `Dense`, `Stagewise` and `Iterative`, for members that price so many means and covariances."""
    count, effects = float(entries.sum()), N * m * (n + m)
    lifted, crowd = 2 * packed_size(n) + m * (n + m), _CROWD + (pulls + entries).max()
    means = 2.0 * n + m + np.bincount(step, pulls, N + 1)
    stages = means + lifted + np.bincount(step, entries, N + 1)
    narrow, wide = min(means.max(), 2 * n + m + crowd), min(stages.max(), 2 * n + m + lifted + crowd)
    # The factors are measured: solving a narrow band for many right sides is slow for its count of operations.
    coupled = float(entries[pulls > 0].sum()) * means.sum() * narrow
    dense = count**2 * (3 * count + effects) + 60 * coupled + 200 * count * effects
    band, product = 8 * 6 * means.sum() * narrow, 20 * N * (n + m) ** 3 + 2e5 * N + 2 * MAX_PRODUCTS * count
    return [
        Demand(dense, 8 * count * (8 * count + 4 * effects + 3 * means.sum()) + band),
        Demand(
            stages.sum() * wide * (4 * wide + 300), 8 * 24 * stages.sum() * (2 * n + m + lifted) + 8 * 6 * N * wide**2
        ),
        Demand(_LAST_RESORT + 2 * MAX_PRODUCTS * product, 8 * 2 * MAX_PRODUCTS * count + band),
    ]


def linear_solver(program: Program, kinds: Sequence[Kind], has_noise: bool) -> LinearSolver:
    sizes = [(kind.mean_rows.shape[1], packed_size(kind.covariance_rows.shape[1])) for kind in kinds]
    if not any(entries for _, entries in sizes):
        return Dense(program.means, kinds)
    N, n, m = program.spec.B.shape
    pulls, entries = np.repeat(sizes, [len(kind.step) for kind in kinds], axis=0).T
    dense, stagewise, iterative = demands(N, n, m, np.concatenate([kind.step for kind in kinds]), pulls, entries)
    # The other two need a weight's effect to keep its rank along the horizon, which multiplicative noise raises.
    if stagewise < min(dense, iterative) or program.spec.G is not None:
        return Stagewise(program.means, kinds, has_noise)
    return (Dense if dense < iterative else Iterative)(program.means, kinds)
