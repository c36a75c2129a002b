"""A policy's moments, its quadratic costs and its terminal residual, with a first-order bound on their rounding.

The means and the covariances are two problems. Each has a pass in float64, which `Moments` repeats with more bits
wherever that rounding could decide whether the target is met.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ...model import DEFAULT, Policy, Problem, Tolerances
from ...numerics import (
    EPS,
    FLOAT_BITS,
    ROUNDING,
    TINY,
    Array,
    cholesky,
    lengths,
    lift,
    lower,
    norms,
    precision,
    reciprocal,
    recursions,
    root,
    sym,
    times,
    to_terminal,
)
from ..kinds.targets import Target, target_of
from .effects import effects_of
from .loop import Covariances, loop_of, rounded_root
from .plant import has_means, plant_of, quietly, size_of_terms, spectrum, work
from .regulator import mean_path

# Past this many multiplications a high-precision pass takes seconds, and is run only if it could change the verdict.
_LARGE = 2e6
_MOST_BITS = 4096


class Spread(NamedTuple):
    """The deviations from the means. Costs are sums over the horizon."""

    T: Array  # roots of the covariance of what the policy sees, for k = 0..N
    X: Array  # roots of the state's covariance; T itself without measurements
    U: Array  # roots of the input's covariance, for k < N
    ends: Array  # a root of the outputs' terminal covariance
    excess: Array  # that covariance, whitened, less I
    feedback: Array  # roots of the covariance that the gains give the input, for k < N
    feedback_cost: float
    quadratic_cost: float  # of the stages, with the feedback's and the noise's
    terms: Array  # the size of what is summed into each entry of the loop's state, for k = 0..N
    rounding: float  # of `excess` in float64
    sigma: Array  # of each state, for k = 0..N
    input_sigma: Array
    exact: Covariances | None = None

    @property
    def covariances(self) -> Covariances:
        return self.exact or Covariances(self.X, self.U)


class Path(NamedTuple):
    """The means."""

    mu: Array
    u: Array
    residual: Array  # Eμ_N − muN
    effort: float  # by R
    quadratic_cost: float  # of the stages, by the means' own weights
    terms: Array  # the size of what is summed into each entry of μ, for k = 0..N
    rounding: Array  # of each entry of `residual` in float64
    is_exact: bool = False


def noise_root_of(problem: Problem, V: Array) -> Array:
    """Where factoring V cancels a third of its digits, float64 loses the small eigenvalues that log det V needs."""
    if problem.epsilon and problem.m > 1 and spectrum(V).min() < EPS ** (1 / 3):
        with suppress(np.linalg.LinAlgError), precision(128):
            return lower(cholesky(lift(V, 128)))
    return root(V)


def spread_of(problem: Problem, policy: Policy, target: Target, noise_root: Array, carry: Array, path: Path) -> Spread:
    """`carry` is EΦ(N,k) along the closed loop of the gains."""
    loop = loop_of(problem, policy.K, policy.filter_gains).along(path.mu, path.u)
    n = problem.n
    closed = loop.carried
    start, added = loop.factors(noise_root)
    roots = recursions.square_roots(closed, start, added)[0]
    T = X = roots
    if len(start) > n:
        T = roots[:, :n, :n]
        X = loop.state @ roots
        carry = to_terminal(closed, target.E @ loop.state)
    ends = target.E @ X[-1]
    feedback = loop.K @ roots[:-1]
    feedback_cost = float(np.sum(problem.R @ feedback * feedback)) / 2
    cost = feedback_cost + float(np.sum(problem.R * policy.V) + np.sum(problem.Q @ X[:-1] * X[:-1])) / 2
    cost += float(np.sum(problem.cross_weight @ feedback * X[:-1]))

    # Each step's rounding, carried to the terminal time along the closed loop.
    sigma = lengths(roots)
    weight = np.abs(target.left @ carry)
    landed = target.left @ ends
    noise = size_of_terms(loop.B, lengths(noise_root)) + sum(map(lengths, added[1:]))
    terms = size_of_terms(loop.A, sigma[:-1]) + size_of_terms(loop.B, size_of_terms(loop.K, sigma[:-1])) + noise
    if loop.multiplied:  # its terms carry the rounding too, and bring in that of the means
        adjoint = recursions.covariances(closed[::-1].mT, target.white.T @ target.white, problem.A * 0)
        weight = np.abs(root(sym(adjoint[::-1])).mT)
        size = (sigma + path.terms)[:-1]
        terms += sum(times(np.abs(A) + np.abs(B) @ np.abs(loop.K), size) for A, B in loop.multiplied)
    steps = norms(weight[1:] @ terms[..., None]).sum() * max(1.0, float(norms(landed)) / np.sqrt(n))
    # Factoring Sigma0, SigmaN, V and W perturbs the matrices themselves, and so counts squared.
    factored = np.square(weight[1:] @ noise[..., None]).sum() + np.square(times(weight[[0, -1]], sigma[[0, -1]])).sum()
    U = np.concatenate([feedback, noise_root], axis=2)
    excess = landed @ landed.T - np.eye(len(landed))
    terms = np.concatenate([sigma[:1], terms])
    rounding = EPS * float(steps + factored)
    return Spread(T, X, U, ends, excess, feedback, feedback_cost, cost, terms, rounding, lengths(X), lengths(U))


def excess_in_long_double(problem: Problem, policy: Policy, target: Target, rough: Spread) -> tuple[Array, float]:
    """The excess and its rounding, with x86's eleven further bits at a fraction of flint's cost.

    It sums what each step adds at the terminal time. The terms are those of `rough`'s bound, which so carries over.
    """
    gain = EPS / float(np.finfo(np.longdouble).eps)
    if gain == 1 or problem.measurement_matrix is not None or problem.noise_gains is not None or problem.SigmaN is None:
        return rough.excess, rough.rounding

    def product(X: Array, Y: Array) -> Array:
        return cast(Array, np.dot(X, np.asfortranarray(Y, dtype=np.longdouble)))  # without BLAS, the layout matters

    def seen(rows: Array, covariance: Array) -> Array:
        return product(product(rows, covariance), rows.T)

    left = target.left.astype(np.longdouble)
    W = plant_of(problem).W
    rows = left if problem.outputs is None else product(left, target.E)
    excess = -seen(left, problem.SigmaN)
    for k in reversed(range(problem.N)):
        push = product(rows, problem.B[k])
        excess += seen(push, policy.V[k]) + (seen(rows, W[k]) if W[k].any() else 0)
        rows = product(rows, problem.A[k]) + product(push, policy.K[k])
    excess = lower(sym(excess + seen(rows, problem.Sigma0)))
    # The whitening is still float64's, and scales the excess by its own error.
    return excess, rough.rounding * (1 / gain + float(norms(excess)))


def precise_spread(problem: Problem, policy: Policy, rough: Spread, bits: int) -> Spread:
    """Call under `precision(bits)`. The roots stay float64's, in which a variance at rounding level is zero."""
    plant = plant_of(problem, bits)
    target = target_of(problem, bits)
    loop = loop_of(problem, policy.K, policy.filter_gains, bits)
    V = lift(policy.V, bits)
    if loop.multiplied:
        loop = loop.along(*mean_path(plant, loop.K, policy.v))
    Sigma = loop.covariances(V)
    acted = loop.K @ Sigma[:-1]
    states = Sigma if problem.measurement_matrix is None else loop.state @ Sigma @ loop.state.T
    feedback = acted @ loop.K.mT
    ends = rough.ends
    with suppress(np.linalg.LinAlgError):
        ends = ends if len(target.pinned) else lower(cholesky(sym(target.E @ states[-1] @ target.E.T)))
    return rough._replace(
        ends=ends,
        excess=lower(sym(target.white @ states[-1] @ target.white.T) - np.eye(len(target.white))),
        feedback=rounded_root(feedback),
        feedback_cost=float((plant.R * feedback).sum()) / 2,
        quadratic_cost=plant.second_moment(states[:-1], feedback + V, acted @ loop.state.T) / 2,
        exact=Covariances(states, feedback + V),
    )


