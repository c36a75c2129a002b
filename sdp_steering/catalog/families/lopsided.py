"""Problems in which one scale dwarfs another, so that it could hide an error in the rest."""

import numpy as np

from ...model import Problem, target_covariance
from .basic import above_noise, constant_family, with_bound, with_costs, with_noise, with_singular_start
from .draws import Draw, either, extended, sometimes

_base = extended(
    constant_family(without_entropy=0.4, horizon=(8, 16)), sometimes(0.5, with_costs, with_noise, with_bound)
)


def far_means(problem: Problem, draw: Draw, most: float = 9) -> Problem:
    size = draw.decades(2, most)
    start = size * draw.randn(problem.n)
    end = size * draw.randn(len(problem.muN))
    return problem.replace(mu0=start, muN=end * draw.whole(2))


def loosened(problem: Problem, draw: Draw) -> Problem:
    """A huge bound for "no limit", in some coordinates or in all."""
    loose = draw.random(len(problem.muN)) < draw.pick(0.5, 1.0)
    return problem.replace(terminal="at-most", SigmaN=target_covariance(problem) + np.diag(loose * draw.decades(3, 24)))


def lopsided_weights(draw: Draw) -> Problem:
    """One or two of Q, R, W, ε and Sigma0 are scaled by 1e-12 to 1e12."""
    problem = with_noise(with_costs(_base(draw), draw), draw)
    for key in draw.choice(["Q", "R", "W", "epsilon", "Sigma0"], draw.whole(1, 3), replace=False):
        if key not in draw.fixed:
            problem = problem.replace(**{str(key): getattr(problem, key) * draw.decades(-12, 12)})
    return above_noise(problem)


def constant_state(draw: Draw) -> Problem:
    """The last state is a constant that stands for an offset, and its bound is tiny or huge."""
    p = _base(draw)
    n = p.n - ("n" in draw.fixed)  # at a fixed size, it takes the place of a state
    J = np.eye(n + 1, n) @ np.eye(n, p.n)  # keeps n states, and appends a zero
    keys = {key: J @ getattr(p, key) @ J.T for key in ("A", "Q", "W", "Sigma0", "SigmaN")}
    keys["A"][:, :, n] = *draw.randn(n) * draw.decades(-1, 3), 1
    keys["SigmaN"][n, n] = draw.decades(-16, 16)
    return p.replace(B=J @ p.B, mu0=[*p.mu0[:n], 1], muN=[*p.muN[:n], 1], terminal="at-most", **keys)


FAMILIES = {
    "large-mean": extended(_base, far_means),
    "loose-bound": extended(_base, sometimes(0.7, with_costs), loosened),
    "lopsided-weights": lopsided_weights,
    "constant-state": constant_state,
    "lopsided": extended(
        either(0.5, lopsided_weights, _base), sometimes(0.5, with_singular_start, far_means, loosened)
    ),
}
