"""Finds the data of a proof: a precision, and a weight or multipliers. Nothing here is trusted."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ..checks.gathering import certified_optimum
from ..judge import Measures, surely_reachable, target_of
from ..model import DEFAULT, Constraint, Problem, Table, limits
from ..numerics import EPS, TINY, Reals, lift, lower, precision
from ..solvers import closed
from ..verifier.balls import Balls, NotProved, identity, largest_entry, mapped, matrix, number, solved, written
from ..verifier.certificate import MAX_WORK, MOST_BITS, require_affordable, work
from ..verifier.constraints import with_fuel
from ..verifier.enclosure import Landing, triangle
from ..verifier.kinds.base import factors
from ..verifier.lqr import Data, covariances, sweep

# Bits beyond those that the radii eat: for the conditioning of the landing, and for the digits that are claimed.
_SPARE, _START_BITS = 130, 192
_MAX_NEWTON_STEPS = 20
# The fuel's multipliers sit on the edge of what its price allows, so they are taken at this share of their size: with
# the cones' weights on the covariance, and without.
_SHARE = {True: 1 - 1e-10, False: 1 - 1e-3}
# The weight that stands in for R on the means of an input, as a share of the fuel's curvature.
_PROXIMAL = 2.0**-44


def _uncovered(problem: Problem) -> str | None:
    if problem.constraints:
        return "with constraints"
    if problem.fuel_weight:
        return "with a price on fuel"
    if problem.terminal == "free":
        return None
    if problem.terminal not in ("equal", "at-most"):
        return "with a soft target"
    if len(target_of(problem).pinned):
        return "with a singular target"
    return None if surely_reachable(problem) else "where the inputs do not reach every direction of the target"


def searches(problem: Problem) -> list[Callable[[], Table]]:
    """The attempts to make, in order."""
    if why := _uncovered(problem):
        return [partial(_bound, problem, why, cones) for cones in (True, False)]
    if problem.terminal == "free":
        return [lambda: {"kind": "enclosure", "bits": _enough_bits(problem, lambda data: data.QN), "centre": None}]
    return [partial(_enclosure, problem)]


def _proposed(problem: Problem) -> Reals:
    """The closed form's weight on the outputs, to the digits that it found."""
    found = closed.optimum(problem, with_offsets=False)
    with precision(bits := max(found.bits, _START_BITS)):
        target = target_of(problem, bits)
        F = target.left.T @ lift(found.weight, target.bits) @ target.left
        with suppress(np.linalg.LinAlgError):
            if problem.terminal != "free" and (fixed := target.fixed_weight()) is not None:
                F = F + fixed
    return F


def _scaled(data: Data, F: Reals) -> Balls:
    return mapped(data.unscaling, matrix(F)).mid()


def _enough_bits(problem: Problem, weight: Callable[[Data], Balls], passes: int = 1) -> int:
    """Measures how many bits the radii eat over the horizon, at a precision that survives it."""
    bits = 256 + 12 * problem.N
    cause = "it is too large"
    while bits <= MOST_BITS and work(problem, bits) <= MAX_WORK:
        with precision(bits):
            try:
                data, ulp = Data(problem), number(2) ** -bits
                blurred = weight(data) * number(1).union(1 + ulp)
                priced = data.replaced(R=[R + identity(problem.m) * problem.fuel_weight for R in data.R])
                ends = covariances(data, sweep(priced, blurred))[-1]
                radius, size = max(x.rad() for x in ends), max(abs(x.mid()) for x in ends)
                lost = bits + float((radius / (size + TINY) + ulp).log()) / np.log(2)
                if lost < bits - _SPARE / 2:
                    return int(passes * (lost + _SPARE) + 0.3 * lost)
            except NotProved as error:
                cause = str(error)
                if bits > 1000 + 100 * problem.N:
                    break
        bits *= 2
    raise NotProved(cause)


