"""Finds the data of a proof: a precision, and a weight or multipliers. Nothing here is trusted."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..judge.infeasibility.exact import surely_reachable
from ..judge.targets import target_of
from ..model.errors import SolverFailed
from ..model.policy import Multipliers
from ..model.problem import Problem, limits_of
from ..model.tolerances import DEFAULT
from ..numerics.arrays import EPS, TINY, Array
from ..numerics.wide import Reals, lift, lower, precision
from ..proof import lqr
from ..proof.balls import Balls, NotProved, identity, matrix, number, solved, written
from ..proof.certificate import MAX_WORK, MOST_BITS, work
from ..proof.enclosure import Landing, entries
from . import closed
from .auditing import certified_optimum
from .referee import true_optimum

Found = dict[str, Any]

# Bits beyond those that the radii eat: for the conditioning of the landing, and for the digits that are claimed.
_SPARE, _START_BITS = 130, 192
_MAX_NEWTON_STEPS = 20


def _uncovered(problem: Problem) -> str | None:
    if problem.constraints:
        return "with constraints"
    if problem.terminal == "free":
        return None
    if problem.terminal not in ("equal", "at-most"):
        return "with a soft target"
    if len(target_of(problem).pinned):
        return "with a singular target"
    return None if surely_reachable(problem) else "where the inputs do not reach every direction of the target"


def searches(problem: Problem) -> Iterator[Callable[[], Found]]:
    """The attempts to make, in order."""
    if why := _uncovered(problem):
        yield from (partial(_bound, problem, why, walls) for walls in (True, False))
        return
    if problem.terminal == "free":
        yield lambda: {"kind": "enclosure", "bits": _enough_bits(problem, lambda data: data.QN), "centre": None}
        return
    stands_in = False
    with suppress(SolverFailed):
        stands_in = not problem.epsilon and closed.optimum(problem, with_offsets=False).epsilon > 0
    if stands_in:
        yield partial(_bound, problem, "where noise stands in for the optimum at epsilon = 0", True)
        return
    yield lambda: _enclosure(problem, _proposed(problem))
    yield lambda: _enclosure(problem, _refereed(problem))


def _proposed(problem: Problem) -> Reals:
    """The closed form's weight on the outputs, to the digits that it found."""
    found = closed.optimum(problem, with_offsets=False)
    with precision(max(found.bits, _START_BITS)):
        target = target_of(problem, max(found.bits, _START_BITS))
        priced = target.left.T @ lift(found.weight, target.bits) @ target.left
        with suppress(np.linalg.LinAlgError):
            return priced if problem.terminal == "free" or (fixed := target.fixed_weight()) is None else priced + fixed
    return priced


def _refereed(problem: Problem) -> Reals:
    hint = true_optimum(problem, DEFAULT).hint
    assert hint is not None and hint.terminal is not None
    return hint.terminal


def _scaled(data: lqr.Data, F: Reals) -> Balls:
    return (data.unscaling * matrix(F.tolist()) * data.unscaling).mid()


def _enough_bits(problem: Problem, weight: Callable[[lqr.Data], Balls], passes: int = 1) -> int:
    """Measures how many bits the radii eat over the horizon, at a precision that survives it."""
    bits, cause = 256 + 12 * problem.N, "it is too large"
    while bits <= MOST_BITS and work(problem, bits) <= MAX_WORK:
        with precision(bits):
            try:
                data = lqr.Data(problem)
                blurred = weight(data) * number(1).union(1 + number(2) ** -bits)
                ends = lqr.covariances(data, lqr.sweep(data, blurred))[-1].entries()
                radius, size = max(x.rad() for x in ends), max(abs(x.mid()) for x in ends)
                lost = bits + float((radius / (size + TINY) + number(2) ** -bits).log().mid()) / np.log(2)
                if lost < bits - _SPARE / 2:
                    return int(passes * (lost + _SPARE) + 0.3 * lost)
            except NotProved as error:
                cause = str(error)
                if bits > 1000 + 100 * problem.N:
                    break
        bits *= 2
    raise NotProved(cause)


def _enclosure(problem: Problem, F: Reals) -> Found:
    """Newton's method takes the weight to half the precision, which is the ball's radius."""
    bits = _enough_bits(problem, lambda data: _scaled(data, F), passes=2)
    if work(problem, bits) > MAX_WORK:
        raise NotProved(f"at {bits} bits it would take too long")
    with precision(bits):
        data = lqr.Data(problem)
        first = _scaled(data, F)
        x = matrix([first[pair]] for pair in entries(len(F)))
        radius = (number(2) ** (-bits // 2) * (max(abs(entry) for entry in x.entries()) + EPS)).mid()
        for _ in range(_MAX_NEWTON_STEPS):
            landing = Landing(data, x)
            step = solved(landing.jacobian().mid(), landing.residual().mid()).mid()
            x, size = (x - step).mid(), max(abs(entry) for entry in step.entries())
            # The step after this one would be about its square.
            if size < radius**0.7 * (max(abs(entry) for entry in x.entries()) + EPS) ** 0.3:
                break
        return {
            "kind": "enclosure",
            "bits": bits,
            "centre": list(map(written, x.entries())),
            "radius": written(number(2) ** int(float(radius.log().mid()) / np.log(2))),
        }


def _factor(weight: Array) -> list[list[float]]:
    values, axes = np.linalg.eigh(weight)
    return [row.tolist() for row in (axes * np.sqrt(np.maximum(values, 0))).T if row.any()]


def _bound(problem: Problem, why: str, walls: bool) -> Found:
    """Without `walls`, the chance constraints price the means alone, which is valid even where the optimum is local."""
    hint = certified_optimum(problem, DEFAULT).hint if problem.constraints else Multipliers(None)
    assert hint is not None
    F, prices, factors = _proposed(problem) if hint.terminal is None else hint.terminal, [], []
    if (
        hint.terminal is not None
        and problem.terminal == "wasserstein"
        and (fixed := target_of(problem).fixed_weight()) is not None
    ):
        F = F + fixed
    if not walls and problem.terminal != "free":
        positive = np.reshape(_factor(lower(F)), (-1, len(F)))
        F = positive.T @ positive
    for limit, value, variance in zip(limits_of(problem), hint.limits, hint.variances, strict=True):
        prices.append([] if limit.kind == "covariance" else value.tolist())
        factors.append(
            _factor(value) if limit.kind == "covariance" else [[float(variance) ** 0.5]] * bool(walls and variance > 0)
        )

    def weight(data: lqr.Data) -> Balls:
        """A hair inside the target's domain, where rounding may have left it on the edge."""
        own = _scaled(data, F)
        L = target_of(problem).L
        size = float(np.abs(L.T @ lower(F) @ L).max(initial=0.0)) + EPS**4
        nudges = {
            "at-most": identity(len(F)) * (size * 100 * EPS),
            "wasserstein": own * (-100 * EPS * (len(target_of(problem).left) < len(F))),
        }
        return (own + nudges.get(problem.terminal, own * 0)).mid()

    bits = 2 * _SPARE + 2 * _enough_bits(problem, lambda data: identity(len(F)))
    with precision(bits):
        own = weight(lqr.Data(problem))
        centre = [written(own[pair]) for pair in entries(len(F))]
    unproved = f"Only a lower bound on the cost is proved {why}: not an upper bound, the KL, F or the policy."
    return {
        "kind": "lower bound",
        "bits": bits,
        "centre": centre,
        "prices": prices,
        "factors": factors,
        "unproved": unproved,
    }
