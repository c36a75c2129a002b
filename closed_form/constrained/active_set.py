"""Walls on means alone make a quadratic program, which an active-set method solves without a path to follow."""

from collections.abc import Sequence

import numpy as np

from ..arithmetic import TINY, Floats, row_norms
from .driver import TOLERANCE
from .iterate import Iterate
from .kinds.base import Group
from .kinds.walls import Walls
from .kinds.waypoints import Waypoints
from .program import Program

# The method is dense. Past this many operations the interior-point method, which is linear in N, is the faster.
_MOST_WORK = 3e8


def applies(program: Program, groups: Sequence[Group]) -> bool:
    """The reference policy's cost must be the means' own."""
    spec, (N, n, m) = program.spec, program.spec.B.shape
    if program.is_random or spec.mean_Q is not None or spec.mean_R is not None:
        return False
    work = sum(len(limits.step) for _, limits in groups) * N**2 * m * (n + m)
    return {kind for kind, _ in groups} == {Walls} and work <= _MOST_WORK


def binding(free: Iterate, groups: Sequence[Group], distances: Sequence[Floats]) -> list[Group]:
    """The walls that bind, as equalities, by Lawson and Hanson's least distance programming.

    A change w of the reference policy's inputs costs ½‖w‖². So the optimum is the shortest w that takes each wall's
    row back by its distance, and moves the rows of `free`'s equalities neither way.
    """
    from scipy.optimize import nnls

    sides = [(x.step, x.rows) for _, x in groups] + [(x.step, s * x.mean_rows) for x in free.kinds for s in (1, -1)]
    on = free.program.reference.influences(sides)[:-1, :, free.program.n :]
    normals = on.mT.reshape(-1, on.shape[1])
    needed = np.concatenate([*distances, np.zeros(on.shape[1])])[: on.shape[1]]
    columns = np.vstack([normals / (row_norms(normals.T) + TINY), needed / (needed.max() + TINY)])
    weights = nnls(np.where(np.isfinite(columns[-1]), columns, 0.0), np.eye(len(columns))[-1])[0]
    masks = np.split(weights > 0, np.cumsum([len(X) for X in distances]))
    return [(Waypoints, limits.only(kept)) for (_, limits), kept in zip(groups, masks, strict=False) if kept.any()]


def is_optimal(point: Iterate, groups: Sequence[Group], held: slice) -> bool:
    """Whether no wall is crossed, relatively, and those among the point's kinds that are `held` push the right way."""
    law = point.law
    are_met = all((law.offset(walls) >= -TOLERANCE * law.terms(walls)).all() for _, walls in groups)
    return are_met and all(x.multiplier.min() >= -TOLERANCE * x.multiplier.max() for x in point.kinds[held])
