"""How good is a learned Schrödinger bridge?

Between Gaussians the bridge is known, so a learned one can be scored. This is DSBM's Gaussian test, from N(−0.1, I) to
N(0.1, I) with σ = 1. Put your own drift in place of `learned`.
"""

import matplotlib.pyplot as plt
import numpy as np

from closed_form import brownian_bridge, bw_uvp

dimension, steps, rng = 5, 100, np.random.default_rng(0)
truth = brownian_bridge(np.full(dimension, -0.1), 1, np.full(dimension, 0.1), 1, sigma=1)
print(f"cross-covariance {truth.cross[0, 0]:.6f}, and (√5 − 1)/2 = {(5**0.5 - 1) / 2:.6f}")


def learned(t, x):
    return 0.8 * truth.drift(t, x)


figure, axes = plt.subplots(layout="constrained")
for name, drift in (("true drift", truth.drift), ("learned drift", learned)):
    x = start = truth.start.sample(20_000, seed=1)
    scores = []
    for k in range(steps):
        x = x + drift(k / steps, x) / steps + rng.standard_normal(x.shape) / steps**0.5
        scores.append(bw_uvp(x, truth.marginal((k + 1) / steps)))
    axes.plot(np.arange(1, steps + 1) / steps, scores, label=name)
    print(f"{name}: the endpoint coupling scores {bw_uvp(np.hstack([start, x]), truth.coupling):.3f}%")
axes.set(
    xlabel="time", ylabel="BW₂²-UVP of the marginal, in %", title="How far a learned bridge drifts from the true one"
)
axes.legend()
figure.savefig("learned_bridge.png")
