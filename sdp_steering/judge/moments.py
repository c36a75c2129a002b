"""What a policy does: its moments and costs, where it lands, and how much of that is the judge's own rounding.

The spread about the means and the means themselves are two problems. Each is propagated in float64, and again in
high precision if its rounding could decide whether the policy lands.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..model.policy import Policy
from ..model.posedness import has_free_input
from ..model.problem import Problem, has_means, stages_of, sweep_work, uses
from ..model.tolerances import DEFAULT
from ..numerics import sweeps
from ..numerics.arrays import EPS, ROUNDING, TINY, Array
from ..numerics.linalg import correlation, norms, reciprocal, root, sym, times
from ..numerics.sweeps import Stages
from ..numerics.wide import FLOAT_BITS, Reals, cholesky, lift, lower, precision
from .filtering import joint
from .targets import Equal, target_of

# Past this many multiplications a high-precision pass takes seconds, and is run only if it could change the verdict.
_LARGE = 2e6
# The judge's own rounding may be this share of the landing tolerance, or of a miss that is beyond it.
_OF_TOLERANCE, _OF_MISS = 1e-2, 1e-6
# An eigenvalue of V's correlation matrix this small has a relative rounding error near 1e-11.
_CANCELS = 1e-5
_MOST_BITS = 4096


@dataclass(frozen=True)
class Spread:
    """The deviations from the means. Costs are sums over the horizon."""

    T: Array  # roots of the covariance of what the policy sees, for k = 0..N
    X: Array  # roots of the state's covariance; T itself without measurements
    ends: Array  # a root of the outputs' terminal covariance
    excess: Array  # that covariance, whitened, less I
    feedback_cost: float
    quadratic_cost: float  # of the stages, with the feedback's and the noise's
    rounding: float  # of `excess`


@dataclass(frozen=True)
class Path:
    """The means."""

    mu: Array
    u: Array
    miss: Array  # Eμ_N − muN
    effort: float
    quadratic_cost: float  # of the stages, with the effort
    rounding: Array  # of each entry of `miss`


@dataclass(frozen=True)
class Moments:
    target: Equal
    spread: Spread
    path: Path
    noise_root: Array
    metric: Array  # inputs are measured by ‖metric·u‖, where metric'·metric = R if R is definite
    carry: Array  # EΦ(N,k) along the closed loop
    landing_error: float

    def input_roots(self, K: Array) -> Array:
        """Roots of the input's covariance for k < N, under the gains that these moments are of."""
        return np.concatenate([K @ self.spread.T[:-1], self.noise_root], axis=2)


def propagate(problem: Problem, policy: Policy, tolerance: float, exactly: bool = False) -> Moments:
    """`tolerance` is that of the landing. With `exactly`, both passes run in high precision."""
    target, stages, metric = target_of(problem), stages_of(problem), _metric(problem)
    noise_root = _noise_root(policy.V) if problem.epsilon else root(policy.V)
    carry = sweeps.to_terminal(problem.A + problem.B @ policy.K, target.E)
    spread = _spread(problem, policy, target, noise_root, carry)
    path = _path(problem, stages, policy, carry)
    large = sweep_work(problem) > _LARGE

    def bits_for(error: float, rounding: float) -> int:
        decides = not abs(error - tolerance) > rounding
        blurs = not large and rounding > max(_OF_TOLERANCE * tolerance, _OF_MISS * error)
        if not np.isfinite(error) or not (exactly or decides or blurs):
            return FLOAT_BITS
        return int(min(128 + 2 * np.log2(1 + rounding / EPS), _MOST_BITS))

    if not (np.isfinite(spread.excess).all() and np.isfinite(spread.T).all() and np.isfinite(path.mu).all()):
        return Moments(target, spread, path, noise_root, metric, carry, np.inf)
    error = target.landing_error(spread.excess)
    if large and not exactly and bits_for(error, spread.rounding) > FLOAT_BITS:
        spread = _in_long_double(problem, policy, target, spread)
        error = target.landing_error(spread.excess)
    if (bits := bits_for(error, spread.rounding)) > FLOAT_BITS:
        with precision(bits):
            spread = _precise_spread(problem, policy, spread, bits)
        error = target.landing_error(spread.excess)
    if target.hard and len(target.pinned):
        error = max(error, _pinned_error(problem, policy, target, spread, metric, carry))
    if target.hard and has_means(problem) | policy.v.any():
        rulers = _mean_rulers(problem, target, spread, path, metric, carry)
        rounding = max(float(np.linalg.norm(np.abs(rows) @ path.rounding)) for rows in rulers)
        if (bits := bits_for(_mean_error(rulers, path), rounding)) > FLOAT_BITS:
            with precision(bits):
                path = _precise_path(problem, policy, bits)
        error = max(error, _mean_error(rulers, path))
    return Moments(target, spread, path, noise_root, metric, carry, error)


