"""Do the two sides settle at the same point, and is that point right?"""

import numpy as np
from scipy.optimize import minimize

from sdp_steering import NonlinearProblem, Problem, evaluate, instance, solve
from sdp_steering.nonlinear.model import dynamics_in, first_guess

from .common import causes, checked, verdicts

COUNT = 300


def deterministic_means(problem: NonlinearProblem) -> tuple[np.ndarray, float]:
    """The path of least effort and that effort, by SciPy's SLSQP on states and inputs, from the same straight line."""
    N, n, dynamics = problem.N, problem.n, dynamics_in(problem)
    size = (N - 1) * n

    def paths(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, last = (np.tile(end, (len(rows), 1)) for end in (problem.mu0, problem.muN))
        return np.hstack([first, rows[:, :size], last]).reshape(-1, N + 1, n), rows[:, size:]

    def defects(rows: np.ndarray) -> np.ndarray:
        x, u = paths(rows)
        after = dynamics.advance(x[:, :-1].reshape(-1, n), u.reshape(-1, problem.m), np.tile(np.arange(N), len(rows)))
        return (after - x[:, 1:].reshape(-1, n)).reshape(len(rows), -1)

    def slopes(z: np.ndarray) -> np.ndarray:
        steps = 1e-5 * np.eye(len(z))
        return (defects(z + steps) - defects(z - steps)).T / 2e-5

    guess = first_guess(problem)
    start = np.concatenate([guess.x[1:-1], guess.u + 0.1], axis=None)  # at rest, a unicycle's defects lose their rank
    found = minimize(
        lambda z: (z[size:] @ z[size:] / 2, np.concatenate([np.zeros(size), z[size:]])),
        start,
        jac=True,
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda z: defects(z[None])[0], "jac": slopes},
        options={"ftol": 1e-15, "maxiter": 300},
    )
    return paths(found.x[None])[0][0], found.fun


def against_scipy() -> str:
    plain = {"Q": 0, "R": 1, "mean_Q": None, "mean_R": None, "constraints": None}
    errors, elsewhere = [], ""
    for name in ("drag", "unicycle", "pendulum"):
        problem = instance(name).replace(**plain)
        theirs, effort = deterministic_means(problem)
        ours = [evaluate(problem, solve(problem, side).policy) for side in ("closed-form", "sdp")]
        if (error := max(np.abs(own.mu - theirs).max() for own in ours) / np.abs(theirs).max()) < 1e-3:
            errors.append(error)
        else:  # both optima are local
            ratio = effort / max(np.square(own.input_mu).sum() / 2 for own in ours)
            elsewhere += f" On `{name}` it ends elsewhere, at {ratio:.2f} times our effort."
    return (
        f"Without Q or constraints, SciPy's SLSQP matches {len(errors)} plants' means to {max(errors):.0e}.{elsewhere}"
    )


def as_function(linear: Problem) -> NonlinearProblem:
    keys = {key: value for key, value in linear.given.items() if key not in ("A", "B", "drift")} | {"mu0": linear.mu0}
    return NonlinearProblem(lambda x, u, k: linear.A[k] @ x + linear.B[k] @ u + linear.drift[k], linear.m, **keys)


def linear_functions() -> str:
    names = ("paper", "double-integrator", "rendezvous", "cart-pole", "corridor")
    found = [(solve(as_function(instance(name))), solve(instance(name))) for name in names]
    worst = max(abs(settled.cost / direct.cost - 1) for settled, direct in found)
    rounds = max(settled.stats["rounds"] for settled, _ in found)
    return f"{len(names)} linear plants, as functions, get their own cost to {worst:.0e} in at most {rounds} rounds."


def run() -> str:
    entries = checked("nonlinear", "--count", str(COUNT))
    agreed = [entry for entry in entries if entry["verdict"] == "agree"]
    rounds = [side["stats"]["rounds"] for entry in agreed for side in entry["sides"]]
    warned = sum("contradict the linearization" in entry["reason"] for entry in agreed)
    summary = (
        f"{COUNT} draws around four plants: {verdicts(entries)}. A loop takes a median of {np.median(rounds):.0f} "
        f"rounds and at most {max(rounds)}. Sampling contradicts the linearization in {warned}."
    )
    return " ".join(filter(None, [summary, causes("nonlinear-findings", entries), against_scipy(), linear_functions()]))
