"""How far off is the policy when a conic solver says "optimal" at a given tolerance?"""

from sdp_steering import SolverFailed, instance, solve
from sdp_steering.sdp import build_model

from .common import error, panels, precise_policy, save_figure, save_table

OPTIONS = {"SCS": ("eps_abs", "eps_rel"), "CLARABEL": ("tol_gap_abs", "tol_gap_rel", "tol_feas")}


def run() -> str:
    problem = instance("paper")
    truth, rows = precise_policy(problem), []
    figure, axes = panels(1)
    for solver, keys in OPTIONS.items():
        for tolerance in (10.0**-power for power in range(3, 12)):
            try:
                policy, _, stats = build_model(problem).solve(solver, **dict.fromkeys(keys, tolerance))
                rows.append([solver, tolerance, stats["conic_status"], error(policy, truth)])
            except SolverFailed:
                rows.append([solver, tolerance, "failed", None])
        axes.loglog(
            *zip(*((row[1], row[3]) for row in rows if row[0] == solver and row[3]), strict=True), ".-", label=solver
        )
    polished = error(solve(problem, "sdp").policy, truth)
    axes.axhline(polished, color="black", linestyle="--", linewidth=0.8, label="sdp (polished)")
    axes.set(xlabel="tolerance asked for", ylabel="true error of the policy")
    axes.legend(frameon=False)
    optimal = [row for row in rows if row[2] == "optimal"]
    solver, tolerance, _, off = max(optimal, key=lambda row: row[3] / row[1])
    finding = (
        f'On the paper\'s example, {solver} reports "optimal" at a '
        f"tolerance of {tolerance:.0e} for a policy that is off by "
        f"{off:.0e}. The best unpolished answer is off by "
        f"{min(row[3] for row in rows if row[3]):.0e}, and `sdp` by {polished:.0e}."
    )
    data = save_table("conic-tolerance", ["solver", "tolerance", "status", "error"], rows)
    return f"{finding} {data}\n\n{save_figure(figure, 'conic-tolerance')}"