def _metric(problem: Problem) -> Array:
    """Where R leaves an input free, its effect on the state is added, at R's size."""
    if not uses(problem, "R"):
        return problem.R
    if not has_free_input(stages_of(problem)):
        return root(problem.R).mT
    pushes = problem.B * reciprocal(np.abs(problem.B).max(axis=(0, 2)))[:, None]
    effect = pushes.mT @ pushes
    return root(problem.R + effect * (np.abs(problem.R).max() or 1.0) / np.abs(effect).max()).mT


def _noise_root(V: Array) -> Array:
    """Where factoring V cancels digits, float64 loses the small eigenvalues that log det V depends on."""
    C = root(V)
    if V.shape[-1] > 1 and V.any() and np.linalg.eigvalsh(correlation(V)[0]).min() < _CANCELS:
        with suppress(np.linalg.LinAlgError), precision(128):
            return lower(cholesky(lift(V, 128)))
    return C


def spreads(roots: Array) -> Array:
    """The standard deviation of each coordinate."""
    return cast(Array, np.sqrt(np.einsum("...ij,...ij->...i", roots, roots)))


def _spread(problem: Problem, policy: Policy, target: Equal, noise_root: Array, carry: Array) -> Spread:
    (stages, K, state), n = joint(problem, policy.K, policy.filter_gains, FLOAT_BITS), problem.n
    closed, start = stages.A + stages.B @ K, root(stages.Sigma0)
    added = [stages.B @ noise_root] + ([] if stages.W is None else [root(stages.W)])
    if len(start) > n:  # triangular, so that the estimate has a square root in the first block
        start, carry = cast(Array, np.linalg.qr(start.T, mode="r")).T, sweeps.to_terminal(closed, target.E @ state)
    roots = sweeps.square_roots(closed, start, added)[0]
    T, X = (roots, roots) if len(start) == n else (roots[:, :n, :n], state @ roots)
    ends, feedback = target.E @ X[-1], K @ roots[:-1]
    landed = target.left @ ends
    feedback_cost = float(np.sum(problem.R @ feedback * feedback)) / 2
    cost = feedback_cost + float(np.sum(problem.R * policy.V)) / 2
    if uses(problem, "Q"):
        cost += float(np.sum(problem.Q @ X[:-1] * X[:-1])) / 2 + float(np.sum(problem.cross_weight @ feedback * X[:-1]))

    # A first-order estimate: each step's rounding, carried to the terminal time along the closed loop.
    sigma, weight = spreads(roots), np.abs(target.left @ carry)
    noise = times(np.abs(stages.B), spreads(noise_root)) + (0 if stages.W is None else spreads(added[1]))
    terms = times(np.abs(stages.A), sigma[:-1]) + times(np.abs(stages.B), times(np.abs(K), sigma[:-1])) + noise
    steps = norms(weight[1:] @ terms[..., None]).sum() * max(1.0, float(norms(landed)) / np.sqrt(n))
    # Factoring Sigma0, SigmaN, V and W perturbs the matrices themselves, and so counts squared.
    factored = np.square(weight[1:] @ noise[..., None]).sum() + np.square(times(weight[[0, -1]], sigma[[0, -1]])).sum()
    excess = landed @ landed.T - np.eye(len(landed))
    return Spread(T, X, ends, excess, feedback_cost, cost, EPS * float(steps + factored))


def _in_long_double(problem: Problem, policy: Policy, target: Equal, rough: Spread) -> Spread:
    """The excess again with x86's eleven further bits, at a fraction of flint's cost. Elsewhere, `rough` as it is.

    It sums what each step adds at the terminal time. The terms are those of `rough`'s estimate, which so carries over.
    """
    gain = EPS / float(np.finfo(np.longdouble).eps)
    if gain == 1 or problem.measurement_matrix is not None or problem.SigmaN is None:
        return rough

    def product(X: Array, Y: Array) -> Array:
        return cast(Array, np.dot(X, np.asfortranarray(Y, dtype=np.longdouble)))  # without BLAS, the layout matters

    def seen(rows: Array, covariance: Array) -> Array:
        return product(product(rows, covariance), rows.T)

    left, W = target.left.astype(np.longdouble), stages_of(problem).W
    rows, excess = left if problem.outputs is None else product(left, target.E), -seen(left, problem.SigmaN)
    for k in reversed(range(problem.N)):
        push = product(rows, problem.B[k])
        excess += seen(push, policy.V[k]) + (0 if W is None else seen(rows, W[k]))
        rows = product(rows, problem.A[k]) + product(push, policy.K[k])
    excess = lower(sym(excess + seen(rows, problem.Sigma0)))
    # The whitening is still float64's, and scales the excess by its own error.
    return replace(rough, excess=excess, rounding=rough.rounding * (1 / gain + float(norms(excess))))


