"""Recomputes everything from the policy, and believes no solver.

The names below are what the other folders use of it.
"""

from .assessment import Assessment, doubt
from .differences import Differences, distance, excess_by_step, excess_cost
from .evidence import Evidence
from .facts.ball import leaving_probability
from .facts.filtering import kalman
from .facts.plant import is_coupled, plant_of, quietly, work
from .infeasibility import Witness, verify_witness
from .infeasibility.conflict_search import find_conflict
from .infeasibility.exact import reaches, surely_reachable
from .infeasibility.target import obstacle, with_horizon
from .kinds.constraints import check_known
from .kinds.targets import target_of
from .measures import Measures, evaluate, require_policy
from .optimality.certificate import MAX_PRECISE_WORK
from .optimality.conditions import Start
from .optimality.distance import Distance
from .optimality.optimum import optimum
from .parts import Moments, Parts, entropy_cost, fuel_quantile, moments_of, parts_of
from .sampling import as_controller
from .slips import TRANSPOSED, find_slips, is_transposed
from .verdict import OPTIMAL, UNKNOWN, VERDICTS, WRONG, Entry, standing
from .wording import beyond, in_bounds, in_tolerances, strain

__all__ = [
    "MAX_PRECISE_WORK",
    "OPTIMAL",
    "TRANSPOSED",
    "UNKNOWN",
    "VERDICTS",
    "WRONG",
    "Assessment",
    "Differences",
    "Distance",
    "Entry",
    "Evidence",
    "Measures",
    "Moments",
    "Parts",
    "Start",
    "Witness",
    "as_controller",
    "beyond",
    "check_known",
    "distance",
    "doubt",
    "entropy_cost",
    "evaluate",
    "excess_by_step",
    "excess_cost",
    "find_conflict",
    "find_slips",
    "fuel_quantile",
    "in_bounds",
    "in_tolerances",
    "is_coupled",
    "is_transposed",
    "kalman",
    "leaving_probability",
    "moments_of",
    "obstacle",
    "optimum",
    "parts_of",
    "plant_of",
    "quietly",
    "reaches",
    "require_policy",
    "standing",
    "strain",
    "surely_reachable",
    "target_of",
    "verify_witness",
    "with_horizon",
    "work",
]
