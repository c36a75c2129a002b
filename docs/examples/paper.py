"""How does the optimal policy steer the paper's example?

The system is unstable, and the target is much narrower than the start. The policy is random, since entropy is
rewarded, and yet the last ellipse lies on the target.
"""

from sdp_steering import Problem, compare, plot, solve

problem = Problem(
    A=[[0.9, 0.1], [0.05, 1.2]],
    B=[[0], [0.22]],
    N=50,
    Sigma0=[[7, 3], [3, 5]],
    SigmaN=0.3,
    epsilon=1,
    name="The example of Ito and Kashima",
)
print(compare(problem))
plot(problem, solve(problem).policy).savefig("paper.png")
