"""Does a policy that was designed on a linearization swing up the real pendulum?

It does when the start is well known. From a wide start the solvers still agree, but sampling the true dynamics shows
that the pendulum ends elsewhere than predicted. Units are radians and seconds.
"""

import numpy as np

from sdp_steering import NonlinearProblem, compare, plot


def pendulum(x, u, t):
    angle, rate = x
    return np.array([rate, u[0] - 9.81 * np.sin(angle) - 0.1 * rate])


problem = NonlinearProblem(
    rate=pendulum,
    inputs=1,
    vectorized=True,
    dt=0.05,
    N=40,
    noise_intensity=[0, 1e-3],
    mu0=[0, 0],
    Sigma0=0.05**2,
    muN=[np.pi, 0],
    SigmaN=[0.03**2, 0.08**2],
    epsilon=0.01,
    name="A pendulum swings up",
    state_names=["angle (rad)", "rate (rad/s)"],
    input_names=["torque (N m)"],
)
narrow, wide = compare(problem), compare(problem.replace(Sigma0=0.5**2))
print(narrow, wide.sampling, sep="\n")
plot(problem, narrow.sides[0].solution.policy).savefig("swing_up.png")
