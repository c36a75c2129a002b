"""How does a manoeuvre change as the error of its thrust grows?

The error of a late burn can no longer be corrected. So the cart starts harder, brakes sooner, and ends gently.
"""

import matplotlib.pyplot as plt
import numpy as np

from sdp_steering import Problem, evaluate, solve

B = np.array([[0.125], [0.5]])
cart = Problem([[1, 0.5], [0, 1]], B, 20, 1e-4, [0.01, 1e-4], epsilon=0, mu0=[-20, 0], terminal="at-most")
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for error in (0, 0.05, 0.15, 0.3):
    problem = cart.replace(multiplicative_noise=[{"B": error * B}])
    found = evaluate(problem, solve(problem).policy)
    print(f"an error of {error:.0%}: cost {found.cost:.3f}, last thrust {found.input_mu[-1, 0]:.3f} m/s²")
    axes[0].stairs(found.input_mu[:, 0], baseline=None, label=f"{error:.0%}")
    axes[1].plot(np.sqrt(found.Sigma[:, 0, 0]))
axes[0].set(xlabel="step", ylabel="mean thrust (m/s²)")
axes[1].set(xlabel="step", ylabel="standard deviation of the position (m)")
axes[0].legend(title="error of the thrust")
figure.savefig("execution_errors.png")
