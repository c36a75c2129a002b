"""Checks of a problem's keys against one another."""

from typing import TYPE_CHECKING, Any

from ..numerics.wide import FLOAT_BITS
from . import posedness, targets, validation
from .errors import InvalidProblem
from .views import limits_of, mean_stages_of, output_matrix, stages_of, uses

if TYPE_CHECKING:
    from .problem import Problem

FUEL_RISK = 0.01


def fuel(weight: Any, risk: Any) -> dict[str, float]:
    if weight is None and risk is not None:
        raise InvalidProblem("fuel_risk has no meaning without fuel_weight; give that too, or remove it.")
    weight = 0.0 if weight is None else validation.number("fuel_weight", weight)
    risk = FUEL_RISK if risk is None else validation.number("fuel_risk", risk)
    if weight < 0:
        raise InvalidProblem(f"fuel_weight is {weight:g}; it must be 0 or more.")
    if not 0 < risk <= 0.5:
        raise InvalidProblem(f"fuel_risk is {risk:g}; it must be above 0 and at most 0.5, such as 0.01 for ΔV99.")
    return {"fuel_weight": weight, "fuel_risk": risk}


def check_keys(given: dict[str, Any]) -> None:
    if hasattr(given["A"], "dt"):
        raise InvalidProblem("A is a system, not a matrix; use Problem.from_system(system, ...).")
    needs_target = "SigmaN" in targets.kind_of(given["terminal"]).needs
    required = ("A", "B", "Sigma0", *["SigmaN"] * needs_target, "epsilon")
    if missing := [key for key in required if given[key] is None]:
        raise InvalidProblem(
            f"The problem has no {' or '.join(missing)}; it needs A, B, N, {', '.join(required[2:-1])} and epsilon."
        )
    if given["name"] is not None and not isinstance(given["name"], str):
        raise InvalidProblem(f"name is {validation.brief(given['name'])}; it must be text.")
    if given["W"] is not None and given["noise_matrix"] is not None:
        raise InvalidProblem("W and noise_matrix both give the process noise, as W = DD'; keep one.")
    for key, partner in (("measurement_matrix", "measurement_noise"), ("measurement_noise", "measurement_matrix")):
        if given[key] is not None and given[partner] is None:
            raise InvalidProblem(f"{key} needs {partner}: y = measurement_matrix·x + N(0, measurement_noise).")


def check_posed(problem: "Problem") -> None:
    stages, E = stages_of(problem), output_matrix(problem)
    parts = {("Q", "R"): stages}
    if uses(problem, "mean_Q", "mean_R"):
        Q_key, R_key = (f"mean_{key}" if uses(problem, f"mean_{key}") else key for key in "QR")
        parts[Q_key, R_key] = mean_stages_of(problem)
    for (Q_key, R_key), part in parts.items():
        posedness.check_cross_weight(part, Q_key, R_key)
        # Fuel prices every input.
        if uses(problem, R_key) and not problem.fuel_weight and posedness.has_free_input(part):
            aimed = posedness.target_weight(stages, E) * (problem.terminal != "free")
            priced = aimed if problem.QN is None else problem.QN
            posedness.check_free_inputs(part, E.T @ priced @ E, R_key)
    SigmaN = problem.SigmaN if problem.epsilon and targets.KINDS[problem.terminal].hard else None
    if SigmaN is not None and validation.first_indefinite(SigmaN, strict=True) is not None:
        posedness.check_pinned(stages, targets.axes(SigmaN, FLOAT_BITS).pinned, E)


def missing_gap(problem: "Problem") -> str | None:
    """Walls that leave no room for the noise, in words. Such a problem may be stated, and has no answer."""
    if not problem.epsilon:
        return None
    return posedness.missing_gap(stages_of(problem), limits_of(problem))
