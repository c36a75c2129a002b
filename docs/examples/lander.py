"""How does a lander come down under gravity, with limited thrust?

Gravity is a drift. The lander must stay above a glide slope, and its thrust within limits, each at a small risk.
"""

import numpy as np
from scipy.signal import StateSpace

from sdp_steering import Problem, box, compare, plot, polytope, solve

point_mass = StateSpace(np.eye(4, k=2), np.eye(4, 2, k=-2), np.eye(4), np.zeros((4, 2)))
glide_slope = polytope([[0.3, -1, 0, 0], [-0.3, -1, 0, 0]], b=0, risk=0.01)
thrust = box([-2, 0.5], [2, 6], risk=0.02, on="input")
problem = Problem.from_system(
    point_mass,
    dt=1.5,
    N=30,
    continuous_drift=[0, 0, 0, -3.71],  # Mars
    noise_intensity=[0, 0, 0.01, 0.01],
    mu0=[-600, 500, 5, -35],
    Sigma0=[100, 100, 1, 1],
    muN=[0, 5, 0, -1],
    SigmaN=[4, 1, 0.1, 0.1],
    terminal="at-most",
    epsilon=0,
    constraints=glide_slope + thrust,
    state_names=["range (m)", "altitude (m)", "range rate (m/s)", "climb rate (m/s)"],
    input_names=["side thrust (m/s²)", "lift (m/s²)"],
    name="A landing on Mars",
)
solution = solve(problem)
print(solution, compare(problem).verdict, sep="\n")
plot(problem, solution.policy).savefig("lander.png")
