"""What do the examples of papers and their code give here?"""

import numpy as np
from scipy.linalg import block_diag

from sdp_steering import NonlinearProblem, Policy, Problem, compare, evaluate, instance, simulate
from sdp_steering.nonlinear.linearization import Linearizer
from sdp_steering.nonlinear.model import Path, dynamics_in

from . import setups
from .common import RESULTS, markdown_table

# The notebook's noise, and the cost that it prints.
RING = {0: "1202.2057", 0.1: "1204.1973", 1: "1360.5804", 5: "23274.1953"}


def _checked(problem: Problem) -> tuple[str, object]:
    result = compare(problem)
    return f"`{result.verdict}`", next(side.solution for side in result.sides if side.solution)


def paper() -> list[list[str]]:
    verdict, solution = _checked(instance("paper"))
    ours = ", ".join(f"{value:.6f}" for value in np.linalg.eigvalsh(solution.F))
    return [["Ito and Kashima, Section VII", "Eigenvalues of F at ε = 1", "−45.81, 3.33", ours, verdict]]


def ring() -> list[list[str]]:
    rows = []
    for noise, printed in RING.items():
        verdict, solution = _checked(setups.ring_of_eight(noise))
        rows.append(
            [
                "georgeRapa/GMMflow, ring of eight",
                f"Cost at a noise of {noise}",
                printed,
                f"{solution.cost:.4f}",
                verdict,
            ]
        )
    return rows


def open_loop_feedback(problem: NonlinearProblem, policy: Policy) -> np.ndarray:
    """The terminal covariance of the best u − ū = K_k y_k, with y the deviation that no feedback would leave.

    It is a least-squares problem in the responses to each noise, on the linearization about the policy's means.
    """
    import cvxpy as cp

    measures, (N, m, n) = evaluate(problem, policy), policy.K.shape
    linear = Linearizer(problem, dynamics_in(problem)).about(Path(measures.mu, measures.input_mu))
    noises = np.split(block_diag(*np.linalg.cholesky([problem.Sigma0, *linear["W"]])), N + 1)
    X, Y, cost, dynamics = noises[0], noises[0], 0, []
    for A, B, Q, R, noise in zip(linear["A"], linear["B"], problem.Q, problem.R, noises[1:], strict=True):
        U, after = cp.Variable((m, n)) @ Y, cp.Variable(Y.shape)
        cost += cp.sum_squares(np.linalg.cholesky(Q).T @ X) + cp.sum_squares(np.linalg.cholesky(R).T @ U)
        dynamics.append(after == A @ X + B @ U + noise)
        X, Y = after, A @ Y + noise
    cp.Problem(cp.Minimize(cost), dynamics).solve("CLARABEL")
    return X.value @ X.value.T


def drag() -> tuple[list[list[str]], float, float]:
    """The rows, and the terminal variance of the first position under our policy and under the paper's form."""
    problem, source = instance("drag"), "Ridderhof, Okamoto and Tsiotras, arXiv 1903.10919"
    verdict, solution = _checked(problem)
    states = simulate(problem, solution.policy, samples=50_000).states
    ours, restricted = states[:, -1].var(axis=0), open_loop_feedback(problem, solution.policy)
    printed = "0.018, 0.016, 0.001, 0.001"
    rows = [
        ["Linearizations", "5", str(solution.stats["rounds"]), verdict],
        ["Worst sampled violation", "9.14%", f"{(np.abs(states[..., 0]) > 6).mean(axis=0).max():.2%}", verdict],
        ["Terminal variances", printed, ", ".join(f"{x:.5f}" for x in ours), verdict],
        ["The same, with their form of policy", printed, ", ".join(f"{x:.3f}" for x in restricted.diagonal()), "-"],
        ["Covariance of position and speed, with their form", "0.004", f"{restricted[0, 2]:.3f}", "-"],
    ]
    return [[source, *row] for row in rows], ours[0], restricted[0, 0]


def least_thrust(low: float = 30.0, high: float = 60.0) -> tuple[float, float]:
    """A limit that is `infeasible` and one that is `agree`, as close as bisection gets with those two verdicts."""
    while high - low > 0.05:
        middle = (low + high) / 2
        verdict = compare(setups.walled_rendezvous(middle, robust=True)).verdict
        if verdict not in ("agree", "infeasible"):
            break
        low, high = (low, middle) if verdict == "agree" else (middle, high)
    return low, high


def unprinted() -> list[list[str]]:
    chaser = "Renganathan, Pilipovsky and Tsiotras, rendezvous"
    (first, liu), (second, walled), (third, fuel) = map(
        _checked, (setups.liu(), setups.walled_rendezvous(), setups.fuel_rendezvous())
    )
    weak, (low, high) = compare(setups.walled_rendezvous(robust=True)).verdict, least_thrust()
    return [
        ["Liu, Rapakoulias and Tsiotras, arXiv 2211.00618", f"The cost is {liu.cost:.5f}.", first],
        [chaser, f"With their code's values and Gaussian walls, the cost is {walled.cost:.3f}.", second],
        [
            chaser,
            "With their paper's covariances and risks, and their code's 30 N, no policy exists. The least thrust that "
            f"has one is between {low:.2f} and {high:.2f} N.",
            f"`{weak}`",
        ],
        [
            "Kumagai and Oguri, a draft of arXiv 2601.22348",
            f"The bound on ΔV99 is {fuel.cost * 100 / 30:.4f} m/s. They report that MOSEK fails on the usual SDP.",
            third,
        ],
    ]


ON_DRAG = """\
## Why the variances of `drag` differ

The target's variance of 0.1 binds in neither result, so the terminal variances follow from the cost and the form of the
policy. Ours feeds back the state. Theirs is u_k = v_k + K_k y_k, where y_k is the deviation that the state would have
without feedback, and one gain for each step cannot cancel all the earlier noise. We take that form from a public
replication that cites the paper's equations by number; we have not seen the authors' code.

The best policy of their form, solved in cvxpy on our linearization and without the wall, has variances of the printed
size. So the form explains the two orders of magnitude. It leaves the positions' variances up to a quarter below the
printed ones, which are sampled, and we have not found why. Nothing is tuned to their numbers.

They also put a price on the terminal mean where we meet it exactly, and we linearize until the means have converged to
near rounding. Our sampled figures are from 50,000 paths of the true dynamics."""


def run() -> str:
    (eigenvalues,), costs, (rows, ours, restricted), others = paper(), ring(), drag(), unprinted()
    page = [
        "# Printed numbers beside ours",
        "Each [set-up](../experiments/setups.py) is restated from its parameters. The last column is the verdict "
        "between our own two solvers. It says nothing of whether we match the source.",
        markdown_table(["source", "quantity", "printed", "ours", "our two solvers"], [eigenvalues, *costs, *rows]),
        ON_DRAG,
        "## Set-ups with no printed cost",
        markdown_table(["source", "ours", "our two solvers"], others),
    ]
    (RESULTS / "published.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
    apart = max(abs(float(row[3]) / float(row[2]) - 1) for row in costs)
    return (
        f"Ito and Kashima print the eigenvalues {eigenvalues[2]} for F, and we get {eigenvalues[3]}. GMMflow's "
        f"{len(costs)} costs match ours to {apart:.0e}. On `drag`, Ridderhof and others print a terminal variance of "
        f"0.018, and we get {ours:.5f}: our policy feeds back the state, and theirs the open-loop deviation. Their "
        f"form gives us {restricted:.3f}. [The tables](published.md) add {len(others)} more results. There `agree` "
        "means that our two solvers agree, and not that we match the source."
    )
