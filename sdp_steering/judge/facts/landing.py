"""A policy's moments and its miss of the target, computed again with more bits while rounding could decide it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ...model import DEFAULT, Policy, Problem, Tolerances
from ...numerics import EPS, ROUNDING, TINY, Array, lengths, precision, reciprocal, times, to_terminal
from ..kinds.targets import target_of
from . import moments
from .effects import effects_of
from .plant import quietly, work

# Past this many multiplications a high-precision pass takes seconds, and is run only if it could change the verdict.
_LARGE = 2e6
_MOST_BITS = 4096


class Moments:
    """`carry` is EΦ(N,k) along the closed loop. `landing_rounding` is how much of the `landing_error` one rounding of
    each datum and gain could explain. With `exactly`, both passes run in high precision."""

    @quietly
    def __init__(self, problem: Problem, policy: Policy, tolerances: Tolerances, exactly: bool = False) -> None:
        self.problem, self.policy, self.tolerances = problem, policy, tolerances
        self.target, self.noise_root = target_of(problem), moments.noise_root_of(problem, policy.V)
        self.carry = to_terminal(problem.A + problem.B @ policy.K, self.target.E)
        self.path = moments.path_of(problem, policy, self.carry)
        self.spread = moments.spread_of(problem, policy, self.target, self.noise_root, self.carry, self.path)
        self.landing_error, self.landing_rounding = np.inf, 0.0
        if all(np.isfinite(X).all() for X in (self.spread.excess, self.spread.X, self.path.mu)):
            self._refine(exactly)

    def _refine(self, exactly: bool) -> None:
        problem, policy, target, spread, path = self.problem, self.policy, self.target, self.spread, self.path
        is_large, tolerance = work(problem) > _LARGE, self.tolerances.landing

        def bits_for(error: float, rounding: float) -> int:
            """Zero where float64 will do."""
            decides = not abs(error - tolerance) > rounding
            # The figure that is reported should have two digits near the tolerance, and six far beyond it.
            blurs = not is_large and rounding > max(tolerance / 100, error / 1e6)
            return int(np.fmin(128 + 2 * np.log2(1 + rounding / EPS), _MOST_BITS)) if exactly or decides or blurs else 0

        bits = bits_for(target.landing_error(spread.excess), spread.rounding)
        if bits and is_large and not exactly:
            excess, rounding = moments.excess_in_long_double(problem, policy, target, spread)
            self.spread, bits = spread._replace(excess=excess), bits_for(target.landing_error(excess), rounding)
        if bits:
            with precision(bits):
                self.spread = moments.precise_spread(problem, policy, spread, bits)
        errors, rounding = [target.landing_error(self.spread.excess), self._pinned_error()], 0.0
        if not path.is_exact:
            scalings = self._mean_scalings()
            rounding = _longest(map(np.abs, scalings), path.rounding)
            if bits := bits_for(_longest(scalings, path.miss), rounding or self._cost_rounding()):
                with precision(bits):
                    self.path = moments.path_of(problem, policy, self.carry, bits)
            errors.append(_longest(scalings, self.path.miss))
        self.landing_error, self.landing_rounding = float(np.max(errors)), max(rounding, spread.rounding)

    @cached_property
    def costs(self) -> tuple[float, float]:
        """What the means and the covariances pay for the stages and the target, without the entropy and the fuel."""
        return (
            self.path.quadratic_cost + self.target.mean_cost(self.path.miss),
            self.spread.quadratic_cost + self.target.spread_cost(self.spread.ends),
        )

    @cached_property
    def is_regularized(self) -> bool:
        """Whether, at ε = 0, the policy's own noise gives a real share of the target's variance in some direction."""
        left = self.target.left
        if self.problem.epsilon or not (self.noise_root.any() and len(left)):
            return False
        pushes = np.linalg.pinv(left @ self.spread.ends) @ left @ self.carry[1:] @ self.problem.B @ self.noise_root
        return bool(np.linalg.norm((pushes @ pushes.mT).sum(axis=0), 2) >= DEFAULT.landing / DEFAULT.policy)

    def _cost_rounding(self) -> float:
        """What the rounding of the mean's miss does to the means' cost, relatively, where that miss has a cost."""
        weight, path = self.target.mean_weight(), self.path
        if weight is None:
            return 0.0
        cost = path.quadratic_cost + 2 * self.target.mean_cost(path.miss)
        return cost_change(weight, path.miss, path.rounding) / (cost + TINY)

    def _leak(self, inputs: Array) -> Array:
        """What the rounding of the largest of `inputs` would do to each output, had it fallen on every input."""
        effects = effects_of(self.problem)
        leak: Array = ROUNDING * effects.largest(inputs) * np.abs(self.target.E) @ effects.reach[-1]
        return leak

    def _mean_scalings(self) -> list[Array]:
        """Matrices that turn the mean's miss into relative errors.

        The first counts standard deviations of the target. That would let a loose bound excuse any miss, so the second
        holds each output to its own σ and the distance that it travels, as far as rounding allows.
        """
        if not self.target.hard:
            return []
        E, path = self.target.E, self.path
        own = lengths(self.spread.ends) + np.abs(path.mu @ E.T - self.problem.muN).max(axis=0)
        rounding = ROUNDING * (np.abs(path.mu) @ np.abs(E).T).max(axis=0)
        if (np.abs(path.miss) + path.rounding > DEFAULT.landing / 100 * own).any():  # else it could not matter
            rounding += self._leak(path.u)
            # An output at rest has no size of its own. Undoing the rounding of any state would move it this much.
            reach = effects_of(self.problem).reach[-1]
            undoing = ROUNDING * (np.abs(path.mu) * reciprocal(reach)).max() * np.abs(E) @ reach
            rounding = np.where(own <= undoing, np.maximum(rounding, undoing), rounding)
        return [self.target.left, np.diag(reciprocal(np.maximum(own, rounding / DEFAULT.landing)))]

    def _pinned_error(self) -> float:
        """The σ that is left in a pinned direction, relative to the largest that its terms had on the way."""
        pinned, spread = self.target.pinned, self.spread
        if not len(pinned):
            return 0.0
        leak = self._leak(spread.input_sigma)
        peak = np.maximum(lengths(self.target.E @ spread.X).max(axis=0), leak / DEFAULT.landing)
        return float((lengths(pinned @ spread.ends) / (np.abs(pinned) @ peak + TINY)).max())


def cost_change(weight: Array, x: Array, error: Array) -> float:
    """How much ½x'·weight·x can change when each entry of x is off by `error`."""
    return float(np.vdot(np.abs(times(weight, x)) + times(np.abs(weight), error), error))


def _longest(scalings: Iterable[Array], miss: Array) -> float:
    return float(np.max([0.0, *(lengths(rows @ miss) for rows in scalings)]))
