"""The paper's own setting, and its extensions to state cost, noise, a bound, a singular start and ε = 0."""

from functools import partial
from typing import Any

import numpy as np

from ...model import InvalidProblem, Policy, Problem, stages_of, target_covariance
from ...numerics import Array, covariances, lqr, sweeps, sym, times, to_terminal
from .draws import Draw, Families, Family, either, extended, mechanism, sometimes


def constant(draw: Draw, radius: float = 1.0, horizon: tuple[int, int] = (12, 30), **fields: Any) -> Problem:
    n, m, N = draw.sizes(horizon)
    return draw.problem(draw.dynamics(n, radius), draw.randn(n, m), N, **fields)


def constant_family(without_entropy: float, horizon: tuple[int, int] = (12, 30)) -> Family:
    """`constant`, with ε = 0 in this share of the draws."""
    return lambda draw: constant(draw, horizon=horizon, epsilon=0.0 if draw.flip(without_entropy) else None)


no_entropy = partial(constant, epsilon=0.0)


def gentle(draw: Draw) -> Problem:
    from scipy.linalg import expm

    n, m, N = draw.sizes((20, 50))
    return draw.problem(expm(0.1 * draw.randn(n, n)), draw.randn(n, m), N)


def ill_conditioned(draw: Draw) -> Problem:
    problem = constant(draw)
    return problem.replace(Sigma0=draw.covariance(problem.n, 1e6), SigmaN=draw.covariance(problem.n, 1e6))


def singular(draw: Draw) -> Problem:
    problem = constant(draw)
    A = problem.A[0].copy()
    A[:, draw.permutation(problem.n)[: draw.whole(1, min(problem.m, problem.n) + 1)]] = 0
    return problem.replace(A=A)


def mixed_units(draw: Draw) -> Problem:
    problem = constant(draw)
    return in_units(problem, 10 ** draw.uniform(-4, 4, problem.n))


def in_units(problem: Problem, d: Array) -> Problem:
    """A problem of the paper's setting, for the state diag(d)·x."""
    both = np.outer(d, d)
    factors = {"A": np.outer(d, 1 / d), "B": d[:, None], "Sigma0": both, "SigmaN": both, "mu0": d, "muN": d}
    return problem.replace(**{key: problem.given[key] * factors[key] for key in factors if key in problem.given})


def time_varying(draw: Draw) -> Problem:
    n, m, N = draw.sizes()
    return draw.problem(np.array([draw.dynamics(n) for _ in range(N)]), draw.randn(N, n, m), N)


def plant_optimum(problem: Problem, draw: Draw) -> tuple[Problem, Policy]:
    """Pick an admissible F, and take where its policy lands as the target. That policy is then the optimum."""
    data = stages_of(problem)
    n = problem.n
    F = draw.covariance(n)
    offset = draw.randn(n) * draw.with_means
    K, H = lqr(data, F)
    for shift in 0.5 ** np.arange(8) * np.linalg.eigvalsh(F)[-1] if problem.terminal == "equal" else ():
        try:  # the optimal F is often indefinite, so the planted one should be too
            K, H = lqr(data, F - shift * np.eye(n))
            break
        except np.linalg.LinAlgError:
            continue
    closed = problem.A + problem.B @ K
    H_inv = sym(np.linalg.inv(H))
    v = -times(H_inv, (to_terminal(closed, np.eye(n))[1:] @ problem.B).mT @ offset)
    V = problem.epsilon * H_inv
    SigmaN = covariances(closed, problem.Sigma0, problem.B @ V @ problem.B.mT + problem.W)[-1]
    return problem.replace(SigmaN=sym(SigmaN), muN=sweeps.means(data, K, v)[0][-1]), Policy(K, v, V)


def planted(problem: Problem, draw: Draw) -> Problem:
    return plant_optimum(problem, draw)[0]


def with_costs(problem: Problem, draw: Draw) -> Problem:
    N, n, m = problem.B.shape
    return problem.replace(Q=draw.semidefinite(n, N), R=draw.semidefinite(m, N) + 0.2 * np.eye(m))


def noise_floors(problem: Problem) -> list[tuple[Array, Array, Array]]:
    """For each of the last steps k: the directions that later inputs miss, the noise that enters from k on, Φ(N, k)."""
    from scipy.linalg import null_space

    n, floors = problem.n, []
    Phi = np.eye(n)
    reach = np.zeros((n, 1))
    noise = np.zeros((n, n))
    for k in reversed(range(problem.N)):
        if not (blind := null_space(reach.T)).size:
            break
        noise = noise + Phi @ problem.W[k] @ Phi.T
        reach = np.hstack([reach, Phi @ problem.B[k]])
        Phi = Phi @ problem.A[k]
        floors.append((blind, sym(noise), Phi))
    return floors


def above_noise(problem: Problem, multiple: float = 2) -> Problem:
    """With a target that is wider by this multiple of the noise that no input can cancel."""
    return problem.replace(SigmaN=target_covariance(problem) + multiple * noise_floors(problem)[-1][1])


