"""The first iterate: the means of the problem with its equalities alone, and multipliers too small to change much."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import RANK_CUT, Floats
from ..stable.means import steerable
from ..stable.spec import Limits
from ..stable.targets import STIFF
from .dense import Dense
from .kinds.base import Group, Kind
from .kinds.targets import Landing, SoftLanding
from .kinds.tubes import Tubes
from .kinds.waypoints import Waypoints
from .law import ROUNDING, Law
from .newton import Iterate, Newton
from .program import Program

# A direction is left alone when no input reaches it and it is this near the target anyway.
_ON_TARGET = 1e-9
# The first barrier parameter is this many times what it should outweigh. One iteration takes that back.
_HIGHER = 100.0
_MOST_RISES = 8
# A change of the data needs a gap as large as itself if other limits come to bind, and its square if none does.
_WARM = 1.5


def _at_the_end(program: Program, rows: Floats, bound: Floats) -> Limits:
    return Limits(np.array([-1]), rows[None], program.last, bound[None], *np.zeros((4, 1)))


def _terminal_mean(program: Program) -> list[Group]:
    """A mean that must land is a waypoint, on the directions that the inputs move."""
    if program.mean_weight is not None:
        return []
    rows = program.on_state(program.spec.outputs)
    white = steerable(rows @ program.response[-1], np.abs(rows) @ program.furthest)
    return [(Waypoints, _at_the_end(program, white @ rows, white @ program.spec.muN))] if len(white) else []


def free_means(program: Program, equalities: Sequence[Group]) -> Iterate:
    """The optimum of the reference's cost under these and the target, which one Newton step finds."""
    N, n, m = program.spec.B.shape
    equations = program.mean_equations(program.regularization) if program.regularization else program.means
    equations = equations.under(program.reference)
    z, costates = np.zeros((N + 1, n + m)), np.zeros((N + 1, n))
    law = program.law(z, None, 0.0)
    kinds = [kind.start(limits, law, 0.0) for kind, limits in [*equalities, *_terminal_mean(program)]]
    step = Newton(
        Dense(equations, kinds), replace(Iterate.of(program, kinds, z, costates, None, 0.0), equations=equations)
    ).direction(0.0, 0.0)
    moved = [kind.moved(response, 1.0) for kind, response in zip(kinds, step.responses, strict=True)]
    return Iterate.of(program, moved, step.means, step.costates, None, 0.0)


def _landing(program: Program, law: Law, barrier: float) -> Landing:
    rows, stiffness = program.end_rows, program.target.stiffness()
    axes, reach, _ = np.linalg.svd(rows[0] @ program.response[-1])
    rows, identity = axes.T @ rows, np.eye(len(axes))
    unmoved = np.append(reach, np.zeros(len(axes)))[: len(axes)] <= RANK_CUT * reach[0]
    idle, covariance = np.outer(unmoved, unmoved) * 1.0, law.covariance(program.last, rows)[0]
    idle *= np.abs(idle * (covariance - identity)).max() < _ON_TARGET
    fields = _at_the_end(program, rows[0], identity), None, axes, idle, barrier * identity, covariance
    if stiffness is None:
        return Landing(*fields)
    return SoftLanding(*fields, axes.T @ stiffness @ axes, program.target.is_squared, STIFF * barrier)


def _near_the_target(program: Program, z: Floats, barrier: float) -> tuple[Law, float]:
    """As ε grows, the policy for the terminal weight ε·I comes to land. This raises it until that is roughly so."""
    before = np.inf
    for _ in range(_MOST_RISES):
        law = program.law(z, program.lqr(barrier), barrier)
        variances = np.linalg.eigvalsh(law.covariance(program.last, program.end_rows)[0])
        off = np.abs(np.log(np.maximum(variances, RANK_CUT))).sum()
        if np.abs(variances - 1).max() < 1 / 2 or off > before - 1 / 2:
            return law, barrier
        barrier, before = barrier * _HIGHER, off
    return law, barrier / _HIGHER