def _enclosure(problem: Problem) -> Table:
    """Newton's method takes the weight to half the precision, which is the ball's radius."""
    if not problem.epsilon and closed.optimum(problem, with_offsets=False).epsilon > 0:
        return _bound(problem, "where the optimum at epsilon = 0 needs noise", cones=True)
    F = _proposed(problem)
    bits = _enough_bits(problem, lambda data: _scaled(data, F), passes=2)
    require_affordable(problem, bits)
    with precision(bits):
        data = Data(problem)
        x = triangle(_scaled(data, F))
        radius = (number(2) ** (-bits // 2) * (largest_entry(x) + EPS)).mid()
        for _ in range(_MAX_NEWTON_STEPS):
            landing = Landing(data, x)
            step = solved(landing.jacobian().mid(), landing.residual().mid()).mid()
            x = (x - step).mid()
            # The step after this one would be about its square.
            if largest_entry(step) < radius**0.7 * (largest_entry(x) + EPS) ** 0.3:
                break
        return {
            "kind": "enclosure",
            "bits": bits,
            "centre": list(map(written, x)),
            "radius": written(number(2) ** int(float(radius.log()) / np.log(2))),
        }


def _relaxed(problem: Problem) -> Problem:
    """The problem that the bound is really for: each face of a joint constraint is a wall with all of the risk."""
    listed = []
    for own in problem.constraints:
        if own.kind != "joint":
            listed.append(own)
            continue
        for limit in limits([own], *problem.B.shape):
            faces = zip(limit.rows, limit.bound, strict=True)
            listed += [Constraint("chance", own.on, [limit.step], a=a, b=b, risk=own.risk) for a, b in faces]
    return problem if listed == list(problem.constraints) else problem.replace(constraints=listed)


def _bound(problem: Problem, why: str, cones: bool) -> Table:
    """Without `cones`, the walls and norms weigh the means alone, which is valid even where the optimum is local."""
    found: Table = {"kind": "lower bound", "prices": [], "factors": []}
    share = _SHARE[cones] if problem.fuel_weight else 1.0
    terminal = None
    if problem.constraints or problem.fuel_weight:
        optimum = certified_optimum(relaxed := _relaxed(problem), DEFAULT)
        estimate = optimum.estimate
        assert estimate is not None
        terminal = estimate.terminal
        for constraint in with_fuel(relaxed):
            y, alongs = constraint.proposed(estimate.limits[constraint.slot], estimate.variances[constraint.slot])
            is_kept = not constraint.is_cone or (cones and constraint.sigmas > 0)
            found["prices"].append([share * entry for entry in y])
            found["factors"].append([(share**0.5 * along).tolist() for along in alongs if is_kept])
        if problem.fuel_weight:
            inputs = float(np.abs(Measures(optimum).input_mu).max())
            found["proximal"] = _PROXIMAL * problem.fuel_weight / (inputs or 1.0)
    F = _proposed(problem) if terminal is None else terminal * share
    target = target_of(problem)
    if terminal is not None and problem.terminal == "wasserstein" and (fixed := target.fixed_weight()) is not None:
        F = F + fixed
    if not cones and problem.terminal != "free":
        positive = np.reshape(factors(lower(F)), (-1, len(F)))
        F = positive.T @ positive
    bits = 2 * _SPARE + 2 * _enough_bits(problem, lambda data: identity(len(F)))
    with precision(bits):
        # The weight is taken a hair inside the target's domain, where rounding may have left it on the edge.
        weight = _scaled(Data(problem), F)
        if problem.terminal == "at-most":
            size = np.abs(target.L.T @ lower(F) @ target.L).max(initial=0.0) + EPS**4
            weight += identity(len(F)) * (size * 100 * EPS)
        elif problem.terminal == "wasserstein" and len(target.left) < len(F):
            weight -= weight * (100 * EPS)
        return found | {
            "bits": bits,
            "centre": list(map(written, triangle(weight))),
            "unproved": f"Only a lower bound on the cost is proved {why}: not an upper bound, the KL, F or the policy.",
        }
