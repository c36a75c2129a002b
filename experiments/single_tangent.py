"""What does the usual single tangent to each chance constraint cost, against the exact optimum?"""

import numpy as np

from sdp_steering import Problem, SolverFailed, evaluate, instance, solve
from sdp_steering.sdp import build_model

from .common import panels, save_figure, save_table

NAMES = ("corridor", *(f"walls:2026:{index}:epsilon=0" for index in range(30)))
FACTORS = (0.25, 0.5, 0.8, 1.0, 1.25, 2.0, 4.0)


def spreads(problem: Problem) -> list[np.ndarray]:
    """The covariances of the state and of the input at each step, under the problem's optimum."""
    policy = solve(problem).policy
    Sigma = evaluate(problem, policy).Sigma
    return [Sigma, policy.K @ Sigma[:-1] @ policy.K.mT + policy.V]


def along_walls(problem: Problem, covariances: list[np.ndarray]) -> np.ndarray:
    found = []
    for wall in problem.constraints:
        steps = list(wall.steps or range(wall.on == "state", problem.N))
        found += list(np.sqrt(np.abs(covariances[wall.on == "input"][steps] @ wall.a @ wall.a)))
    return np.maximum(found, 1e-4 * max(found) + 1e-9)


def excess(name: str) -> list[float] | None:
    """The relative extra cost for each choice of tangents, infinite where the model then has no solution."""
    problem = instance(name)
    try:
        best, exact = solve(problem), along_walls(problem, spreads(problem))
        unconstrained = along_walls(problem, spreads(problem.replace(constraints=None)))
    except SolverFailed:
        return None
    if not any(report.binds for report in best.constraints):
        return None
    model, found = build_model(problem), []
    for model.tangents in (*(factor * exact for factor in FACTORS), unconstrained):
        try:
            measures = evaluate(problem, model.solve()[0])
            found.append(measures.cost / best.cost - 1 if measures.landing_error < 1e-2 else np.inf)
        except SolverFailed:
            found.append(np.inf)
    return found


def run() -> str:
    results = {name: found for name in NAMES if (found := excess(name))}
    costs = np.array(list(results.values()))
    labels = [*(f"{factor:g} × the optimum's σ" for factor in FACTORS), "the σ of the optimum without constraints"]
    rows = []
    for label, column in zip(labels, costs.T, strict=True):
        solved = np.maximum(column[np.isfinite(column)], 0)
        corridor = f"{max(column[0], 0):.3%}" if np.isfinite(column[0]) else "no solution"
        rows.append([label, len(column) - len(solved), f"{np.median(solved):.3%}", f"{solved.max():.3%}", corridor])
    figure, axes = panels(1)
    axes.loglog(FACTORS, np.maximum(costs[:, :-1].T, 1e-8), ".-", color="C0", alpha=0.4, linewidth=0.8)
    axes.set_xticks(FACTORS[::3], [f"{factor:g}" for factor in FACTORS[::3]])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="tangent, over the optimum's σ", ylabel="relative extra cost")
    table = save_table("single-tangent", ["tangent at", "no solution", "extra cost: median", "worst", "corridor"], rows)
    return (
        f"On {len(results)} problems at ε = 0 with a wall that binds, the cvxpy model is solved once by Clarabel, with "
        f"σ replaced by a tangent. With that of the optimum without constraints, {rows[-1][1]} have no solution, and "
        f"the others cost a median of {rows[-1][2]} and up to {rows[-1][3]} too much. A breakdown, or a miss "
        f"of the target by 1%, counts as no solution. {table}\n\n{save_figure(figure, 'single-tangent')}"
    )
