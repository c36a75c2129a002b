"""Problems in which one scale dwarfs another, so that it could hide an error in the rest."""

import numpy as np

from ...model.problem import Problem
from ...model.views import target_covariance
from .basic import constant, noise_floors, with_bound, with_costs, with_noise, with_singular_start
from .draws import Draw


def _base(draw: Draw) -> Problem:
    problem = constant(draw, horizon=(8, 16), epsilon=0.0 if draw.flip(0.4) else None)
    return draw.sometimes(problem, 0.5, with_costs, with_noise, with_bound)


def far_means(problem: Problem, draw: Draw, most: float = 9) -> Problem:
    size = draw.decades(2, most)
    start, end = size * draw.normal(problem.n), size * draw.normal(len(problem.muN))
    return problem.replace(mu0=start, muN=end * draw.whole(2))


def loosened(problem: Problem, draw: Draw) -> Problem:
    """A huge bound for "no limit", in some coordinates or in all."""
    loose = draw.rng.random(len(problem.muN)) < draw.rng.choice([0.5, 1.0])
    return problem.replace(terminal="at-most", SigmaN=target_covariance(problem) + np.diag(loose * draw.decades(3, 24)))


def loose_bound(draw: Draw) -> Problem:
    return loosened(draw.sometimes(_base(draw), 0.7, with_costs), draw)


def lopsided_weights(draw: Draw) -> Problem:
    """One or two of Q, R, W, ε and Sigma0 are scaled by 1e-12 to 1e12."""
    problem = with_noise(with_costs(_base(draw), draw), draw)
    for key in draw.rng.choice(["Q", "R", "W", "epsilon", "Sigma0"], draw.whole(1, 3), replace=False):
        if key not in draw.fixed:
            problem = problem.replace(**{str(key): getattr(problem, key) * draw.decades(-12, 12)})
    return problem.replace(SigmaN=target_covariance(problem) + 2 * noise_floors(problem)[-1][1])


def constant_state(draw: Draw) -> Problem:
    """The last state is a constant that stands for an offset, and its bound is tiny or huge."""
    p = _base(draw)
    n, grown = p.n - ("n" in draw.fixed), ((0, 1), (0, 1))  # at a fixed size, it takes the place of a state
    A, B = np.pad(p.A[0, :n, :n], grown), np.pad(p.B[0, :n], ((0, 1), (0, 0)))
    A[:n, n], A[n, n] = draw.normal(n) * draw.decades(-1, 3), 1
    SigmaN = np.pad(target_covariance(p)[:n, :n], grown)
    SigmaN[n, n] = draw.decades(-16, 16)
    stacks = {key: np.pad(getattr(p, key)[:, :n, :n], ((0, 0), *grown)) for key in ("Q", "W")}
    ends = {"mu0": [*p.mu0[:n], 1], "muN": [*p.muN[:n], 1], "Sigma0": np.pad(p.Sigma0[:n, :n], grown)}
    return p.replace(A=A, B=B, SigmaN=SigmaN, terminal="at-most", **stacks, **ends)


def lopsided(draw: Draw) -> Problem:
    problem = lopsided_weights(draw) if draw.flip() else _base(draw)
    return draw.sometimes(problem, 0.5, with_singular_start, far_means, loosened)


FAMILIES = {
    "large-mean": lambda draw: far_means(_base(draw), draw),
    "loose-bound": loose_bound,
    "lopsided-weights": lopsided_weights,
    "constant-state": constant_state,
    "lopsided": lopsided,
}
