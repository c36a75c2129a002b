"""How does a swarm in two groups spread over three sites?

The plan says how much of each group goes to each site, and every such pair has its own feedback. That is optimal among
policies with one affine law to a pair. No policy at all costs less than the printed bound.
"""

import numpy as np

from sdp_steering import MixtureProblem, compare, plot, solve

problem = MixtureProblem(
    A=np.eye(2),
    B=0.5 * np.eye(2),
    N=20,
    epsilon=0.02,
    weights0=[0.6, 0.4],
    mu0=[[0, 2.5], [0, -2.5]],
    Sigma0=0.15,
    weightsN=[0.3, 0.45, 0.25],
    muN=[[9, 5], [12, 0], [9, -5]],
    SigmaN=[[0.2, 0.03], [0.03, 0.2], [[0.1, 0.07], [0.07, 0.1]]],
    name="Two groups spread over three sites",
    state_names=["east (m)", "north (m)"],
    input_names=["speed east (m/s)", "speed north (m/s)"],
)
solution = solve(problem)
print(solution, compare(problem).verdict, sep="\n")
plot(problem, solution.policy).savefig("mixture.png")
