"""Asks the judge for a proof that no policy exists, before any method spends time on the problem."""

from ..judge.infeasibility import verify_witness
from ..judge.witness import obstacle, with_horizon
from ..model.errors import Infeasible, SolverFailed
from ..model.problem import Problem
from ..model.tolerances import Tolerances


def check_feasible(problem: Problem, tolerances: Tolerances) -> None:
    """Raises Infeasible on a proof, and SolverFailed where the target is too near the edge to call."""
    witness, size = obstacle(problem)
    if witness and verify_witness(problem, witness, tolerances.landing):
        witness = with_horizon(problem, witness)
        raise Infeasible(str(witness), witness)
    if witness and (size > 0 or (size == 0 and problem.epsilon)):
        raise SolverFailed(
            f"the target is on the edge of what is feasible, closer than the landing tolerance can tell. {witness}"
        )
