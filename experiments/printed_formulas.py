"""Where do the printed formulas lose their digits in float64?"""

import numpy as np

from sdp_steering import Problem, instance, solve

from .common import error_or_none, panels, precise_policy, save_figure, save_table


def run() -> str:
    paper = instance("paper")
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])

    def conditioned(condition: float) -> Problem:
        return paper.replace(N=10, Sigma0=turn @ np.diag([condition**0.5, condition**-0.5]) @ turn.T)

    sweeps = {
        "horizon N": (np.arange(5, 101, 5), lambda N: paper.replace(N=N)),
        "unstable eigenvalue, N = 30": (np.linspace(1, 2, 21), lambda a: paper.replace(N=30, A=[[0.9, 0.1], [0, a]])),
        "condition of Sigma0, N = 10": (np.logspace(0, 12, 13), conditioned),
    }
    figure, axes = panels(3)
    rows, limits = [], []
    for panel, (label, (values, build)) in zip(axes, sweeps.items(), strict=True):
        errors = {"lyapunov": [], "closed-form": []}
        for value in values:
            problem = build(value)
            truth = precise_policy(problem)
            for method, found in errors.items():
                found.append(error_or_none(lambda p=problem, m=method: solve(p, m).policy, truth))
                rows.append([label, float(value), method, found[-1]])
        for method, found in errors.items():
            panel.semilogy(values, [min(x or 10, 10) for x in found], ".-", label=method)
        panel.set(xlabel=label, ylabel="true error (10: no answer)", xscale="log" if "condition" in label else "linear")
        limits.append(
            next(
                (f"{x:.3g}" for x, e in zip(values, errors["lyapunov"], strict=True) if not e or e > 1e-6), "none tried"
            )
        )
    axes[0].legend(frameon=False)
    stable = max(row[3] or np.inf for row in rows if row[2] == "closed-form")
    finding = (
        f"On variants of the paper's example, Proposition 3 as "
        f"printed is first off by more than 1e-6 at N = {limits[0]}, "
        f"at an unstable eigenvalue of {limits[1]}, and at a condition "
        f"number of {limits[2]}. `closed-form` stays within {stable:.0e}."
    )
    data = save_table("printed-formulas", ["sweep", "value", "method", "error"], rows)
    return f"{finding} {data}\n\n{save_figure(figure, 'printed-formulas')}"
