"""What does entropy cost?

For a large ε the optimal cost falls, but only because it counts the entropy as a reward. The effort rises throughout.
"""

import numpy as np

from sdp_steering import instance, vary

table = vary(instance("paper"), epsilon=np.geomspace(0.01, 2, 15))
print(table[["epsilon", "verdict", "cost", "effort_cost", "entropy_cost"]].iloc[::2].to_string(index=False))

axes = table.plot(x="epsilon", y=["cost", "effort_cost", "entropy_cost"], logx=True, marker="o", markersize=3)
axes.set(xlabel="ε", ylabel="cost", title="The paper's example")
axes.legend(["total", "effort", "−ε · entropy"])
axes.figure.savefig("entropy.png")
