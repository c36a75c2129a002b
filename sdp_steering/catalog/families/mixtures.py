"""Mixtures of up to three components at each end: plain, with noise or a bound, and with constraints."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from ...mixtures.problem import MixtureProblem
from ...model.constraints import Constraint
from ...model.problem import Problem
from ...model.views import output_matrix, target_covariance
from ...numerics.arrays import Array
from ...numerics.linalg import sym
from .basic import constant, with_bound, with_costs, with_noise
from .constrained import place, small_plant, wider_plant
from .draws import Draw
from .known import KnownMoments, wasteful


def _weights(draw: Draw, count: int) -> Array:
    return draw.rng.dirichlet(np.full(count, 2.0))


def _starts(problem: Problem, draw: Draw, count: int, apart: float) -> dict[str, Any]:
    factors = np.eye(problem.n) + 0.2 * draw.normal(count, problem.n, problem.n)
    return {
        "mu0": problem.mu0 + apart * draw.normal(count, problem.n),
        "Sigma0": sym(factors @ problem.Sigma0 @ factors.mT),
    }


def unconstrained(draw: Draw) -> MixtureProblem:
    """Each target is wider than the noise's floor, so every pair has a policy."""
    draw.fixed = {"n": int(draw.rng.integers(1, 5)), "N": int(draw.rng.integers(8, 15))} | draw.fixed
    problem = constant(draw, epsilon=0.0 if draw.rng.random() < 0.25 else None)
    for extend in (with_costs, with_noise, with_bound):
        if draw.rng.random() < 0.4:
            problem = extend(problem, draw)
    starts, targets = draw.rng.integers(1, 4), draw.rng.integers(2, 4)
    ends = _starts(problem, draw, int(starts), 3.0) | {
        "weights0": _weights(draw, int(starts)),
        "weightsN": _weights(draw, int(targets)),
        "muN": problem.muN + 3 * draw.normal(int(targets), problem.n),
        "SigmaN": [target_covariance(problem) + draw.covariance(problem.n) for _ in range(targets)],
    }
    return MixtureProblem(**problem.given | ends)


def _walls(problem: Problem, draw: Draw, known: list[KnownMoments]) -> list[Constraint]:
    """Two opposite walls, which follow the outermost of the known policies."""
    on, size, steps = place(problem, draw)
    a, risk = draw.normal(size), draw.decades(-3, -1)
    margin = NormalDist().inv_cdf(1 - risk) * draw.rng.uniform(1.02, 1.3)
    walls = []
    for side in (a, -a):
        reach = [moments.means[on][steps] @ side + margin * moments.sigmas(on, steps, a) for moments in known]
        walls.append(Constraint("chance", on, steps, a=side, b=np.max(reach, axis=0) + 1e-2, risk=risk))
    return walls


def constrained(draw: Draw) -> MixtureProblem:
    """Each target is where a known policy from one start ends, so a plan exists. Other pairs may have no policy."""
    problem = wider_plant(draw) if draw.rng.random() < 0.3 else small_plant(draw)
    targets, E = int(draw.rng.integers(2, 4)), output_matrix(problem)
    ends, origins = _starts(problem, draw, 2, 1.0), np.arange(targets) % 2
    ends |= {"muN": problem.muN + draw.normal(targets, len(E)), "weightsN": _weights(draw, targets)}
    ends["weights0"] = np.bincount(origins, ends["weightsN"])
    known = [
        wasteful(problem.replace(mu0=ends["mu0"][i], Sigma0=ends["Sigma0"][i], muN=muN), draw)
        for i, muN in zip(origins, ends["muN"], strict=True)
    ]
    if problem.SigmaN is not None:
        widening = 1.0 if problem.terminal == "equal" else draw.rng.uniform(1.05, 3)
        ends["SigmaN"] = [widening * sym(E @ moments.covariances["state"][-1] @ E.T) for moments in known]
    return MixtureProblem(**problem.given | ends | {"constraints": _walls(problem, draw, known)})


FAMILIES: dict[str, Callable[[Draw], Any]] = {
    "mixtures": lambda draw: constrained(draw) if draw.rng.random() < 0.35 else unconstrained(draw),
}
