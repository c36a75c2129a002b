"""What does a constrained optimum look like?"""

from sdp_steering import instance, plot, solve

from .common import save_figure


def run() -> str:
    problem = instance("corridor")
    solution = solve(problem)
    walls = "; ".join(report.describe() for report in solution.constraints)
    return f"The `corridor` plant costs {solution.cost:.4f}. Its walls: {walls}.\n\n" + save_figure(
        plot(problem, solution.policy), "corridor"
    )