def _cost_of_narrowing(program: Program, law: Law) -> float:
    """Roughly that of bringing the dearest axis of the terminal covariance within its bound."""
    variances, axes = np.linalg.eigh(law.covariance(program.last, program.end_rows)[0])
    rows = axes.T @ program.end_rows[0]
    reach = np.linalg.norm(rows @ program.response[-1], axis=1)
    counts = (variances > 1) & (reach > RANK_CUT * np.abs(rows) @ program.furthest)
    return float(np.square((variances[counts] ** 0.5 - 1) / reach[counts]).max(initial=0.0))


def first_iterate(program: Program, free: Iterate, groups: Sequence[Group], law: Law, distance: float) -> Iterate:
    """With a barrier parameter that outweighs the cost of `law`'s spread, and that of moving a row by `distance`.

    The target's kind comes last.
    """
    spec, z, n = program.spec, free.law.means, program.spec.B.shape[1]
    # A pin's weight is in H, but is no cost. A barrier as high as that would leave its rounding in the policy.
    weighed = program.cost @ law.roots if program.pins else program.whitening @ law.roots[:-1, n:]
    spread_cost = float(np.square(weighed).sum(axis=(1, 2)).max())
    barrier, epsilon = max(_HIGHER * distance**2, spread_cost, spec.epsilon), spec.epsilon
    ends: list[Kind] = []
    if program.may_need_noise:
        law, barrier = _near_the_target(program, z, max(barrier, program.system.unit_cost))
        ends, epsilon = [_landing(program, law, barrier)], barrier
    elif program.is_random and program.end_rows.size:
        # A bound that is far wider than the spread says nothing of the size of the costs.
        filled = min(float(np.trace(law.covariance(program.last, program.end_rows)[0])) * _HIGHER, 1.0) or 1.0
        barrier = max(barrier, filled * program.system.unit_cost, _cost_of_narrowing(program, law))
        ends = [Tubes.start(_at_the_end(program, program.end_rows[0], np.eye(program.end_rows.shape[1])), law, barrier)]
    kinds = [*free.kinds, *(kind.start(limits, law, barrier or 1.0) for kind, limits in groups), *ends]
    return Iterate.of(
        program, kinds, z, free.costates, program.policy_of(kinds) if program.is_random else None, epsilon
    )


class Checkpoint(NamedTuple):
    """What a warm start needs of an iterate."""

    kinds: tuple[Kind, ...]
    means: Floats
    costates: Floats
    epsilon: float
    gap: float

    @classmethod
    def of(cls, point: Iterate) -> "Checkpoint":
        return cls(point.kinds, point.law.means, point.costates, point.epsilon, point.gap)


def _layout(kinds: Sequence[Kind]) -> list[object]:
    return [(type(kind), kind.step.tolist(), kind.mean_rows.shape, kind.covariance_rows.shape) for kind in kinds]


def resumed(program: Program, cold: Iterate, path: Sequence[Checkpoint]) -> tuple[Iterate, int] | None:
    """The last point of an earlier problem's path whose gap outweighs what the new data violate, and its place."""
    if not path or path[0].means.shape != cold.law.means.shape or _layout(path[0].kinds) != _layout(cold.kinds):
        return None
    needed = 0.0
    for place, (kinds, z, costates, epsilon, gap) in reversed(list(enumerate(path))):
        if gap < needed or not place:
            continue
        with suppress(LinAlgError):
            taken = [kind.resumed(earlier) for kind, earlier in zip(cold.kinds, kinds, strict=True)]
            epsilon = max(epsilon, program.spec.epsilon) if program.may_need_noise else program.spec.epsilon
            point = Iterate.of(program, taken, z, costates, cold.policy and program.policy_of(taken), epsilon)
            needed = needed or point.infeasibility**_WARM * point.rounding / ROUNDING
            if gap >= needed and point.deviation < 1:
                return point, place
    return None
