"""Mixtures of up to three components at each end: plain, with noise or a bound, and with constraints."""

from statistics import NormalDist

import numpy as np

from ...mixtures.problem import MixtureProblem
from ...model import Constraint, Problem, Table
from ...numerics import Array, sym
from .basic import constant_family, with_bound, with_costs, with_noise
from .constrained import small_plant, widening, wider_plant
from .draws import Draw, either, extended, sometimes
from .known import KnownMoments, wasteful

_plain_plant = extended(constant_family(without_entropy=0.25), sometimes(0.4, with_costs, with_noise, with_bound))
_constrained_plant = either(0.3, wider_plant, small_plant)


def _weights(draw: Draw, count: int) -> Array:
    return draw.dirichlet([2.0] * count)


def _starts(problem: Problem, draw: Draw, count: int, apart: float) -> Table:
    factors = np.eye(problem.n) + 0.2 * draw.randn(count, problem.n, problem.n)
    return {
        "mu0": problem.mu0 + apart * draw.randn(count, problem.n),
        "Sigma0": sym(factors @ problem.Sigma0 @ factors.mT),
    }


def _unconstrained(draw: Draw) -> MixtureProblem:
    """Each target is wider than the noise's floor, so every pair has a policy."""
    draw.keep_small(fewest_states=1)
    problem = _plain_plant(draw)
    starts = draw.whole(1, 4)
    targets = draw.whole(2, 4)
    ends = _starts(problem, draw, starts, 3.0) | {
        "weights0": _weights(draw, starts),
        "weightsN": _weights(draw, targets),
        "muN": problem.muN + 3 * draw.randn(targets, problem.n),
        "SigmaN": [draw.covariance(problem.n) + problem.given["SigmaN"] for _ in range(targets)],
    }
    return MixtureProblem(**problem.given | ends)


def _walls(draw: Draw, known: list[KnownMoments]) -> list[Constraint]:
    """Two opposite walls, which follow the outermost of the known policies."""
    place = known[0].somewhere(draw)
    each = [moments.at(place.on, place.steps) for moments in known]
    a = draw.randn(place.size)
    risk = draw.decades(-3, -1)
    margin = NormalDist().inv_cdf(1 - risk) * draw.uniform(1.02, 1.3)
    sides = [(side, np.max([z.means @ side + margin * z.sigmas(a) for z in each], axis=0)) for side in (a, -a)]
    return [place.constraint("chance", a=side, b=reach + 1e-2, risk=risk) for side, reach in sides]


def _constrained(draw: Draw) -> MixtureProblem:
    """Each target is where a known policy from one start ends, so a plan exists. Other pairs may have no policy."""
    problem = _constrained_plant(draw)
    targets = draw.whole(2, 4)
    ends = problem.given | _starts(problem, draw, 2, 1.0)
    origins = np.arange(targets) % 2
    ends |= {"muN": problem.muN + draw.randn(targets, len(problem.muN)), "weightsN": _weights(draw, targets)}
    known = [
        wasteful(problem.replace(mu0=ends["mu0"][i], Sigma0=ends["Sigma0"][i], muN=muN), draw)
        for i, muN in zip(origins, ends["muN"], strict=True)
    ]
    if problem.SigmaN is not None:
        ends["SigmaN"] = widening(problem, draw) * np.array([moments.reached(problem) for moments in known])
    return MixtureProblem(**ends, weights0=np.bincount(origins, ends["weightsN"]), constraints=_walls(draw, known))


def mixtures(draw: Draw) -> MixtureProblem:
    return _constrained(draw) if draw.flip(0.35) else _unconstrained(draw)
