"""The `closed-form` method: a Problem as the plain arrays that `closed_form` takes, and its result as an Answer."""

from typing import Any

from closed_form.stable import solver
from closed_form.stable.spec import Limit, Spec

from ..model.errors import Diverged, SolverFailed
from ..model.policy import Answer, Multipliers, OnProgress, Policy
from ..model.problem import Problem, limits_of, stages_of, uses
from ..numerics.wide import FLOAT_BITS


def spec_of(problem: Problem) -> Spec:
    stages = stages_of(problem)
    extras: dict[str, Any] = {key: getattr(stages, key) for key in ("S", "W", "drift", "reference")}
    extras |= {key: getattr(problem, key) for key in ("Q", "R") if uses(problem, key)}
    extras |= {"E": problem.outputs, "QN": problem.QN, "weight": problem.weight or 0.0}
    extras |= {"mean_Q": problem.mean_Q, "mean_R": problem.mean_R}
    extras |= {"C": problem.measurement_matrix, "measurement_noise": problem.measurement_noise}
    limits = tuple(Limit(x.kind, x.step, x.on_input, x.rows, x.bound, x.quantile) for x in limits_of(problem))
    ends = problem.Sigma0, problem.SigmaN, problem.epsilon, problem.mu0, problem.muN
    return Spec(problem.A, problem.B, *ends, problem.terminal, limits=limits, **extras)


def optimum(problem: Problem, bits: int = FLOAT_BITS, with_offsets: bool = True) -> solver.Optimum:
    try:
        return solver.solve(spec_of(problem), bits, with_offsets)
    except solver.Diverged as error:
        raise Diverged(str(error), Multipliers(error.priced, *zip(*error.multipliers, strict=True))) from None
    except solver.SteeringFailed as error:
        raise SolverFailed(str(error)) from None


def solve_closed_form(problem: Problem, start: Answer | None = None, progress: OnProgress | None = None) -> Answer:
    found = optimum(problem)
    stats = {key: getattr(found, key) for key in ("route", "newton_steps", "epsilon", "bits")}
    multipliers = Multipliers(found.priced, *zip(*found.multipliers, strict=True))
    policy = Policy(found.K, found.v, found.V, found.filter_gains)
    return Answer(policy, found.F, stats | {"error_estimate": found.error}, multipliers)
