"""`verify_witness`: the one check that every proof of infeasibility passes before it is believed."""

from ...model.problem import Problem
from ...model.tolerances import DEFAULT
from .conflict import involved, proves_conflict
from .witness import Witness, proves_target_unreachable

__all__ = ["Witness", "verify_witness"]


def verify_witness(problem: Problem, witness: Witness, tolerance: float = DEFAULT.landing) -> bool:
    """Whether the witness proves, in exact arithmetic, that no policy lands within `tolerance`."""
    if witness.kind == "conflict":
        proved = proves_conflict(problem, witness.multipliers, tolerance)
        return proved and involved(problem, witness.multipliers or {}) == tuple(map(tuple, witness.conflict))
    return proves_target_unreachable(problem, witness, tolerance)
