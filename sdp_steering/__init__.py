"""A cross-checker for entropy-regularized covariance steering.

The names below, and `sdp_steering.sdp.build_model`, are the public interface. Everything else may change.
"""

from .checks.auditing import audit
from .checks.comparison import compare
from .checks.solving import solve
from .files.problems import load, load_policy, save
from .harness.instances import instance
from .judge.measures import evaluate
from .judge.witness import Witness, verify_witness
from .model.errors import HypothesisNotMet, Infeasible, InvalidProblem, SolverFailed, SteeringError
from .model.policy import Policy, Solution
from .model.problem import Problem
from .model.tolerances import Tolerances
from .report.figures import plot

__all__ = [
    "HypothesisNotMet",
    "Infeasible",
    "InvalidProblem",
    "Policy",
    "Problem",
    "Solution",
    "SolverFailed",
    "SteeringError",
    "Tolerances",
    "Witness",
    "audit",
    "compare",
    "evaluate",
    "instance",
    "load",
    "load_policy",
    "plot",
    "save",
    "solve",
    "verify_witness",
]
