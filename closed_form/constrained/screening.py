"""The limits as the members of their kinds, and how far each is from binding."""

from collections.abc import Sequence

import numpy as np

from ..arithmetic import RANK_CUT, TINY, Floats
from ..stable.optimum import SteeringFailed
from ..stable.spec import Spec
from .kinds import KINDS
from .kinds.base import Group
from .law import Law
from .program import Program


def grouped(spec: Spec, is_random: bool) -> list[Group]:
    groups = []
    for name, limits in spec.limits:
        if not (kind := KINDS.get(name)):
            raise SteeringFailed(f'it does not know the kind "{name}"')
        if is_random or kind.on_mean:  # without any covariance, a limit on it alone is met
            members = kind.members(limits)
            groups.append((kind, members._replace(quantile=members.quantile * is_random)))
    return groups


def distances(program: Program, groups: Sequence[Group], law: Law) -> list[Floats]:
    """The root of twice the cost that would remove each violation. A member that has slack has a negative one."""
    found = []
    for kind, limits in groups:
        violation = kind.violation(limits, law)
        reach = law.reach(limits)
        is_moved = reach > RANK_CUT * (np.abs(limits.rows).max(axis=1) @ program.furthest)
        is_met = violation <= 0
        distance = np.where(is_moved, violation / (reach + TINY) - TINY * is_met, np.where(is_met, -np.inf, 0.0))
        found.append(np.full(len(distance), distance.max()) if kind.is_coupled else distance)
    return found


def worst(distances: Sequence[Floats]) -> float:
    return max((float(distance.max()) for distance in distances), default=-np.inf)
