"""Evidence that a policy is optimal, whoever computed it. Moments and a solver's hints go in; a Certificate comes out.

For any admissible F, π_F is optimal for its own landing, and a policy's excess over it is

    Σ_k ½ tr(H ΔK Σ ΔK') + ½ Δū'HΔū + (ε/2) Σ_i (λ_i − 1 − log λ_i),    λ = eig(HV/ε).

Every term is non-negative. F may come from anywhere: a poor one only makes the bound weak. A small gap is not enough,
since a large cost that no policy can avoid makes any gap look small. So the policy must also be near π_F, for an F
that is exactly complementary, and the means near the optimum of their own problem.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from ..model.policy import Multipliers, Policy
from ..model.posedness import has_free_input
from ..model.problem import Problem, has_means, stages_of, sweep_work
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics import sweeps
from ..numerics.arrays import Array
from ..numerics.linalg import norms, times
from ..numerics.wide import FLOAT_BITS, Reals, cholesky, inverse, lift, lower, precision
from .distance import noise_ruler
from .divergences import spread_divergence
from .filtering import filter_distance, joint, kalman
from .limits import Lagrangian, Reading
from .moments import Moments, propagate
from .scales import Scales, tracker
from .sensitivity import effect_of_miss, fitted_weights
from .targets import PINNING_BITS, target_of

# A certificate this far inside the default tolerances ends the search.
_GOOD_ENOUGH = 1e-2
# The response to F is a dense system of n(n+1)/2 unknowns; high precision costs N(n+m)³ slow multiplications.
_MAX_FITTED_STATES, _MAX_CORRECTED_STATES, _MAX_PRECISE_WORK, _BITS = 120, 40, 2e7, 256
# At ε = 0 the optimal F can lie on the edge of the admissible set, and rounding may put it outside.
_NUDGES = (0.0, 1e-13, 1e-11)
# Noise at ε = 0 is needed only if it supplies this share of the terminal variance, and costs at most this share of
# what F pays for variance. Both are ten times as lenient as the convention that the solvers follow.
_NEEDED_SHARE, _FREE_NOISE = 1e-2, 1e-7
# A curvature below this share of R's is too flat for a float64 F to say what the gain should be.
_FLAT = 1e-4


@dataclass(frozen=True)
class Evidence:
    """For one part of the problem: its duality gap, that gap on the part's own scale, and the relative distance to a
    policy that is optimal."""

    gap: float = np.inf
    relative_gap: float = np.inf
    distance: float = np.inf

    @property
    def doubt(self) -> float:
        """In default tolerances. NaN counts as infinite."""
        worst = float(np.max([self.relative_gap / DEFAULT.cost, self.distance / DEFAULT.policy]))
        return np.inf if np.isnan(worst) else worst


@dataclass(frozen=True)
class Certificate:
    """`H_root`'·`H_root` is the curvature of π_F. `is_global` is False where chance constraints leave it local."""

    spread: Evidence
    mean: Evidence
    gap: float
    H_root: Array | None
    is_global: bool


@dataclass(frozen=True)
class Case:
    """What is being certified."""

    problem: Problem
    policy: Policy
    moments: Moments
    scales: Scales
    tolerances: Tolerances


def gap_terms(case: Case, K: Array, v: Array, H_root: Array) -> Array:
    """The gap's gain, feedforward and noise terms against the gains K and offsets v at each step, shape (3, N)."""
    policy, moments, epsilon = case.policy, case.moments, case.problem.epsilon
    gains, noise = policy.K - K, H_root @ moments.noise_root
    shift = times(H_root, times(gains, moments.path.mu[:-1]) + (policy.v - v))
    spread = epsilon * spread_divergence(noise / np.sqrt(epsilon)) if epsilon else norms(noise) ** 2 / 2
    return np.array([norms(H_root @ gains @ moments.spread.T[:-1]) ** 2 / 2, np.square(shift).sum(axis=1) / 2, spread])


def certify(case: Case, readings: list[Reading], hint: Multipliers | None) -> Certificate:
    problem = case.problem
    ladder = (FLOAT_BITS, _BITS) if sweep_work(problem) <= _MAX_PRECISE_WORK else (FLOAT_BITS,)
    # A limit this near its bound binds: moving it there changes the policy by about as much.
    lagrangian = Lagrangian(readings, hint, case.tolerances.policy / 10)
    mean = _of_means(case, lagrangian, ladder)
    best, least_gap = _Trial(Evidence()), np.inf
    for trial in _trials(case, lagrangian, hint, ladder):
        least_gap = min(least_gap, trial.evidence.gap)
        best = min(best, trial, key=lambda found: (found.evidence.doubt, found.evidence.gap))
        if best.evidence.doubt <= _GOOD_ENOUGH:
            break
    # Slackness in a constraint is cost that the means and the spread lose together.
    slackness = lagrangian.gap + best.wall_gap
    shared = slackness / case.scales.cost
    spread = replace(best.evidence, relative_gap=best.evidence.relative_gap + shared)
    gap = (best.evidence.gap if lagrangian.prices else least_gap) + mean.gap + slackness
    return Certificate(spread, mean, np.inf if np.isnan(gap) else gap, best.H_root, best.is_global)


