"""Which linear solver suits a list of kinds, by a count of operations."""

from typing import NamedTuple

import numpy as np

from ..arithmetic import Indices
from .dense import Dense
from .iterate import Iterate
from .iterative import MAX_PRODUCTS, Iterative
from .linear import LinearSolver
from .packing import packed_size
from .stagewise import Stagewise

# GMRES may fall short, so a factorization is preferred up to this many operations, which take about a second.
_LAST_RESORT = 3e10
# Past about this many unknowns of faces at one step the factorization is sparse, and more of them do not widen it.
_CROWD = 60


class Demand(NamedTuple):
    operations: float
    memory: float  # in bytes


def demands(shape: tuple[int, ...], step: Indices, rows: Indices, entries: Indices) -> list[Demand]:
    """Those of `Dense`, `Stagewise` and `Iterative`, for members that constrain so many means and covariances.

    `shape` is that of B.
    """
    N, n, m = shape
    count = float(entries.sum())
    effects = N * m * (n + m)
    lifted = 2 * packed_size(n) + m * (n + m)
    crowd = _CROWD + (rows + entries).max()
    means = 2.0 * n + m + np.bincount(step, rows, N + 1)
    stages = means + lifted + np.bincount(step, entries, N + 1)
    narrow = min(means.max(), 2 * n + m + crowd)
    wide = min(stages.max(), 2 * n + m + lifted + crowd)
    # The factors are measured: solving a narrow band for many right sides is slow for its count of operations.
    coupled = float(entries[rows > 0].sum()) * means.sum() * narrow
    dense = count**2 * (3 * count + effects) + 60 * coupled + 200 * count * effects
    band = 8 * 6 * means.sum() * narrow
    product = 20 * N * (n + m) ** 3 + 2e5 * N + 2 * MAX_PRODUCTS * count
    return [
        Demand(dense, 8 * count * (8 * count + 4 * effects + 3 * means.sum()) + band),
        Demand(
            stages.sum() * wide * (4 * wide + 300), 8 * 24 * stages.sum() * (2 * n + m + lifted) + 8 * 6 * N * wide**2
        ),
        Demand(_LAST_RESORT + 2 * MAX_PRODUCTS * product, 8 * 2 * MAX_PRODUCTS * count + band),
    ]


def linear_solver(point: Iterate) -> LinearSolver:
    spec, kinds = point.program.spec, point.kinds
    if not any(kind.covariance_rows.size for kind in kinds):
        return Dense(point)
    sizes = np.repeat([kind.sizes for kind in kinds], [len(kind.step) for kind in kinds], axis=0).T
    dense, stagewise, iterative = demands(spec.B.shape, np.concatenate([kind.step for kind in kinds]), *sizes)
    # The other two need a weight's effect to keep its rank along the horizon, which multiplicative noise raises.
    if stagewise < min(dense, iterative) or spec.G is not None:
        return Stagewise(point)
    return (Dense if dense < iterative else Iterative)(point)
