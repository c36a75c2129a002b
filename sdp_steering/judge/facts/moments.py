"""A policy's moments and quadratic costs, with a first-order bound on the judge's own rounding.

The means and the spread about them are two problems. Each has a pass in float64 and one in high precision.
"""

from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from ...model import Policy, Problem
from ...numerics import (
    EPS,
    FLOAT_BITS,
    Array,
    Indices,
    Reals,
    cholesky,
    lengths,
    lift,
    lower,
    norms,
    precision,
    recursions,
    root,
    sym,
    times,
)
from ..kinds.targets import Target, target_of
from .loop import Loop, loop_of
from .plant import has_means, plant_of, spectrum
from .regulator import mean_path

# A variance is a product with two rows of 52 bits each, and should keep 128 more where it cancels.
_ROW_BITS = 232


def rounded_root(covariances: Reals) -> Array:
    """In float64, from high precision."""
    return root(lower(sym(covariances)))


class Covariances(NamedTuple):
    """Of the state for k = 0..N and of the input for k < N: as roots in float64, or themselves in high precision."""

    states: Reals
    inputs: Reals

    def __reduce__(self) -> tuple[type, tuple[Array, ...]]:
        """flint's numbers cannot be pickled. What was decided by them has been by now."""
        return Covariances, tuple(rounded_root(X) if X.dtype == object else X for X in self)

    def root_of(self, on_input: bool, steps: Indices, rows: Array) -> Array:
        """A root of the covariance of `rows`·z at each of `steps`."""
        X = self[on_input][steps]
        if X.dtype != object:
            return rows @ X
        with precision(_ROW_BITS):
            E = lift(rows, _ROW_BITS)
            covariance = lower(sym(E @ X @ E.mT))
        # A variance can only be negative by the rounding of singular data.
        return root(covariance) * (covariance.diagonal(0, -2, -1) > 0)[..., None]


def covariances_under(loop: Loop, V: Reals) -> Covariances:
    """Under a policy that need not be rounded to float64."""
    if V.dtype != object:
        noise_root = root(V)
        roots = loop.roots(noise_root)
        return Covariances(loop.state @ roots, np.concatenate([loop.K @ roots[:-1], noise_root], axis=2))
    Sigma = loop.covariances(V)
    return Covariances(loop.state @ Sigma @ loop.state.T, loop.K @ Sigma[:-1] @ loop.K.mT + V)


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
    miss: Array  # Eμ_N − muN
    effort: float  # by R
    quadratic_cost: float  # of the stages, by the means' own weights
    terms: Array  # the size of what is summed into each entry of μ, for k = 0..N
    rounding: Array  # of each entry of `miss` in float64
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
    n, plant, closed, (start, added) = problem.n, plant_of(problem), loop.carried, loop.factors(noise_root)
    roots = recursions.square_roots(closed, start, added)[0]
    T, X = roots, roots
    if len(start) > n:
        T, X, carry = roots[:, :n, :n], loop.state @ roots, recursions.to_terminal(closed, target.E @ loop.state)
    ends, feedback = target.E @ X[-1], loop.K @ roots[:-1]
    feedback_cost = float(np.sum(plant.R @ feedback * feedback)) / 2
    cost = feedback_cost + float(np.sum(plant.R * policy.V) + np.sum(plant.Q @ X[:-1] * X[:-1])) / 2
    cost += float(np.sum(plant.S @ feedback * X[:-1]))

    # Each step's rounding, carried to the terminal time along the closed loop.
    sigma, weight, landed = lengths(roots), np.abs(target.left @ carry), target.left @ ends
    noise = times(np.abs(loop.B), lengths(noise_root)) + sum(map(lengths, added[1:]))
    terms = times(np.abs(loop.A), sigma[:-1]) + times(np.abs(loop.B), times(np.abs(loop.K), sigma[:-1])) + noise
    if loop.multiplied:  # its terms carry the rounding too, and bring in that of the means
        adjoint = recursions.covariances(closed[::-1].mT, target.white.T @ target.white, plant.A * 0)
        weight, size = np.abs(root(sym(adjoint[::-1])).mT), (sigma + path.terms)[:-1]
        terms += sum(times(np.abs(A) + np.abs(B) @ np.abs(loop.K), size) for A, B in loop.multiplied)
    steps = norms(weight[1:] @ terms[..., None]).sum() * max(1.0, float(norms(landed)) / np.sqrt(n))
    # Factoring Sigma0, SigmaN, V and W perturbs the matrices themselves, and so counts squared.
    factored = np.square(weight[1:] @ noise[..., None]).sum() + np.square(times(weight[[0, -1]], sigma[[0, -1]])).sum()
    U, excess = np.concatenate([feedback, noise_root], axis=2), landed @ landed.T - np.eye(len(landed))
    terms, rounding = np.concatenate([sigma[:1], terms]), EPS * float(steps + factored)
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

    left, W = target.left.astype(np.longdouble), plant_of(problem).W
    rows, excess = left if problem.outputs is None else product(left, target.E), -seen(left, problem.SigmaN)
    for k in reversed(range(problem.N)):
        push = product(rows, problem.B[k])
        excess += seen(push, policy.V[k]) + (seen(rows, W[k]) if W[k].any() else 0)
        rows = product(rows, problem.A[k]) + product(push, policy.K[k])
    excess = lower(sym(excess + seen(rows, problem.Sigma0)))
    # The whitening is still float64's, and scales the excess by its own error.
    return excess, rough.rounding * (1 / gain + float(norms(excess)))


def precise_spread(problem: Problem, policy: Policy, rough: Spread, bits: int) -> Spread:
    """Call under `precision(bits)`. The roots stay float64's, in which a variance at rounding level is zero."""
    plant, target = plant_of(problem, bits), target_of(problem, bits)
    loop, V = loop_of(problem, policy.K, policy.filter_gains, bits), lift(policy.V, bits)
    if loop.multiplied:
        loop = loop.along(*mean_path(plant, loop.K, policy.v))
    Sigma = loop.covariances(V)
    acted = loop.K @ Sigma[:-1]
    states = Sigma if problem.measurement_matrix is None else loop.state @ Sigma @ loop.state.T
    feedback = acted @ loop.K.mT
    excess, ends = lower(sym(target.white @ states[-1] @ target.white.T) - np.eye(len(target.white))), rough.ends
    with suppress(np.linalg.LinAlgError):
        ends = ends if len(target.pinned) else lower(cholesky(sym(target.E @ states[-1] @ target.E.T)))
    return rough._replace(
        ends=ends,
        excess=excess,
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
    miss, size = lower(carry[-1] @ mu[-1] - problem.muN), np.abs(lower(mu))
    costs = float((times(plant.R, u) * u).sum()) / 2, plant.of_means.cost(mu[:-1] - plant.reference, u)
    inputs = times(np.abs(policy.K), size[:-1]) + np.abs(policy.v)
    terms = times(np.abs(problem.A), size[:-1]) + times(np.abs(problem.B), inputs) + np.abs(problem.drift)
    rounding = EPS * (times(np.abs(carry[1:]), terms).sum(axis=0) + np.abs(problem.muN))
    return Path(lower(mu), lower(u), miss, *costs, np.vstack([size[0], terms]), rounding, bits > FLOAT_BITS)