def _of_means(case: Case, lagrangian: Lagrangian, ladder: tuple[int, ...]) -> Evidence:
    """The means' problem is quadratic, so one Newton step from the policy's own path reaches its optimum."""
    problem, policy = case.problem, case.policy
    if not (has_means(problem) or policy.v.any()):
        return Evidence(0.0, 0.0, 0.0)
    found = Evidence()
    for bits in ladder:
        with precision(bits), suppress(LinAlgError):
            own, K = tracker(problem, bits), lift(policy.K, bits)
            mu, u = sweeps.means(own.stages, K, lift(policy.v, bits))
            states, inputs, saved = own.step(mu, u, lagrangian.pull(own.stages, bits))
            shift = np.linalg.norm(times(case.moments.metric, lower(inputs - times(K, states[:-1]))), axis=1)
            gap = float(np.square(lower(saved)).sum()) / 2
            found = Evidence(gap, gap / case.scales.mean_cost, float((shift / case.scales.mean).max()))
        if found.doubt <= _GOOD_ENOUGH:
            break
    return found


@dataclass(frozen=True)
class _Trial:
    evidence: Evidence
    H_root: Array | None = None
    wall_gap: float = 0.0
    is_global: bool = True


def _trials(case: Case, lagrangian: Lagrangian, hint: Multipliers | None, ladder: tuple[int, ...]) -> Iterator[_Trial]:
    for bits in ladder:
        if bits > FLOAT_BITS:
            case = replace(case, moments=propagate(case.problem, case.policy, case.tolerances.landing, exactly=True))
        found: list[_Trial] = []
        with precision(bits), suppress(LinAlgError):
            for trial in _Search(case, lagrangian, bits).trials(hint):
                found.append(trial)
                if trial.evidence.doubt <= _GOOD_ENOUGH:
                    break
        yield from found


