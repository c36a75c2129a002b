"""Which hypotheses of Proposition 3 are needed, and do roots of mixed sign solve the boundary problem too?"""

from collections import Counter
from itertools import product

import numpy as np

import closed_form
from sdp_steering import Problem, compare, instance

from .common import ends, panels, save_figure, save_table, tally


def violations(index: int) -> dict[str, Problem]:
    p = instance(f"gentle:0:{2 * index}:n=3:m=1:N=12")
    Phi, G = closed_form.transitions(p.A)[0], closed_form.reachability_gramian(p.A, p.B)
    back = np.linalg.inv(Phi)
    return {
        "A_k invertible": instance(f"singular:0:{index}"),
        "𝓕 invertible": p.replace(SigmaN=Phi @ p.Sigma0 @ Phi.T + p.epsilon * G),
        "𝓑 invertible": p.replace(Sigma0=back @ (p.SigmaN + p.epsilon * G) @ back.T),
        "Gramians invertible around some k_r": instance(f"generic:0:{index}:n=3:m=1:N=3"),
    }


def roots(problem: Problem) -> list[tuple[int, float, int]]:
    """For each choice of signs: how many are plus, the boundary residual, and the negative eigenvalues of all V_k."""
    found = []
    for signs in product((-1, 1), repeat=problem.n):
        P, Q = closed_form.coupled_lyapunov(*ends(problem), branch=signs)
        reached = problem.epsilon * np.linalg.inv(np.linalg.inv(P[-1]) + np.linalg.inv(Q[-1]))
        V = closed_form.lyapunov_policy(problem.A, problem.B, Q, problem.epsilon)[1]
        residual = np.abs(reached - problem.SigmaN).max() / np.abs(problem.SigmaN).max()
        found.append((signs.count(1), residual, int((np.linalg.eigvalsh(V) < 0).sum())))
    return found


def run() -> str:
    results = [
        {name: compare(problem, referee=True) for name, problem in violations(index).items()} for index in range(25)
    ]
    table = []
    for name in results[0]:
        column = [each[name] for each in results]
        agreed = [result for result in column if result.verdict == "agree"]
        table.append([name, f"{len(agreed)} of {len(column)}", f"{max(r.policy_difference for r in agreed):.0e}"])

    found = [root for index in range(25) for root in roots(instance(f"gentle:0:{index}:n=3:m=2:N=8"))]
    figure, axes = panels(1)
    counts = Counter((plus, negative) for plus, _, negative in found)
    axes.scatter(*zip(*counts, strict=True), s=[3 * count for count in counts.values()])
    axes.set(
        xlabel="plus signs in the root", ylabel="negative eigenvalues of the $V_k$", xticks=range(4), yticks=range(4)
    )
    valid = Counter(plus for plus, _, negative in found if not negative)
    finding = (
        f"On 25 instances with n = 3, all {len(found)} choices of signs meet the boundary conditions, to "
        f"{max(residual for _, residual, _ in found):.0e}. "
        f"{valid.total()} give a valid policy, and {valid[0]} of those are "
        f"the all-minus root. In {sum(plus == negative for plus, _, negative in found)} of {len(found)}, the V_k have "
        "exactly as many negative eigenvalues as the root has plus signs."
    )
    columns = ["hypothesis violated", "`closed-form` and `sdp` agree", "worst policy difference"]
    verdicts = Counter(result.verdict for each in results for result in each.values())
    save_table("hypotheses", columns, table)
    return (
        f"With [each of the paper's hypotheses](hypotheses.csv) violated in turn: {tally(verdicts)}. "
        f"{finding}\n\n{save_figure(figure, 'mixed-roots')}"
    )
