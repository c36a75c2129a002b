"""The named lines that the terminal and the reports print beside a Solution, a Comparison or an Audit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks.results import Comparison
from ..judge import evaluate
from ..mixtures.problem import SCOPE, MixtureProblem, MixtureSolution, describe_plan, listed_pairs
from ..model import Problem, Solution, label
from ..sampling.loop import System, simulate
from ..sampling.rates import violations
from ..sampling.sources import most_samples, sources_for

Details = Sequence[tuple[str, str]]

# They show a risk of 0.01 to a quarter of itself.
_PATHS = 5000


def solution_in(result: object) -> Solution | None:
    """The answer that a result stands behind: a Solution itself, or the first side's where the sides agree."""
    if isinstance(result, Comparison) and result.verdict == "agree":
        return next(side.solution for side in result.sides if side.solution and not side.failure)
    return result if isinstance(result, Solution) else None


def of_gaussian(problem: Problem, result: Any) -> Details:
    """How cautious each sufficient condition is."""
    if not (problem.constraints or problem.fuel_weight):
        return ()
    solution = solution_in(result)
    measures = evaluate(problem, solution.policy) if solution else getattr(result, "measures", None)
    if measures is None or measures.defect:
        return ()
    # A Solution and an Audit print their own constraints.
    tight = enumerate(measures.constraints if isinstance(result, Comparison) else ())
    lines = [(f"constraint {index}", report.describe()) for index, report in tight if report.binds]
    if problem.noise_gains is not None:  # no formula gives the risks
        policy = measures.policy
        sources = sources_for(problem, min(_PATHS, most_samples(problem)), 0)
        sampled = violations(problem, simulate(System(problem), policy, sources))
        return lines + [(f"risk of {one.name}", str(one)) for one in sampled if one]
    for index, report in enumerate(measures.constraints):
        constraint = problem.constraints[index]
        if constraint.kind == "norm" and report.risk is not None:
            worst = report.risk.argmax()
            allowed = constraint.risk
            text = f"the exact risk is at most {report.risk[worst]:.3g}, at step {report.steps[worst]}"
            if allowed is not None:
                text += f", where {np.broadcast_to(allowed, len(report.steps))[worst]:.3g} is allowed"
            lines.append((f"risk of {label(index, constraint)}", text))
    for joint in measures.joint_risks:
        lines.append((f"risk of {label(joint.constraint, problem.constraints[joint.constraint])}", joint.describe()))
    return lines + ([("fuel", measures.fuel.describe())] if measures.fuel else [])


def of_mixture(problem: MixtureProblem, result: Any) -> Details:
    lines = []
    if isinstance(solution := solution_in(result), MixtureSolution):
        lines.append(("plan", describe_plan(solution.policy.plan)))
        for index, constraint in enumerate(problem.constraints):
            tight = [pair for pair, one in solution.pairs.items() if one.constraints[index].binds]
            where = f"binds for {listed_pairs(tight)}" if tight else "is slack for every pair in use"
            lines.append((label(index, constraint), f"{constraint.kind} on the {constraint.on}, {where}"))
    if solution or getattr(result, "optimal_cost", None) is not None:
        lines.append(("optimal", SCOPE))
        bound = result.lower_bound
        lines.append(("lower bound", "none is known" if bound is None else f"{bound:.12g}, on all policies"))
    return lines
