"""What does safety cost?

A function makes the problem for each risk, and pandas writes the table for a paper.
"""

from sdp_steering import box, instance, vary

cart = instance("double-integrator").replace(Sigma0=[0.25, 0.01], W=[0, 1e-3], terminal="at-most", epsilon=0)


def limited(speed, risk):
    return cart.replace(constraints=box([None, -speed], [None, speed], risk))


table = vary(limited, speed=[1.6, 1.7, 1.8], risk=[0.1, 0.03, 0.01, 0.003, 0.001])
costs = table.pivot(index="risk", columns="speed", values="cost")
print(costs.rename(index="{:g}".format, columns="{:g}".format).to_latex(float_format="%.3f", na_rep="--"))
costs.plot(logx=True, marker="o", ylabel="optimal cost", title="A cart with a speed limit").figure.savefig(
    "risk_table.png"
)
