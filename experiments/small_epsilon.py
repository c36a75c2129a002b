"""How does the policy approach classical covariance steering as ε → 0?"""

import numpy as np

from sdp_steering import compare, instance, solve

from .common import panels, save_figure


def run() -> str:
    problem = instance("paper")
    classical, epsilons = solve(problem.replace(epsilon=0)).policy, np.logspace(0, -12, 13)
    results = [compare(problem.replace(epsilon=epsilon)) for epsilon in epsilons]
    policies = [result.sides[0].solution.policy for result in results]
    gains = [np.abs(policy.K - classical.K).max() / np.abs(classical.K).max() for policy in policies]
    differences = [result.policy_difference for result in results]
    figure, axes = panels(1)
    axes.loglog(epsilons, gains, ".-", label="K against ε = 0")
    axes.loglog(epsilons, [policy.V.max() for policy in policies], ".-", label="largest V")
    axes.loglog(epsilons, differences, ".-", label="closed-form against sdp")
    axes.set(xlabel="ε")
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize="small")
    order = np.polyfit(np.log(epsilons[4:]), np.log(gains[4:]), 1)[0]
    agreed = sum(result.verdict == "agree" for result in results)
    return (
        f"On the paper's example the gains converge as ε^{order:.2f}. "
        f"The two sides agree at {agreed} of {len(results)} "
        f"values from 1 to 1e-12, to {max(differences):.0e} at worst.\n\n{save_figure(figure, 'small-epsilon')}"
    )
