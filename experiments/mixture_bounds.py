"""Between mixtures, how far from the true bridge are the pairs' cost and the lower bound?"""

import numpy as np
import ot
from scipy.stats import norm

from sdp_steering import MixtureProblem, solve

from .common import panels, save_figure

EPSILON, SPREAD = 0.1, 0.3


def two_humps(apart: float) -> MixtureProblem:
    """One step of x⁺ = x + u, which moves a weight of 0.4 from one hump to the other."""
    means, variance = [-apart / 2, apart / 2], SPREAD**2
    ends = {"weights0": [0.7, 0.3], "weightsN": [0.3, 0.7], "mu0": means, "muN": means}
    return MixtureProblem(1, 1, 1, epsilon=EPSILON, Sigma0=variance, SigmaN=variance, **ends)


def true_cost(problem: MixtureProblem, points: int = 400) -> float:
    """E ½(x_1 − x_0)² − ε·h(x_1 | x_0) at its least over all couplings, by POT's Sinkhorn on a grid."""
    reach = np.abs(problem.mu0).max() + 6 * SPREAD
    x, width = np.linspace(-reach, reach, points, retstep=True)
    start = norm.pdf(x[:, None], problem.mu0[:, 0], SPREAD) @ problem.weights0
    target = norm.pdf(x[:, None], problem.muN[:, 0], SPREAD) @ problem.weightsN
    start, target, effort = start / start.sum(), target / target.sum(), (x[:, None] - x) ** 2 / 2
    coupling = ot.sinkhorn(start, target, effort, EPSILON, numItermax=100_000, stopThr=1e-12)
    assert np.abs(coupling.sum(axis=0) - target).sum() + np.abs(coupling.sum(axis=1) - start).sum() < 1e-9
    conditional = np.maximum(coupling / start[:, None] / width, 1e-300)
    return float(np.sum(coupling * (effort + EPSILON * np.log(conditional))))


def run() -> str:
    distances = np.linspace(0, 4, 17)
    solutions = [solve(two_humps(apart)) for apart in distances]
    upper, lower = np.array([(solution.cost, solution.lower_bound) for solution in solutions]).T
    true, finer = (np.array([true_cost(two_humps(apart), points) for apart in distances]) for points in (300, 600))
    figure, axes = panels(1)
    for values, style, label in ((upper, "-", "one law to a pair"), (finer, ".", "Sinkhorn"), (lower, "--", "bound")):
        axes.plot(distances / SPREAD, values, style, label=label)
    axes.set(xlabel="distance between the components, in σ", ylabel="cost", title="The true bridge and its two bounds")
    axes.legend(frameon=False)
    slack = 1e-7  # the grid ends at 6σ
    between = int(np.sum((lower - slack <= finer) & (finer <= upper + slack)))
    return (
        f"In one dimension, with one step and ε = {EPSILON}, the true bridge lies between the two bounds at {between} "
        f"of {len(distances)} distances. Where the components coincide, all three match to "
        f"{np.ptp([upper[0], finer[0], lower[0]]):.0e}. At {distances[-1] / SPREAD:.0f}σ apart they are "
        f"{lower[-1]:.3f}, {finer[-1]:.3f} and {upper[-1]:.3f}. Halving the grid's step moves the true cost by "
        f"{np.abs(true - finer).max():.0e} at most.\n\n{save_figure(figure, 'mixture-bounds')}"
    )
