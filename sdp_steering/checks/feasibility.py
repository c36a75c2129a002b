"""Asks the judge for a proof that no policy exists: before any method runs, and again if constraints defeat one."""

from ..judge.infeasibility import verify_witness
from ..judge.infeasibility.conflict_search import find_conflict
from ..judge.infeasibility.target import obstacle, with_horizon
from ..model.consistency import missing_gap
from ..model.errors import Diverged, Infeasible, SolverFailed
from ..model.problem import Problem
from ..model.tolerances import Tolerances
from ..solvers.closed import optimum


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


def check_conflict(problem: Problem, tolerances: Tolerances, failure: SolverFailed) -> None:
    """After a method has failed on constraints, raises Infeasible if they can be proved to conflict."""
    if not isinstance(failure, Diverged):
        try:
            optimum(problem)
        except SolverFailed as error:
            failure = error
    if witness := find_conflict(problem, failure.ray if isinstance(failure, Diverged) else None, tolerances.landing):
        raise Infeasible(str(witness), witness) from None
    if cause := missing_gap(problem):
        raise SolverFailed(cause) from None
