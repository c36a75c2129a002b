"""A linear system whose unknowns each belong to a step, and which couples only neighbouring steps."""

from collections.abc import Sequence

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, Indices


def interleaved(groups: Sequence[tuple[Indices, int]]) -> list[Indices]:
    """For groups of (steps, unknowns for each), the unknowns' places (members, unknowns): by step, then by group."""
    steps = np.concatenate([np.repeat(step, size) for step, size in groups])
    places = np.empty(len(steps), dtype=int)
    places[np.argsort(steps, kind="stable")] = np.arange(len(steps))
    ends = np.cumsum([len(step) * size for step, size in groups]).tolist()
    return [
        places[end - len(step) * size : end].reshape(len(step), size)
        for (step, size), end in zip(groups, ends, strict=True)
    ]


# Stacks of blocks: their rows (c, a), their columns (c, b) and their entries (c, a, b). No two overlap.
Blocks = tuple[Indices, Indices, Floats]


def diagonal(rows: Indices, columns: Indices, value: float) -> Blocks:
    return rows.reshape(-1, 1), columns.reshape(-1, 1), np.full((rows.size, 1, 1), value)


def mirrored(rows: Indices, columns: Indices, values: Floats) -> list[Blocks]:
    return [(rows, columns, values), (columns, rows, values.mT)]


def _scaled(block: Blocks, scale: Floats) -> Floats:
    rows, columns, values = block
    return values * scale[rows][:, :, None] * scale[columns][:, None]


class Band:
    """What the systems of all iterations share: their pattern, and the `fixed` blocks with their scale."""

    def __init__(self, fixed: Sequence[Blocks], changing: Sequence[Blocks], scale: Floats) -> None:
        blocks = [block for block in (*fixed, *changing) if block[2].size]
        self.width = max(int(max((i.max(1) - j.min(1)).max(), (j.max(1) - i.min(1)).max())) for i, j, _ in blocks)
        self.size, self.height = len(scale), 3 * self.width + 1
        places = [2 * self.width + i[:, :, None] + (self.height - 1) * j[:, None] for i, j, _ in blocks]
        self.places = places[len(fixed) :]
        self.fixed_places = np.concatenate([X.ravel() for X in places[: len(fixed)]])
        self.fixed_values = np.concatenate([_scaled(block, scale).ravel() for block in fixed])


class Factored:
    """LU with partial pivoting, after the rows and the columns are multiplied by `scale`."""

    def __init__(self, band: Band, blocks: Sequence[Blocks], scale: Floats) -> None:
        from scipy.linalg import lapack

        packed = np.zeros(band.size * band.height)
        packed[band.fixed_places] = band.fixed_values
        for places, block in zip(band.places, (block for block in blocks if block[2].size), strict=True):
            packed[places] = _scaled(block, scale)
        matrix = packed.reshape(band.size, band.height).T
        self.lu, self.pivots, singular = lapack.dgbtrf(matrix, band.width, band.width, overwrite_ab=True)
        if singular:
            raise LinAlgError("the Newton system is singular")
        self.width, self.scale = band.width, scale

    def solve(self, right: Floats) -> Floats:
        """For one right side, or for each row of a matrix."""
        from scipy.linalg import lapack

        found: Floats = lapack.dgbtrs(self.lu, self.width, self.width, (right * self.scale).T, self.pivots)[0].T
        return found * self.scale
