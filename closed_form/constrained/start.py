"""The first iterate: the means of the problem with its equalities alone, and multipliers too small to change much."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import RANK_CUT, Floats, max_norm, row_norms, trace
from ..stable.means import steerable
from ..stable.targets import STIFF
from .dense import Dense
from .iterate import Iterate
from .kinds.base import Group, Kind
from .kinds.targets import Landing, SoftLanding
from .kinds.tubes import Tubes
from .kinds.waypoints import Waypoints
from .law import ROUNDING, Law
from .means import MeanEquations
from .newton import Newton, moved
from .program import Program

# A direction is left alone when no input reaches it and it is this near the target anyway.
_ON_TARGET = 1e-9
# The first barrier parameter is this many times what it should outweigh. One iteration takes that back.
_HIGHER = 100.0
_MOST_RISES = 8
# A change of the data needs a gap as large as itself if other limits come to bind, and its square if none does.
_WARM = 1.5


def _terminal_mean(program: Program) -> list[Group]:
    """A mean that must meet its target is a waypoint, on the directions that the inputs move."""
    if program.means.terminal is not None:
        return []
    E, n = program.spec.outputs, program.n
    white = steerable(E @ program.response[-1, :n], np.abs(E) @ program.furthest[:n])
    return [(Waypoints, program.at_the_end(white @ E, white @ program.spec.muN))] if len(white) else []


def free_means(program: Program, equalities: Sequence[Group]) -> Iterate:
    """The optimum of the reference's cost under these and the target, which one Newton step finds."""
    z = program.units * 0
    equations = program.means
    if program.regularization:
        equations = MeanEquations(program.unlimited, equations.terminal, program.units)
    law = program.law(z, None, 0.0)
    kinds = [kind.start(limits, law, 0.0) for kind, limits in [*equalities, *_terminal_mean(program)]]
    zero = Iterate(program, kinds, z, z[:, : program.n])
    zero.equations = equations.under(program.reference)
    return moved(zero, Newton(Dense(zero), zero).direction(0.0, 0.0), 1.0)


def _landing(program: Program, law: Law, barrier: float) -> Landing:
    end = program.end
    stiffness = program.target.stiffness()
    axes, reach, _ = np.linalg.svd(end.rows[0] @ program.response[-1])
    end, identity = end._replace(rows=axes.T @ end.rows), end.bound[0]
    unmoved = np.append(reach, np.zeros(len(axes)))[: len(axes)] <= RANK_CUT * reach[0]
    idle = np.outer(unmoved, unmoved) * 1.0
    covariance = law.covariance(end)[0]
    idle *= max_norm(idle * (covariance - identity)) < _ON_TARGET
    fields = end, None, axes, idle, barrier * identity, covariance
    if stiffness is None:
        return Landing(*fields)
    return SoftLanding(*fields, axes.T @ stiffness @ axes, program.target.is_squared, STIFF * barrier)


def _near_the_target(program: Program, z: Floats, barrier: float) -> tuple[Law, float]:
    """Raises ε until the policy for the terminal weight ε·I roughly meets the target, as it does in the limit."""
    before = np.inf
    for _ in range(_MOST_RISES):
        law = program.law(z, program.lqr(barrier), barrier)
        variances = np.linalg.eigvalsh(law.covariance(program.end)[0])
        off = np.abs(np.log(np.maximum(variances, RANK_CUT))).sum()
        if max_norm(variances - 1) < 1 / 2 or off > before - 1 / 2:
            return law, barrier
        barrier = barrier * _HIGHER
        before = off
    return law, barrier / _HIGHER


def _cost_of_narrowing(program: Program, law: Law) -> float:
    """Roughly that of bringing the dearest axis of the terminal covariance within its bound."""
    variances, axes = np.linalg.eigh(law.covariance(program.end)[0])
    rows = axes.T @ program.end.rows[0]
    reach = row_norms(rows @ program.response[-1])
    counts = (variances > 1) & (reach > RANK_CUT * np.abs(rows) @ program.furthest)
    return max_norm(((variances[counts] ** 0.5 - 1) / reach[counts]) ** 2)


def first_iterate(free: Iterate, groups: Sequence[Group], law: Law, distance: float) -> Iterate:
    """With a barrier parameter that outweighs the cost of `law`'s covariances, and that of moving a row by `distance`.

    The target's kind comes last.
    """
    program = free.program
    z = free.law.means
    epsilon = free.program.spec.epsilon
    # A pin's weight is in H, but is no cost. A barrier as high as that would leave its rounding in the policy.
    weighed = program.cost @ law.roots if program.pins else program.whitening @ law.roots[:-1, program.n :]
    barrier = max(_HIGHER * distance**2, max_norm(np.square(weighed).sum(axis=(1, 2))), epsilon)
    ends: list[Kind] = []
    if program.may_need_noise:
        law, barrier = _near_the_target(program, z, max(barrier, program.system.unit_cost))
        ends = [_landing(program, law, barrier)]
        epsilon = barrier
    elif program.is_random and program.end.rows.size:
        # A bound that is far wider than the covariance says nothing of the size of the costs.
        filled = min(trace(law.covariance(program.end)) * _HIGHER, 1.0) or 1.0
        barrier = max(barrier, filled * program.system.unit_cost, _cost_of_narrowing(program, law))
        ends = [Tubes.start(program.end, law, barrier)]
    kinds = [*free.kinds, *(kind.start(limits, law, barrier or 1.0) for kind, limits in groups), *ends]
    return Iterate(program, kinds, z, free.costates, program.policy_of(kinds) if program.is_random else None, epsilon)


class Checkpoint(NamedTuple):
    """What a warm start needs of an iterate."""

    kinds: list[Kind]
    means: Floats
    costates: Floats
    epsilon: float
    gap: float


def _layout(kinds: Sequence[Kind]) -> list[object]:
    return [(type(kind), kind.step.tolist(), kind.sizes) for kind in kinds]


def resumed(cold: Iterate, path: Sequence[Checkpoint]) -> tuple[Iterate, int] | None:
    """The last point of an earlier problem's path whose gap outweighs what the new data violate, and its place."""
    if not path or path[0].means.shape != cold.law.means.shape or _layout(path[0].kinds) != _layout(cold.kinds):
        return None
    program, needed = cold.program, 0.0
    for place, (kinds, z, costates, epsilon, gap) in reversed(list(enumerate(path))):
        if gap < needed or not place:
            continue
        with suppress(LinAlgError):
            taken = [kind.resumed(earlier) for kind, earlier in zip(cold.kinds, kinds, strict=True)]
            epsilon = max(epsilon, program.spec.epsilon) if program.may_need_noise else program.spec.epsilon
            point = Iterate(program, taken, z, costates, cold.policy and program.policy_of(taken), epsilon)
            needed = needed or point.infeasibility**_WARM * point.rounding / ROUNDING
            if gap >= needed and point.deviation < 1:
                return point, place
    return None
