"""How close to the walls of a corridor may a vehicle go?

It must be inside with a probability of 90% at each step. The optimum spends that risk where it saves effort, and
samples cross each wall as often as the solution says.
"""

from sdp_steering import compare, instance, plot, simulate, solve

problem = instance("corridor")
solution = solve(problem)
print(compare(problem).verdict)

states = simulate(problem, solution.policy, samples=100_000).states
for wall, report in zip(problem.constraints, solution.constraints, strict=True):
    crossed = (states[:, report.steps] @ wall.a > wall.b).mean(axis=0)
    print(f"{report.describe()}: largest risk {report.risk.max():.4f}, sampled {crossed.max():.4f}")
plot(problem, solution.policy).savefig("corridor.png")
