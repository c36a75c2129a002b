"""The frozen values that everything else passes around, each validated once.

The names below are what the other folders use of it.
"""

from .alike import Alike, stacked_limits, unstacked
from .base import BaseProblem, set_notes
from .constraint_list import FORMS, Build
from .constraints import Constraint, Limit, box, label, limits, polytope, series, stacks_of, table
from .display import Summarized, Summary, listed_steps, roughly
from .errors import (
    Diverged,
    HypothesisNotMet,
    Infeasible,
    InputWarning,
    InvalidProblem,
    Notes,
    SolverFailed,
    SteeringError,
    WrongShape,
    blaming,
    collected,
    note,
    wrong_shape,
)
from .kinds.convex import norm_quantile, wall_quantile
from .multiplicative import KEY, TERM, refusal
from .policy import (
    CONVERGED,
    LAW,
    Answer,
    ConstraintReport,
    Convention,
    Multipliers,
    OnProgress,
    Policy,
    Solution,
    over_horizon,
    with_history,
)
from .problem import FIELDS, LABELS, PAPER_KEYS, Problem
from .spelling import suggestion, unknown_key
from .stacks import MAX_HORIZON, MAX_INPUTS, MAX_STATES, STACKS, check_size
from .steps import MAX_LIMITS
from .systems import zero_order_hold
from .tables import Items, StackAxes, Table, present, varying
from .targets import axes
from .tolerances import DEFAULT, Tolerances
from .validation import LARGEST, NO_LIMIT, brief, choice, first_indefinite, flag, is_singular, numeric, whole_number
from .views import (
    has_free_input,
    has_means,
    limits_of,
    mean_stages_of,
    missing_gap,
    output_matrix,
    stages_of,
    sweep_work,
    target_covariance,
    uses,
)

__all__ = [
    "CONVERGED",
    "DEFAULT",
    "FIELDS",
    "FORMS",
    "KEY",
    "LABELS",
    "LARGEST",
    "LAW",
    "MAX_HORIZON",
    "MAX_INPUTS",
    "MAX_LIMITS",
    "MAX_STATES",
    "NO_LIMIT",
    "PAPER_KEYS",
    "STACKS",
    "TERM",
    "Alike",
    "Answer",
    "BaseProblem",
    "Build",
    "Constraint",
    "ConstraintReport",
    "Convention",
    "Diverged",
    "HypothesisNotMet",
    "Infeasible",
    "InputWarning",
    "InvalidProblem",
    "Items",
    "Limit",
    "Multipliers",
    "Notes",
    "OnProgress",
    "Policy",
    "Problem",
    "Solution",
    "SolverFailed",
    "StackAxes",
    "SteeringError",
    "Summarized",
    "Summary",
    "Table",
    "Tolerances",
    "WrongShape",
    "axes",
    "blaming",
    "box",
    "brief",
    "check_size",
    "choice",
    "collected",
    "first_indefinite",
    "flag",
    "has_free_input",
    "has_means",
    "is_singular",
    "label",
    "limits",
    "limits_of",
    "listed_steps",
    "mean_stages_of",
    "missing_gap",
    "norm_quantile",
    "note",
    "numeric",
    "output_matrix",
    "over_horizon",
    "polytope",
    "present",
    "refusal",
    "roughly",
    "series",
    "set_notes",
    "stacked_limits",
    "stacks_of",
    "stages_of",
    "suggestion",
    "sweep_work",
    "table",
    "target_covariance",
    "unknown_key",
    "unstacked",
    "uses",
    "varying",
    "wall_quantile",
    "whole_number",
    "with_history",
    "wrong_shape",
    "zero_order_hold",
]