def with_noise(problem: Problem, draw: Draw) -> Problem:
    return above_noise(problem.replace(W=draw.semidefinite(problem.n, problem.N) * draw.decades(-3, -0.5)), 1)


def with_singular_start(problem: Problem, draw: Draw) -> Problem:
    factor = np.round(8 * draw.randn(problem.n, draw.whole(0, problem.n))) / 8  # exactly singular
    return problem.replace(Sigma0=factor @ factor.T)


def with_bound(problem: Problem, draw: Draw) -> Problem:
    return problem.replace(terminal="at-most", SigmaN=target_covariance(problem) * draw.decades(0, 1.5))


noisy = extended(constant, with_noise)


def unreachable(draw: Draw) -> Problem:
    """Some states evolve on their own, and the target agrees with what they do."""
    problem = constant(draw)
    n = problem.n
    if n < 2:
        raise InvalidProblem("This family needs n of at least 2.")
    idle = draw.permutation(n)[: draw.whole(1, min(n, 3))]
    A = problem.A[0].copy()
    B = problem.B[0].copy()
    A[idle], B[idle] = 0, 0
    A[np.ix_(idle, idle)] = np.linalg.qr(draw.randn(len(idle), len(idle)))[0] * draw.uniform(0.9, 1.05)
    return planted(problem.replace(A=A, B=B), draw)


def _at_noise_floor(draw: Draw, ratio: float) -> Problem:
    """A target that is `ratio` times the smallest multiple of itself that the noise allows."""
    from scipy.linalg import eigvalsh

    problem = noisy(draw)
    target = target_covariance(problem)
    floor = max(eigvalsh(C.T @ noise @ C, C.T @ target @ C)[-1] for C, noise, _ in noise_floors(problem))
    return problem.replace(SigmaN=target * floor * ratio)


def infeasible(draw: Draw) -> Problem:
    kind = draw.whole(3)
    if kind == 0:
        problem = unreachable(draw)
        return problem.replace(SigmaN=target_covariance(problem) * draw.pick(0.5, 2.0))
    if kind == 1 and not {"n", "m", "N"} & draw.fixed.keys():
        n = draw.whole(2, 7)
        return draw.problem(draw.dynamics(n), draw.randn(n, 1), draw.whole(1, n))
    return _at_noise_floor(draw, draw.uniform(0.2, 0.9))


def engineering(draw: Draw) -> Problem:
    """A mechanical plant as engineers set one up, with every option of the basic problem crossed with every other."""
    A, B, N = mechanism(draw)
    n = len(A)
    variances = 10 ** draw.uniform(-2, 0, n)
    start = draw.pick(0 * variances, variances * (np.arange(n) < n // 2), variances)
    W = draw.decades(-6, -3) * draw.whole(2)
    problem = draw.problem(
        A,
        B,
        N,
        epsilon=0.0 if draw.flip() else draw.decades(-3, 0),
        Sigma0=start,
        W=W,
        Q=10 ** draw.uniform(-2, 1, n) * draw.whole(2),
        terminal=draw.pick("equal", "at-most"),
    )
    drifted = np.diagonal(covariances(problem.A, problem.Sigma0, problem.W)[-1])
    # From a thirtieth of the free evolution to ten times it, in each state.
    target = (
        np.where(drifted > 0, np.maximum(drifted, 1e-4), 0.1) * draw.decades(-1, 0.5) * 10 ** draw.uniform(-0.5, 0.5, n)
    )
    return problem.replace(SigmaN=target + 2 * np.linalg.norm(noise_floors(problem)[-1][1], 2))


FAMILIES: Families = {
    "gentle": gentle,
    "generic": constant,
    "unstable": lambda draw: constant(draw, draw.uniform(1.2, 2), (30, 100)),
    "long": lambda draw: constant(draw, horizon=(200, 600)),
    "small-epsilon": lambda draw: constant(draw, epsilon=draw.decades(-8, -3)),
    "ill-conditioned": ill_conditioned,
    "singular": singular,
    "mixed-units": mixed_units,
    "time-varying": time_varying,
    "planted": extended(constant, planted),
    "state-cost": extended(constant, with_costs),
    "process-noise": noisy,
    "at-most": extended(constant, with_bound),
    "singular-start": extended(constant, with_singular_start),
    "no-entropy": no_entropy,
    "unreachable": unreachable,
    "combined": extended(
        either(0.3, no_entropy, time_varying), sometimes(0.5, with_costs, with_noise, with_singular_start, with_bound)
    ),
    "planted-extended": extended(time_varying, with_costs, with_noise, sometimes(0.3, with_bound), planted),
    "infeasible": infeasible,
    "boundary": lambda draw: _at_noise_floor(draw, 1 + draw.pick(-1, 1) * draw.decades(-12, -1)),
}