def path_of(problem: Problem, policy: Policy, carry: Array, bits: int = FLOAT_BITS) -> Path:
    """Call under `precision(bits)`. `terms` and `rounding` are those of float64, whatever the bits."""
    if not (has_means(problem) or policy.v.any()):
        zero = np.zeros((problem.N + 1, problem.n))
        return Path(zero, policy.v, problem.muN, 0.0, 0.0, zero, problem.muN, is_exact=True)
    plant = plant_of(problem, bits)
    mu, u = mean_path(plant, policy.K, policy.v)
    residual = lower(carry[-1] @ mu[-1] - problem.muN)
    size = np.abs(lower(mu))
    costs = float((times(plant.R, u) * u).sum()) / 2, plant.of_means.cost(mu[:-1] - plant.reference, u)
    inputs = size_of_terms(policy.K, size[:-1]) + np.abs(policy.v)
    terms = size_of_terms(problem.A, size[:-1]) + size_of_terms(problem.B, inputs) + np.abs(problem.drift)
    rounding = EPS * (size_of_terms(carry[1:], terms).sum(axis=0) + np.abs(problem.muN))
    return Path(lower(mu), lower(u), residual, *costs, np.vstack([size[0], terms]), rounding, bits > FLOAT_BITS)


class Moments:
    """`carry` is EΦ(N,k) along the closed loop. `landing_rounding` is how much of the `landing_error` one rounding of
    each datum and gain could explain. With `exactly`, both passes run in high precision."""

    @quietly
    def __init__(self, problem: Problem, policy: Policy, tolerances: Tolerances, exactly: bool = False) -> None:
        self.problem = problem
        self.policy = policy
        self.tolerances = tolerances
        self.target = target_of(problem)
        self.noise_root = noise_root_of(problem, policy.V)
        self.carry = to_terminal(problem.A + problem.B @ policy.K, self.target.E)
        self.path = path_of(problem, policy, self.carry)
        self.spread = spread_of(problem, policy, self.target, self.noise_root, self.carry, self.path)
        self.landing_error = np.inf
        self.landing_rounding = 0.0
        if all(np.isfinite(X).all() for X in (self.spread.excess, self.spread.X, self.path.mu)):
            self._refine(exactly)

    def _refine(self, exactly: bool) -> None:
        problem = self.problem
        policy = self.policy
        target = self.target
        spread = self.spread
        path = self.path
        is_large = work(problem) > _LARGE
        tolerance = self.tolerances.landing

        def bits_for(error: float, rounding: float) -> int:
            """Zero where float64 will do."""
            decides = not abs(error - tolerance) > rounding
            # The figure that is reported should have two digits near the tolerance, and six far beyond it.
            blurs = not is_large and rounding > max(tolerance / 100, error / 1e6)
            return int(np.fmin(128 + 2 * np.log2(1 + rounding / EPS), _MOST_BITS)) if exactly or decides or blurs else 0

        bits = bits_for(target.landing_error(spread.excess), spread.rounding)
        if bits and is_large and not exactly:
            excess, rounding = excess_in_long_double(problem, policy, target, spread)
            self.spread = spread._replace(excess=excess)
            bits = bits_for(target.landing_error(excess), rounding)
        if bits:
            with precision(bits):
                self.spread = precise_spread(problem, policy, spread, bits)
        errors = [target.landing_error(self.spread.excess), self._pinned_error()]
        rounding = 0.0
        if not path.is_exact:
            scalings = self._mean_scalings()
            rounding = _longest(map(np.abs, scalings), path.rounding)
            if bits := bits_for(_longest(scalings, path.residual), rounding or self._cost_rounding()):
                with precision(bits):
                    self.path = path_of(problem, policy, self.carry, bits)
            errors.append(_longest(scalings, self.path.residual))
        self.landing_error = float(np.max(errors))
        self.landing_rounding = max(rounding, spread.rounding)

    @cached_property
    def costs(self) -> tuple[float, float]:
        """What the means and the covariances pay for the stages and the target, without the entropy and the fuel."""
        return (
            self.path.quadratic_cost + self.target.mean_cost(self.path.residual),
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
        """What the rounding of the mean's residual does to the means' cost, relatively, where it has a cost."""
        if (weight := self.target.mean_weight()) is None:
            return 0.0
        path = self.path
        cost = path.quadratic_cost + 2 * self.target.mean_cost(path.residual)
        return cost_change(weight, path.residual, path.rounding) / (cost + TINY)

    def _leak(self, inputs: Array) -> Array:
        """What the rounding of the largest of `inputs` would do to each output, had it fallen on every input."""
        effects = effects_of(self.problem)
        leak: Array = ROUNDING * effects.largest(inputs) * np.abs(self.target.E) @ effects.reach[-1]
        return leak

    def _mean_scalings(self) -> list[Array]:
        """Matrices that turn the mean's residual into relative errors.

        The first counts standard deviations of the target. That would let a loose bound excuse any residual, so the
        second holds each output to its own σ and the distance that it travels, as far as rounding allows.
        """
        if not self.target.hard:
            return []
        E, path = self.target.E, self.path
        own = lengths(self.spread.ends) + np.abs(path.mu @ E.T - self.problem.muN).max(axis=0)
        rounding = ROUNDING * (np.abs(path.mu) @ np.abs(E).T).max(axis=0)
        if (np.abs(path.residual) + path.rounding > DEFAULT.landing / 100 * own).any():  # else it could not matter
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
    return float(np.vdot(np.abs(times(weight, x)) + size_of_terms(weight, error), error))


def _longest(scalings: Iterable[Array], residual: Array) -> float:
    return float(np.max([0.0, *(lengths(rows @ residual) for rows in scalings)]))
