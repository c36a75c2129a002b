"""Is the policy from my MATLAB script optimal, and if not, where is it off?

The script here stands in for MATLAB. It saves the gains as K(:,:,k), and has scaled three of them by mistake.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.io import savemat

from sdp_steering import audit, instance, load_policy, solve

problem = instance("paper")
optimum = solve(problem).policy
K = optimum.K.copy()
K[20:23] *= 1.05
savemat("policy.mat", {"K": np.moveaxis(K, 0, -1), "V": np.moveaxis(optimum.V, 0, -1)})

result = audit(problem, load_policy("policy.mat", problem))
print(result)

figure, axes = plt.subplots(layout="constrained")
axes.bar(range(problem.N), result.gain)
axes.set(xlabel="step", ylabel="cost lost to the gain", title="The audit finds the three wrong gains")
figure.savefig("audit_from_matlab.png")