def _precise_spread(problem: Problem, policy: Policy, rough: Spread, bits: int) -> Spread:
    (stages, K, state), V = joint(problem, policy.K, policy.filter_gains, bits), lift(policy.V, bits)
    Sigma = sweeps.covariances(stages.A + stages.B @ K, stages.Sigma0, stages.added(V))
    white, U = target_of(problem, bits).white @ state, K @ Sigma[:-1]
    feedback = (stages.R @ K * U).sum()
    cost = feedback + (stages.R * V).sum() + (stages.Q * Sigma[:-1]).sum()
    cost = cost if stages.S is None else cost + 2 * (stages.S.mT * U).sum()
    excess = lower(sym(white @ Sigma[-1] @ white.T) - np.eye(len(white)))
    outputs, ends = target_of(problem, bits).E @ state, rough.ends
    with suppress(np.linalg.LinAlgError):
        ends = ends if len(target_of(problem).pinned) else lower(cholesky(sym(outputs @ Sigma[-1] @ outputs.T)))
    return replace(
        rough, ends=ends, excess=excess, feedback_cost=float(lower(feedback)) / 2, quadratic_cost=float(lower(cost)) / 2
    )


def _described(problem: Problem, stages: Stages, E: Reals, mu: Reals, u: Reals, rounding: Array) -> Path:
    off = mu[:-1] if stages.reference is None else mu[:-1] - stages.reference
    effort = (times(stages.R, u) * u).sum()
    cost = effort + (times(stages.Q, off) * off).sum()
    cost = cost if stages.S is None else cost + 2 * (times(stages.S, u) * off).sum()
    miss = lower(E @ mu[-1] - problem.muN)
    return Path(lower(mu), lower(u), miss, float(lower(effort)) / 2, float(lower(cost)) / 2, rounding)


def _path(problem: Problem, stages: Stages, policy: Policy, carry: Array) -> Path:
    if not (has_means(problem) or policy.v.any()):
        return Path(np.zeros((problem.N + 1, problem.n)), policy.v, problem.muN, 0.0, 0.0, problem.muN)
    mu, u = sweeps.means(stages, policy.K, policy.v)
    size = np.abs(mu[:-1])
    inputs = times(np.abs(policy.K), size) + np.abs(policy.v)
    terms = times(np.abs(problem.A), size) + times(np.abs(problem.B), inputs) + np.abs(problem.drift)
    rounding = EPS * (times(np.abs(carry[1:]), terms).sum(axis=0) + np.abs(problem.muN))
    return _described(problem, stages, carry[-1], mu, u, rounding)


def _precise_path(problem: Problem, policy: Policy, bits: int) -> Path:
    stages = stages_of(problem, bits)
    mu, u = sweeps.means(stages, lift(policy.K, bits), lift(policy.v, bits))
    return _described(problem, stages, target_of(problem, bits).E, mu, u, np.zeros(len(problem.muN)))


def _leak(problem: Problem, metric: Array, carry: Array, inputs: Array) -> Array:
    """What the rounding of the largest of `inputs` would do to each output, had it fallen on any input at each step."""
    reach = spreads(carry[1:] @ problem.B @ np.linalg.inv(metric)).sum(axis=0)
    return cast(Array, ROUNDING * reach * float(norms(metric @ inputs).max()))


def _mean_rulers(
    problem: Problem, target: Equal, spread: Spread, path: Path, metric: Array, carry: Array
) -> list[Array]:
    """Rows that turn the mean's miss into relative errors.

    The first counts standard deviations of the target. That would let a loose bound excuse any miss, so the others
    hold each output to its own spread and the distance that it travels.
    """
    outputs = path.mu @ target.E.T
    rounding = ROUNDING * (np.abs(path.mu) @ np.abs(target.E).T).max(axis=0) + _leak(
        problem, metric, carry, path.u[..., None]
    )
    own = spreads(spread.ends) + np.abs(outputs - problem.muN).max(axis=0) + rounding / DEFAULT.landing
    return [target.left, np.diag(reciprocal(own))]


def _mean_error(rulers: list[Array], path: Path) -> float:
    return max(float(np.linalg.norm(rows @ path.miss)) for rows in rulers)


def _pinned_error(
    problem: Problem, policy: Policy, target: Equal, spread: Spread, metric: Array, carry: Array
) -> float:
    """The standard deviation left in a pinned direction, relative to the largest that its terms had on the way."""
    leak = _leak(problem, metric, carry, policy.K @ spread.T[:-1])
    peak = spreads(target.E @ spread.X).max(axis=0) + leak / DEFAULT.landing
    return float((spreads(target.pinned @ spread.ends) / (np.abs(target.pinned) @ peak + TINY)).max())
