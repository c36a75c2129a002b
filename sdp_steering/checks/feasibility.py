"""Asks the judge for a proof that no policy exists: before any method runs, and again if constraints defeat one."""

from ..judge import find_conflict, obstacle, verify_witness, with_horizon
from ..model import Infeasible, Multipliers, Problem, SolverFailed, Tolerances


def check_feasible(problem: Problem, tolerances: Tolerances) -> None:
    """Raises Infeasible on a proof, and SolverFailed where the target is too near the edge to call."""
    witness, size = obstacle(problem)
    if witness and size > 0 and verify_witness(problem, witness, tolerances.landing):
        witness = with_horizon(problem, witness)
        raise Infeasible(str(witness), witness)
    if witness and (size > 0 or (size == 0 and problem.epsilon)):
        raise SolverFailed(
            f"the target is on the edge of what is feasible, closer than the landing tolerance can tell. {witness}"
        )


def check_conflict(problem: Problem, tolerances: Tolerances, ray: Multipliers | None) -> None:
    """Raises Infeasible if the constraints can be proved to conflict. `ray` holds multipliers that diverged."""
    if witness := find_conflict(problem, ray, tolerances.landing):
        raise Infeasible(str(witness), witness) from None
