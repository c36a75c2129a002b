"""A linear system whose unknowns each belong to a step, and which couples only neighbouring steps."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, Indices, max_norm

# A band with this many times more entries than the matrix has is mostly the empty space between a step's many faces.
_SPARSE = 4
# The sparse factorization keeps a diagonal pivot down to this share of its column's largest entry.
_PIVOT = 1e-3


def interleaved(groups: Sequence[tuple[Indices, int]]) -> list[Indices]:
    """For groups of (steps, unknowns for each), the unknowns' places (members, unknowns): by step, then by group."""
    steps = np.concatenate([step.repeat(size) for step, size in groups])
    return consecutive(steps.argsort(kind="stable").argsort(), groups)


def consecutive(places: Indices, groups: Sequence[tuple[Indices, int]]) -> list[Indices]:
    """The `places` dealt out to such groups in turn."""
    end = 0
    return [places[end : (end := end + len(step) * size)].reshape(len(step), size) for step, size in groups]


# Stacks of blocks: their rows (c, a), their columns (c, b) and their entries (c, a, b). No two overlap.
Blocks = tuple[Indices, Indices, Floats]


def diagonal(rows: Indices, columns: Indices, value: float) -> Blocks:
    return rows.reshape(-1, 1), columns.reshape(-1, 1), np.full((rows.size, 1, 1), value)


def mirrored(rows: Indices, columns: Indices, values: Floats) -> list[Blocks]:
    return [(rows, columns, values), (columns, rows, values.mT)]


# The solution for one right side, or for each row of a matrix.
Solve = Callable[[Floats], Floats]


def _entries(blocks: Sequence[Blocks], scale: Floats) -> list[Floats]:
    return [(X * scale[i][:, :, None] * scale[j][:, None]).ravel() for i, j, X in blocks]


class Band:
    """What the systems of all iterations share: their pattern, and the `fixed` blocks with their scale."""

    def __init__(self, fixed: Sequence[Blocks], changing: Sequence[Blocks], scale: Floats) -> None:
        blocks = [*fixed, *changing]
        self.rows = np.concatenate([i.repeat(j.shape[1]) for i, j, _ in blocks])
        self.columns = np.concatenate([j.repeat(i.shape[1], axis=0).ravel() for i, j, _ in blocks])
        self.fixed, self.width = _entries(fixed, scale), int(max_norm(self.rows - self.columns))
        self.places = 2 * self.width + self.rows + 3 * self.width * self.columns

    def factored(self, changing: Sequence[Blocks], scale: Floats) -> Solve:
        """By LU with partial pivoting, after the rows and the columns are multiplied by `scale`."""
        entries = np.concatenate([*self.fixed, *_entries(changing, scale)])
        size = len(scale)
        solve = (self._sparse if size * self.width > _SPARSE * len(entries) else self._banded)(entries, size)
        return lambda right: solve((right * scale).T).T * scale

    def _banded(self, entries: Floats, size: int) -> Solve:
        from scipy.linalg import lapack

        width = self.width
        packed = np.zeros((size, 3 * self.width + 1))
        packed.ravel()[self.places] = entries
        lu, pivots, singular = lapack.dgbtrf(packed.T, width, width, overwrite_ab=True)
        if singular:
            raise LinAlgError("the Newton system is singular")
        return lambda right: lapack.dgbtrs(lu, width, width, right, pivots)[0]

    def _sparse(self, entries: Floats, size: int) -> Solve:
        """A face with slack is its own pivot and causes no fill, so the work is linear in the faces."""
        from scipy.sparse import csc_array, linalg

        try:
            solve: Solve = linalg.splu(csc_array((entries, (self.rows, self.columns))), "NATURAL", _PIVOT).solve
        except RuntimeError:
            raise LinAlgError("the Newton system is singular") from None
        return solve
