"""What does a noisy sensor cost in a rendezvous?

Only the position is measured. The policy acts on a Kalman estimate, and the filter is part of the solution. Past some
noise no policy can meet the target, and the verdict says why.
"""

import matplotlib.pyplot as plt
import numpy as np

from sdp_steering import compare, instance

plant = instance("rendezvous").replace(terminal="at-most", epsilon=0, mu0=0)
position = np.eye(plant.n // 2, plant.n)
target = np.sqrt(plant.SigmaN[0, 0])

figure, axes = plt.subplots(layout="constrained")
for noise in target * np.array([0.1, 1, 1.5, 10]):
    result = compare(plant.replace(measurement_matrix=position, measurement_noise=noise**2))
    print(f"sensor noise {noise:g}: {result.verdict}. {result.reason}")
    if result.verdict == "agree":
        measures = result.sides[0].measures
        axes.semilogy(np.sqrt(measures.Sigma[:, 0, 0]), label=f"sensor noise {noise:g}, cost {measures.cost:.4g}")
axes.axhline(target, color="black", linestyle="--", label="target")
axes.set(xlabel="step", ylabel="standard deviation of the first coordinate")
axes.legend()
figure.savefig("rendezvous.png")
