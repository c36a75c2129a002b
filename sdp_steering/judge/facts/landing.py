"""A policy's moments and its miss of the target, computed again with more bits while rounding could decide it."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.policy import Policy
from ...model.problem import Problem
from ...model.tolerances import DEFAULT
from ...numerics import recursions
from ...numerics.arrays import EPS, ROUNDING, TINY, Array
from ...numerics.linalg import reciprocal
from ...numerics.wide import FLOAT_BITS, precision
from ..kinds.targets import Target, target_of
from . import moments
from .effects import effects_of
from .moments import Path, Spread
from .plant import spreads, work

# Past this many multiplications a high-precision pass takes seconds, and is run only if it could change the verdict.
_LARGE = 2e6
_MOST_BITS = 4096


@dataclass(frozen=True)
class Moments:
    target: Target
    spread: Spread
    path: Path
    noise_root: Array
    carry: Array  # EΦ(N,k) along the closed loop
    landing_error: float = np.inf
    landing_rounding: float = 0.0  # how much of it one rounding of each datum and gain could explain


def propagate(problem: Problem, policy: Policy, tolerance: float, exactly: bool = False) -> Moments:
    """`tolerance` is that of the landing. With `exactly`, both passes run in high precision."""
    target, noise_root = target_of(problem), moments.noise_root_of(problem, policy.V)
    carry = recursions.to_terminal(problem.A + problem.B @ policy.K, target.E)
    path = moments.path_of(problem, policy, carry)
    spread = moments.spread_of(problem, policy, target, noise_root, carry, path)
    if not all(np.isfinite(X).all() for X in (spread.excess, spread.X, path.mu)):
        return Moments(target, spread, path, noise_root, carry)
    is_large = work(problem) > _LARGE

    def bits_for(error: float, rounding: float) -> int:
        decides = not abs(error - tolerance) > rounding
        # The figure that is reported should have two digits near the tolerance, and six far beyond it.
        blurs = not is_large and rounding > max(tolerance / 100, error / 1e6)
        if not (exactly or decides or blurs):
            return FLOAT_BITS
        return int(np.fmin(128 + 2 * np.log2(1 + rounding / EPS), _MOST_BITS))

    rounding = spread.rounding
    if is_large and not exactly and bits_for(target.landing_error(spread.excess), rounding) > FLOAT_BITS:
        excess, rounding = moments.excess_in_long_double(problem, policy, target, spread)
        spread = replace(spread, excess=excess)
    if (bits := bits_for(target.landing_error(spread.excess), rounding)) > FLOAT_BITS:
        with precision(bits):
            spread = moments.precise_spread(problem, policy, spread, bits)
    errors, rounding = [target.landing_error(spread.excess), _pinned_error(problem, target, spread)], 0.0
    if not path.is_exact:
        rulers = _mean_rulers(problem, target, spread, path)
        rounding = _longest([np.abs(rows) for rows in rulers], path.rounding)
        if (bits := bits_for(_longest(rulers, path.miss), rounding or _cost_rounding(target, path))) > FLOAT_BITS:
            with precision(bits):
                path = moments.precise_path(problem, policy, path, bits)
        errors.append(_longest(rulers, path.miss))
    return Moments(target, spread, path, noise_root, carry, float(np.max(errors)), max(rounding, spread.rounding))


def _cost_rounding(target: Target, path: Path) -> float:
    """What the rounding of the mean's miss does to the means' cost, relatively, where that miss has a cost."""
    if (weight := target.mean_weight()) is None:
        return 0.0
    change = (np.abs(weight @ path.miss) + np.abs(weight) @ path.rounding) @ path.rounding
    return float(change / (path.quadratic_cost + path.miss @ weight @ path.miss + TINY))


def _longest(rulers: list[Array], miss: Array) -> float:
    return float(np.max([0.0, *(np.linalg.norm(rows @ miss) for rows in rulers)]))


def _leak(problem: Problem, target: Target, inputs: Array) -> Array:
    """What the rounding of the largest of `inputs` would do to each output, had it fallen on any input at each step."""
    effects = effects_of(problem)
    leak: Array = ROUNDING * effects.largest(inputs) * np.abs(target.E) @ effects.reach[-1]
    return leak


def _mean_rulers(problem: Problem, target: Target, spread: Spread, path: Path) -> list[Array]:
    """Rows that turn the mean's miss into relative errors.

    The first counts standard deviations of the target. That would let a loose bound excuse any miss, so the others
    hold each output to its own spread and the distance that it travels, as far as rounding allows.
    """
    if not target.hard:
        return []
    own = spreads(spread.ends) + np.abs(path.mu @ target.E.T - problem.muN).max(axis=0)
    rounding = ROUNDING * (np.abs(path.mu) @ np.abs(target.E).T).max(axis=0)
    if (np.abs(path.miss) + path.rounding > DEFAULT.landing / 100 * own).any():  # else it could not matter
        rounding = rounding + _leak(problem, target, path.u)
        # An output at rest has no size of its own. Undoing the rounding of any state would move it this much.
        reach = effects_of(problem).reach[-1]
        undoing = ROUNDING * (np.abs(path.mu) * reciprocal(reach)).max() * np.abs(target.E) @ reach
        rounding = np.where(own <= undoing, np.maximum(rounding, undoing), rounding)
    return [target.left, np.diag(reciprocal(np.maximum(own, rounding / DEFAULT.landing)))]


def _pinned_error(problem: Problem, target: Target, spread: Spread) -> float:
    """The standard deviation left in a pinned direction, relative to the largest that its terms had on the way."""
    if not len(target.pinned):
        return 0.0
    leak = _leak(problem, target, spreads(spread.U))
    peak = np.maximum(spreads(target.E @ spread.X).max(axis=0), leak / DEFAULT.landing)
    return float((spreads(target.pinned @ spread.ends) / (np.abs(target.pinned) @ peak + TINY)).max())
