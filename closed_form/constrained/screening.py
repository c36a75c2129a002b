"""The limits as groups of one kind and size, and how far each is from binding."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..arithmetic import RANK_CUT, TINY, Floats
from ..stable.solver import SteeringFailed
from ..stable.spec import Limit, Spec
from .kinds import KINDS
from .kinds.base import Law, Limits
from .program import Program
from .start import Group


def grouped(spec: Spec, is_random: bool) -> list[Group]:
    _, n, m = spec.B.shape
    sorted_out: dict[tuple[str, int, bool, int], list[tuple[int, Limit]]] = defaultdict(list)
    for index, limit in enumerate(spec.limits):
        if limit.kind not in KINDS:
            raise SteeringFailed(f'it does not know the kind "{limit.kind}"')
        source = limit.source if KINDS[limit.kind].is_coupled else 0
        sorted_out[limit.kind, len(limit.rows), limit.quantile > 0, source].append((index, limit))
    groups = []
    for (name, size, *_), listed in sorted_out.items():
        if not (is_random or KINDS[name].priced(size)[0]):  # without any spread, a limit on it alone is met
            continue
        indices, limits = zip(*listed, strict=True)
        fields = dict(zip(Limit._fields, zip(*limits, strict=True), strict=True))
        rows, on_input = np.zeros((len(limits), size, n + m)), np.array(fields["on_input"])
        for side, columns in ((False, slice(n)), (True, slice(n, None))):
            if own := [limit.rows for limit in limits if limit.on_input == side]:
                rows[on_input == side, :, columns] = own
        numbers = {key: np.array(fields[key]) for key in Limits._fields if key not in ("place", "rows")}
        members = KINDS[name].members(Limits(np.array(indices), rows=rows, **numbers))
        groups.append((KINDS[name], members._replace(quantile=members.quantile * is_random)))
    return groups


def distances(program: Program, groups: Sequence[Group], law: Law) -> list[Floats]:
    """The root of twice the cost that would remove each violation. A member that has room has a negative one."""
    found = []
    for kind, limits in groups:
        violation, reach = kind.violation(limits, law), law.reach(limits.step, limits.rows)
        is_moved = reach > RANK_CUT * (np.abs(limits.rows).max(axis=1) @ program.furthest)
        is_met = violation <= 0
        distance = np.where(is_moved, violation / (reach + TINY) - TINY * is_met, np.where(is_met, -np.inf, 0.0))
        found.append(np.full(len(distance), distance.max()) if kind.is_coupled else distance)
    return found


def worst(distances: Sequence[Floats]) -> float:
    return max((float(distance.max()) for distance in distances), default=-np.inf)
