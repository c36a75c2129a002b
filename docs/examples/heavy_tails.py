"""Does a risk hold when the noise has heavy tails?

A margin from the normal law does not. With `distribution="any"` it holds for every law with the same covariance, and
that has its price.
"""

import matplotlib.pyplot as plt

from sdp_steering import Constraint, Problem, plot, simulate, solve


def student(rng, shape):
    return rng.standard_t(3, shape) / 3**0.5


axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")[1]
for ax, law in zip(axes, ("gaussian", "any"), strict=True):
    floor = Constraint("chance", a=[-1], b=0, risk=0.002, distribution=law, name="floor")
    hover = Problem(A=1, B=1, N=20, mu0=3, Sigma0=0, W=0.01, Q=1, epsilon=0, terminal="free", constraints=floor)
    solution = solve(hover)
    paths = simulate(hover, solution.policy, samples=100_000, noise=student)
    print(f"{law}: cost {paths.cost}, and a risk of 0.002 is really {paths.violations[0].worst}")
    plot(hover, solution, ax=ax, samples=0)
    ax.plot(paths.states[:200, :, 0].T, linewidth=0.3, color="0.6", zorder=0)
    ax.set(title=f'distribution="{law}"', ylim=(-1, 4))
ax.figure.savefig("heavy_tails.png")
