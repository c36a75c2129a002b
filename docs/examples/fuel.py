"""How much fuel must a spacecraft carry to be 99% sure of a transfer?

Fuel is the sum of the burns' norms, so the best policy burns hard at both ends and coasts in between. The cost is an
upper bound on the fuel's 99% quantile, and sampling shows how cautious that is.
"""

import numpy as np

from sdp_steering import Constraint, Problem, compare, evaluate, plot, solve

dt = 10.0
problem = Problem(
    A=np.eye(4) + dt * np.eye(4, k=2),
    B=np.kron([[dt], [1]], np.eye(2)),  # each input is a burn: a change of velocity
    N=16,
    mu0=[-400, 150, 0, 1.5],
    Sigma0=[25, 25, 0.01, 0.01],
    SigmaN=[4, 4, 0.01, 0.01],
    W=[0, 0, 1e-4, 1e-4],
    terminal="at-most",
    epsilon=0,
    R=0,
    fuel_weight=1,
    constraints=[Constraint("norm", on="input", radius=2, risk=0.01, name="largest burn")],
    name="A transfer with the least fuel",
    state_names=["x (m)", "y (m)", "x rate (m/s)", "y rate (m/s)"],
    input_names=["x burn (m/s)", "y burn (m/s)"],
)
solution = solve(problem)
print(solution, compare(problem).verdict, evaluate(problem, solution.policy).fuel.describe(), sep="\n")
plot(problem, solution.policy, view="plane").savefig("fuel.png")
