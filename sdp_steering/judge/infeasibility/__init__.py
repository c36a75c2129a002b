"""`verify_witness`: the one check that every proof of infeasibility passes before it is believed."""

from ...model import DEFAULT, InvalidProblem, Problem
from ...verifier.balls import NotProved
from .conflict import proves_conflict
from .target import proves_target_unreachable
from .witness import Witness

__all__ = ["Witness", "verify_witness"]


def verify_witness(problem: Problem, witness: Witness, tolerance: float = DEFAULT.landing) -> bool:
    """Whether the witness proves that no policy exists, by more than `tolerance` and the rounding of the data."""
    if not isinstance(problem, Problem) or not isinstance(witness, Witness):
        given = f"a {type(problem).__name__} and a {type(witness).__name__}"
        raise InvalidProblem(f"verify_witness takes a Problem and the Witness of a result, not {given}.")
    if not tolerance >= 0:
        raise InvalidProblem(f"The tolerance is {tolerance!r}; it must be 0 or more.")
    try:
        return (proves_conflict if witness.kind == "conflict" else proves_target_unreachable)(
            problem, witness, tolerance
        )
    except (NotProved, KeyError, TypeError, ValueError, IndexError, OverflowError):  # it is damaged
        return False
