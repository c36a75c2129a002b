"""Seeded random problems. An instance depends on its family, seed, index and stated sizes alone."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.errors import InvalidProblem
from ..model.policy import Policy
from ..model.problem import Problem
from ..numerics import lqr
from ..numerics.linalg import sym
from ..numerics.wide import Array


@dataclass
class Draw:
    """A random stream, and the sizes that the caller has fixed, if any."""

    rng: np.random.Generator
    with_means: bool
    fixed: dict[str, Any]

    def sizes(self, horizon: tuple[int, int] = (12, 30)) -> tuple[int, int, int]:
        n = int(self.fixed.get("n", self.rng.integers(2, 7)))
        m = int(self.fixed.get("m", self.rng.integers(1, n + 1)))
        return n, m, int(self.fixed.get("N", self.rng.integers(horizon[0], horizon[1] + 1)))

    def normal(self, *shape: int) -> Array:
        return self.rng.standard_normal(shape)

    def decades(self, low: float, high: float) -> float:
        return float(10 ** self.rng.uniform(low, high))

    def dynamics(self, n: int, radius: float = 1.0) -> Array:
        A = self.normal(n, n)
        return A * radius / np.abs(np.linalg.eigvals(A)).max()

    def covariance(self, n: int, condition: float = 10.0) -> Array:
        axes = np.linalg.qr(self.normal(n, n))[0]
        return sym(axes * condition ** np.linspace(-0.5, 0.5, n) @ axes.T) * self.decades(-0.5, 0.5)

    def semidefinite(self, n: int, steps: int | None = None) -> Array:
        """Of random rank; one for each step, half of the time, if `steps` is given."""
        stack = (steps,) if steps and self.rng.random() < 0.5 else ()
        factor = self.normal(*stack, n, int(self.rng.integers(1, n + 1)))
        return factor @ factor.mT / n

    def problem(self, A: Array, B: Array, N: int, epsilon: float | None = None, **fields: Any) -> Problem:
        n = A.shape[-1]
        drawn = self.decades(-1.5, 0.5)
        values = {"Sigma0": self.covariance(n), "SigmaN": self.covariance(n)}
        if self.with_means:
            values |= {"mu0": 2 * self.normal(n), "muN": 2 * self.normal(n)}
        values["epsilon"] = self.fixed.get("epsilon", drawn if epsilon is None else epsilon)
        return Problem(A, B, N, **(values | fields))


def _constant(draw: Draw, radius: float = 1.0, horizon: tuple[int, int] = (12, 30), **fields: Any) -> Problem:
    n, m, N = draw.sizes(horizon)
    return draw.problem(draw.dynamics(n, radius), draw.normal(n, m), N, **fields)


def gentle(draw: Draw) -> Problem:
    from scipy.linalg import expm

    n, m, N = draw.sizes((20, 50))
    return draw.problem(expm(0.1 * draw.normal(n, n)), draw.normal(n, m), N)


def ill_conditioned(draw: Draw) -> Problem:
    problem = _constant(draw)
    return problem.replace(Sigma0=draw.covariance(problem.n, 1e6), SigmaN=draw.covariance(problem.n, 1e6))


def singular(draw: Draw) -> Problem:
    problem = _constant(draw)
    A = problem.A[0].copy()
    A[:, draw.rng.permutation(problem.n)[: draw.rng.integers(1, min(problem.m, problem.n) + 1)]] = 0
    return problem.replace(A=A)


def mixed_units(draw: Draw) -> Problem:
    p = _constant(draw)
    d = 10 ** draw.rng.uniform(-4, 4, p.n)
    both = np.outer(d, d)
    ends = {"Sigma0": p.Sigma0 * both, "SigmaN": p.SigmaN * both, "mu0": p.mu0 * d, "muN": p.muN * d}
    return p.replace(A=p.A[0] * np.outer(d, 1 / d), B=p.B[0] * d[:, None], **ends)


def time_varying(draw: Draw) -> Problem:
    n, m, N = draw.sizes()
    return draw.problem(np.array([draw.dynamics(n) for _ in range(N)]), draw.normal(N, n, m), N)


def plant_optimum(problem: Problem, draw: Draw) -> tuple[Problem, Policy]:
    """Pick an admissible F, and take where its policy lands as the target. That policy is then the optimum."""
    data, n = lqr.Data.of(problem), problem.n
    F, offset = draw.covariance(n), draw.normal(n) * draw.with_means
    K, H = lqr.lqr(data, F)
    for shift in 0.5 ** np.arange(8) * np.linalg.eigvalsh(F)[-1] if problem.terminal == "equal" else ():
        try:  # the optimal F is often indefinite, so the planted one should be too
            K, H = lqr.lqr(data, F - shift * np.eye(n))
            break
        except np.linalg.LinAlgError:
            continue
    closed, H_inv = problem.A + problem.B @ K, sym(np.linalg.inv(H))
    v = -(H_inv @ ((lqr.to_terminal(closed, np.eye(n))[1:] @ problem.B).mT @ offset)[..., None])[..., 0]
    V = problem.epsilon * H_inv
    SigmaN = lqr.covariances(closed, problem.Sigma0, problem.B @ V @ problem.B.mT + problem.W)[-1]
    return problem.replace(SigmaN=sym(SigmaN), muN=lqr.means(data, K, v)[0][-1]), Policy(K, v, V)


def _with_costs(problem: Problem, draw: Draw) -> Problem:
    m, N = problem.m, problem.N
    return problem.replace(Q=draw.semidefinite(problem.n, N), R=draw.semidefinite(m, N) + 0.2 * np.eye(m))


def _noise_floors(problem: Problem) -> list[tuple[Array, Array]]:
    """For each of the last steps: the directions that later inputs miss, and the noise that enters from there."""
    from scipy.linalg import null_space

    Phi, reach, noise, floors = (np.eye(problem.n), np.zeros((problem.n, 1)), np.zeros((problem.n, problem.n)), [])
    for k in reversed(range(problem.N)):
        if not (blind := null_space(reach.T)).size:
            break
        noise = noise + Phi @ problem.W[k] @ Phi.T
        floors.append((blind, sym(noise)))
        reach, Phi = np.hstack([reach, Phi @ problem.B[k]]), Phi @ problem.A[k]
    return floors


def _with_noise(problem: Problem, draw: Draw) -> Problem:
    problem = problem.replace(W=draw.semidefinite(problem.n, problem.N) * draw.decades(-3, -0.5))
    return problem.replace(SigmaN=problem.SigmaN + _noise_floors(problem)[-1][1])


def _with_singular_start(problem: Problem, draw: Draw) -> Problem:
    factor = np.round(8 * draw.normal(problem.n, int(draw.rng.integers(0, problem.n)))) / 8  # exactly singular
    return problem.replace(Sigma0=factor @ factor.T)


def _with_bound(problem: Problem, draw: Draw) -> Problem:
    return problem.replace(terminal="at-most", SigmaN=problem.SigmaN * draw.decades(0, 1.5))


def combined(draw: Draw) -> Problem:
    problem = _constant(draw, epsilon=0.0) if draw.rng.random() < 0.3 else time_varying(draw)
    for extend in (_with_costs, _with_noise, _with_singular_start, _with_bound):
        if draw.rng.random() < 0.5:
            problem = extend(problem, draw)
    return problem


def planted_extended(draw: Draw) -> Problem:
    problem = _with_noise(_with_costs(time_varying(draw), draw), draw)
    return plant_optimum(_with_bound(problem, draw) if draw.rng.random() < 0.3 else problem, draw)[0]


def unreachable(draw: Draw) -> Problem:
    """Some states evolve on their own, and the target agrees with what they do."""
    problem = _constant(draw)
    n = problem.n
    if n < 2:
        raise InvalidProblem("This family needs n of at least 2.")
    idle = draw.rng.permutation(n)[: draw.rng.integers(1, min(n, 3))]
    A, B = problem.A[0].copy(), problem.B[0].copy()
    A[idle], B[idle] = 0, 0
    A[np.ix_(idle, idle)] = np.linalg.qr(draw.normal(len(idle), len(idle)))[0] * draw.rng.uniform(0.9, 1.05)
    return plant_optimum(problem.replace(A=A, B=B), draw)[0]


def _at_noise_floor(draw: Draw, ratio: float) -> Problem:
    """A target that is `ratio` times the smallest multiple of itself that the noise allows."""
    from scipy.linalg import eigvalsh

    problem = _with_noise(_constant(draw), draw)
    floor = max(eigvalsh(C.T @ noise @ C, C.T @ problem.SigmaN @ C)[-1] for C, noise in _noise_floors(problem))
    return problem.replace(SigmaN=problem.SigmaN * floor * ratio)


def infeasible(draw: Draw) -> Problem:
    kind = draw.rng.integers(3)
    if kind == 0:
        problem = unreachable(draw)
        return problem.replace(SigmaN=problem.SigmaN * draw.rng.choice([0.5, 2.0]))
    if kind == 1 and not {"n", "m", "N"} & draw.fixed.keys():
        n = int(draw.rng.integers(2, 7))
        return draw.problem(draw.dynamics(n), draw.normal(n, 1), int(draw.rng.integers(1, n)))
    return _at_noise_floor(draw, draw.rng.uniform(0.2, 0.9))


FAMILIES: dict[str, Callable[[Draw], Problem]] = {
    "gentle": gentle,
    "generic": _constant,
    "unstable": lambda draw: _constant(draw, draw.rng.uniform(1.2, 2), (30, 100)),
    "long": lambda draw: _constant(draw, horizon=(200, 600)),
    "small-epsilon": lambda draw: _constant(draw, epsilon=draw.decades(-8, -3)),
    "ill-conditioned": ill_conditioned,
    "singular": singular,
    "mixed-units": mixed_units,
    "time-varying": time_varying,
    "planted": lambda draw: plant_optimum(_constant(draw), draw)[0],
    "state-cost": lambda draw: _with_costs(_constant(draw), draw),
    "process-noise": lambda draw: _with_noise(_constant(draw), draw),
    "at-most": lambda draw: _with_bound(_constant(draw), draw),
    "singular-start": lambda draw: _with_singular_start(_constant(draw), draw),
    "no-entropy": lambda draw: _constant(draw, epsilon=0.0),
    "unreachable": unreachable,
    "combined": combined,
    "planted-extended": planted_extended,
    "infeasible": infeasible,
    "boundary": lambda draw: _at_noise_floor(draw, 1 + draw.rng.choice([-1, 1]) * draw.decades(-12, -1)),
}
PAPER_FAMILIES = tuple(FAMILIES)[:10]
# `boundary` is undecided by design where the margin is below the tolerance, so it runs only when named.
DEFAULT_FAMILIES = tuple(name for name in FAMILIES if name != "boundary")


def stream(family: str, seed: int, index: int, **fixed: Any) -> Draw:
    return Draw(np.random.default_rng([zlib.crc32(family.encode()), seed, index]), index % 2 == 1, fixed)
