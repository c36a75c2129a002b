"""How does a robot pass two obstacles, with a 1% risk of touching either at any step?

The dynamics are linear, but the free space is not convex. Each obstacle stands for a wall that faces the mean, and the
walls settle together with the path. Units are metres and seconds.
"""

import numpy as np
from scipy.signal import StateSpace

from sdp_steering import Constraint, Problem, compare, plot

point_mass = StateSpace(np.eye(4, k=2), np.eye(4, 2, k=-2), np.eye(4), np.zeros((4, 2)))
position = np.eye(2, 4)
problem = Problem.from_system(
    point_mass,
    dt=0.4,
    N=25,
    noise_intensity=[0, 0, 1e-3, 1e-3],
    Sigma0=[0.04, 0.04, 0.003, 0.003],
    muN=[10, 0, 0, 0],
    SigmaN=0.01,
    terminal="at-most",
    epsilon=0,
    constraints=[
        Constraint("keep-out", E=position, center=[3, 0.4], radius=1.0, risk=0.01, name="pillar"),
        Constraint("keep-out", E=position, center=[7, -0.5], radius=1.2, risk=0.01, name="pond"),
    ],
    name="Past two obstacles",
    state_names=["x (m)", "y (m)", "x rate (m/s)", "y rate (m/s)"],
    input_names=["x force (N)", "y force (N)"],
)
result = compare(problem)
print(result)
plot(problem, result.sides[0].solution.policy).savefig("obstacle.png")
