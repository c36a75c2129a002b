"""What does a noisy sensor cost in a rendezvous?

Only the position is measured. The policy acts on a Kalman estimate, and the filter is part of the solution. Past some
noise no policy can meet the target, and the verdict says why.
"""

import matplotlib.pyplot as plt
import numpy as np

from sdp_steering import compare, instance

plant = instance("rendezvous").replace(terminal="at-most", epsilon=0, mu0=0)
position = np.eye(plant.n // 2, plant.n)

figure, axes = plt.subplots(layout="constrained")
for noise in np.arange(0.25, 4, 0.25):
    result = compare(plant.replace(measurement_matrix=position, measurement_noise=noise**2))
    if result.verdict != "agree":
        print(f"At a sensor noise of {noise:g} m: {result.verdict}. {result.reason}")
        axes.axvline(noise, color="C3", linestyle="--", label=result.verdict)
        break
    axes.plot(noise, result.sides[0].solution.cost, "o", color="C0")
axes.set(
    xlabel="standard deviation of the sensor's noise, in m", ylabel="optimal cost", title="The price of a noisy sensor"
)
axes.legend()
figure.savefig("rendezvous.png")
