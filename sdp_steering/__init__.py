"""A cross-checker for entropy-regularized covariance steering.

The names below, and `sdp_steering.sdp.build_model`, are the public interface. Everything else may change.
"""

from .api.vary import vary
from .api.verbs import audit, compare, evaluate, gradient, simulate, solve, verify_witness
from .catalog.instances import instance
from .files.problems import load, load_policy, save
from .judge import Witness
from .mixtures.problem import MixturePolicy, MixtureProblem
from .model import (
    Constraint,
    HypothesisNotMet,
    Infeasible,
    InputWarning,
    InvalidProblem,
    Policy,
    Problem,
    Solution,
    SolverFailed,
    SteeringError,
    Tolerances,
    box,
    polytope,
)
from .nonlinear.model import NonlinearProblem
from .proving.proving import Proof, prove, verify_proof
from .report.figures import plot

__all__ = [
    "Constraint",
    "HypothesisNotMet",
    "Infeasible",
    "InputWarning",
    "InvalidProblem",
    "MixturePolicy",
    "MixtureProblem",
    "NonlinearProblem",
    "Policy",
    "Problem",
    "Proof",
    "Solution",
    "SolverFailed",
    "SteeringError",
    "Tolerances",
    "Witness",
    "audit",
    "box",
    "compare",
    "evaluate",
    "gradient",
    "instance",
    "load",
    "load_policy",
    "plot",
    "polytope",
    "prove",
    "save",
    "simulate",
    "solve",
    "vary",
    "verify_proof",
    "verify_witness",
]
