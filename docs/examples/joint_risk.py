"""How should a risk of 5% for the whole flight be divided over its steps?

An even split wastes most of it on steps that are far from any wall. A joint constraint spends it where it saves effort.
The sum of the steps' risks only bounds the risk of the flight, so that is sampled too.
"""

import matplotlib.pyplot as plt
import numpy as np

from sdp_steering import box, compare, evaluate, instance, solve

cart = instance("double-integrator").replace(Sigma0=[0.25, 0.01], W=[0, 1e-3], terminal="at-most", epsilon=0)
speeds, steps = ([None, -1.7], [None, 1.7]), range(1, cart.N + 1)
even = cart.replace(constraints=box(*speeds, risk=0.05 / cart.N, steps=steps))
joint = cart.replace(constraints=box(*speeds, risk=0.05, steps=steps, joint=True))

figure, axes = plt.subplots(layout="constrained")
for name, problem in (("even split", even), ("best division", joint)):
    solution = solve(problem)
    risks = np.sum([report.risk for report in solution.constraints], axis=0)
    axes.plot(steps, 100 * risks, "o-", markersize=3, label=f"{name}: cost {solution.cost:.2f}")
    print(f"{name}: {compare(problem).verdict}, cost {solution.cost:.4f}, and the risks sum to {risks.sum():.4f}")
print(evaluate(joint, solution.policy).joint_risks[0].describe())
axes.set(xlabel="step", ylabel="risk of speeding, in %", title="Where a cart spends its risk of 5%")
axes.legend()
figure.savefig("joint_risk.png")