class _Search:
    """Tries weights F in one arithmetic."""

    def __init__(self, case: Case, lagrangian: Lagrangian, bits: int) -> None:
        self.case, self.lagrangian, self.bits = case, lagrangian, bits
        self.target, self.plain = target_of(case.problem, bits), stages_of(case.problem, bits)
        self.stages, self.extra = lagrangian.weighted(self.plain, bits)
        self.binding = self.target.binding(case.moments.spread.excess, case.tolerances.landing)

    def trials(self, hint: Multipliers | None) -> Iterator[_Trial]:
        for weight in self._weights(hint):
            exact = self.target.complementary(weight, self.binding)
            yield from self._nudged(exact, True)
            if exact is not weight:  # it certifies nothing, but may give the better bound on the cost
                yield from self._nudged(weight, False)

    def _weights(self, hint: Multipliers | None) -> Iterator[Reals]:
        case, target, size = self.case, self.target, len(self.target.white)
        if hint and hint.terminal is not None:
            yield target.L.T @ lift(hint.terminal, self.bits) @ target.L
        yield from (
            lift(F, self.bits) for F in target.natural_weights(case.moments.spread.ends) if np.isfinite(F).all()
        )
        if self.binding.size and size <= _MAX_FITTED_STATES:
            yield from self._fitted(self.binding)
        # Always admissible, so that even a poor policy gets a finite bound.
        yield lift(np.zeros((size, size)), self.bits)
        if self.binding.shape[1] < size <= _MAX_FITTED_STATES:
            yield from self._fitted(np.eye(size))

    def _fitted(self, axes: Array) -> Iterator[Reals]:
        case = self.case
        with suppress(LinAlgError):
            yield from fitted_weights(
                case.problem, case.policy, case.moments, self.stages, self.target, self.extra, axes
            )

    def _nudged(self, F: Reals, complementary: bool) -> Iterator[_Trial]:
        size = np.abs(lower(F)).max(initial=0.0)
        for nudge in _NUDGES[: 1 if self.case.problem.epsilon else None]:
            try:
                trial = self._against(F + nudge * size * np.eye(len(F)), complementary)
            except (LinAlgError, ValueError):
                continue
            yield trial
            return

    def _against(self, F: Reals, complementary: bool) -> _Trial:
        case, spread = self.case, self.case.moments.spread
        K, H = sweeps.lqr(self.stages, self.target.terminal_weight(F) + self.extra)
        H_root = lower(cholesky(H)).mT
        on_gains, _, on_noise = gap_terms(case, lower(K), case.policy.v, H_root).sum(axis=1)
        at_end, mismatch = self.target.gap(F, spread.excess, spread.ends)
        gap = float((np.sqrt(on_gains) + np.sqrt(self._filter_gap(lower(K), H_root))) ** 2 + on_noise + at_end)
        if not complementary:
            return _Trial(Evidence(gap), H_root)
        if len(self.target.pinned) and not case.problem.epsilon:
            # The gap needs a finite price on the pinned directions. The distance is to the limit.
            K = sweeps.lqr(self.stages, self.target.terminal_weight(F, PINNING_BITS) + self.extra)[0]
        wall_gap, off = self._tangency(K, H)
        # A soft target's mismatch is a miss of the covariance that F asks for, and is held to the landing's standard.
        mismatch *= DEFAULT.policy / DEFAULT.landing / 10
        distance = float(np.max([self._distance(lower(K), H_root, lower(F)), mismatch, off]))
        return _Trial(Evidence(gap, gap / case.scales.spread_cost, distance), H_root, wall_gap, self._is_global(F))

    def _filter_gap(self, K: Array, H_root: Array) -> float:
        """What π_F would lose by acting on the policy's estimate in place of Kalman's."""
        problem, spread = self.case.problem, self.case.moments.spread
        if problem.measurement_matrix is None:
            return 0.0
        error = spread.X[:-1] - np.pad(spread.T[:-1], ((0, 0), (0, 0), (0, problem.n)))
        pulled = H_root @ K
        return max(0.0, float(np.sum(pulled @ (error @ error.mT - kalman(problem).errors) * pulled))) / 2

    def _distance(self, K: Array, H_root: Array, F: Array) -> float:
        """To π_F, and from there to the policy that lands exactly."""
        case = self.case
        problem, policy, moments, scales = case.problem, case.policy, case.moments, case.scales
        change, H_root_inv = (policy.K - K) @ moments.spread.T[:-1], np.linalg.inv(H_root)
        ruler, gains = noise_ruler(problem, policy.V, moments, scales), norms(moments.metric @ change)
        filters = filter_distance(problem, policy.filter_gains, None).max()
        if not problem.epsilon and self._noise_is_needed(H_root, F):
            # H is singular to rounding here, so F leaves the gains open along its null space. The landing fixes them.
            H, R = H_root.mT @ H_root, moments.metric.mT @ moments.metric
            fixed = norms(moments.metric @ np.linalg.solve(H + _FLAT * R, H @ change))
            return float(np.max([(fixed / scales.feedback).max(), filters]))
        noise = norms(ruler @ (policy.V - problem.epsilon * H_root_inv @ H_root_inv.mT) @ ruler.mT)
        if self.target.hard and not self.lagrangian.prices and 0 < self.binding.shape[1] <= _MAX_CORRECTED_STATES:
            moved, widened = effect_of_miss(problem, moments, self.binding, H_root_inv)
            gains, noise = gains + norms(moments.metric @ moved), noise + norms(ruler @ widened @ ruler.mT)
        return float(np.max([(gains / scales.feedback).max(), noise.max(), filters]))

    def _noise_is_needed(self, H_root: Array, F: Array) -> bool:
        problem, moments = self.case.problem, self.case.moments
        if not (moments.noise_root.any() and len(F)):
            return False
        ends = np.linalg.pinv(moments.target.left @ moments.spread.ends)
        pushes = ends @ moments.target.left @ moments.carry[1:] @ problem.B @ moments.noise_root
        share = np.linalg.norm((pushes @ pushes.mT).sum(axis=0), 2)
        level = (norms(H_root @ moments.noise_root) ** 2).max() / problem.m
        is_free = level <= -_FREE_NOISE * np.linalg.eigvalsh(F)[0] or has_free_input(stages_of(problem))
        return bool(is_free and share >= _NEEDED_SHARE)

    def _tangency(self, K: Reals, H: Reals) -> tuple[float, float]:
        """The walls' σ are those of π_F. The policy's own would make any σ near zero look like a corner."""
        if not self.lagrangian.walls:
            return 0.0, 0.0
        problem, policy = self.case.problem, self.case.policy
        stands_in = not problem.epsilon and policy.V.any()
        V = lift(policy.V, self.bits) if stands_in else inverse(H) * problem.epsilon
        K = lift(policy.K, self.bits) if stands_in else K
        stages, gains, state = joint(problem, K, None, self.bits)
        Sigma = sweeps.covariances(stages.A + stages.B @ gains, stages.Sigma0, stages.added(V))
        return self.lagrangian.tangency(state @ Sigma @ state.T, gains @ Sigma[:-1] @ gains.mT + V)

    def _is_global(self, F: Reals) -> bool:
        """Without the walls' weights the Lagrangian must still be convex in the responses to each noise."""
        if not self.lagrangian.walls:
            return True
        stages, extra = self.lagrangian.weighted(self.plain, self.bits, walls=False)
        try:
            sweeps.lqr(stages, self.target.terminal_weight(F) + extra)
        except LinAlgError:
            return False
        return True
