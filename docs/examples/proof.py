"""How far is each solver from the true optimum, provably?

`prove` encloses the optimum in ball arithmetic. Each dot is then an upper bound, and no estimate.
"""

import matplotlib.pyplot as plt

from sdp_steering import instance, prove, solve, verify_proof

problem = instance("paper")
proof = prove(problem)
print(f"the optimal cost lies in {proof.cost}; verified again: {verify_proof(problem, proof.data)}")

methods = ["closed-form", "sdp", "lyapunov", "scs", "sdp-clarabel", "sdp-scs"]
figure, axes = plt.subplots(layout="constrained")
axes.semilogx([proof.distance(solve(problem, method).policy) for method in methods], methods, "o")
axes.axvline(1e-6, color="black", linestyle="--")
axes.set(
    xlabel="proved bound on the policy's error (dashed: the tolerance)", title="Each solver on the paper's example"
)
figure.savefig("proof.png")
