"""When is a soft target as good as a hard one?

A soft target adds a weighted distance to the cost, and does not insist on landing. As the weight grows, the miss
falls like its inverse.
"""

import matplotlib.pyplot as plt
import numpy as np

from sdp_steering import evaluate, instance, solve

hard = instance("double-integrator")
weights = np.logspace(-1, 6, 15)

figure, axes = plt.subplots(layout="constrained")
for terminal in ("wasserstein", "kl"):
    policies = [solve(hard.replace(terminal=terminal, weight=weight)).policy for weight in weights]
    misses = [evaluate(hard, policy).landing_error for policy in policies]
    axes.loglog(weights, misses, "o-", label=terminal)
    print(f"{terminal}: a weight of {weights[-1]:g} misses by {misses[-1]:.1e}")
axes.set(xlabel="weight", ylabel="relative miss of the target", title="A soft target hardens as its weight grows")
axes.legend()
figure.savefig("soft_targets.png")
