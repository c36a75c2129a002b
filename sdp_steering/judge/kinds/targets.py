"""Each kind of target: how a policy misses it or pays for it, and which terminal weights F can certify it.

F and the terminal covariance are whitened, so that SigmaN = I on its range.
A new kind is a class and a line in `_KINDS`.
"""

from functools import lru_cache

import numpy as np

from ...model import DEFAULT, Problem, SolverFailed
from ...numerics import (
    FLOAT_BITS,
    ROUNDING,
    TINY,
    Array,
    Reals,
    cholesky,
    eigenvalues,
    independent_rows,
    inverse,
    lift,
    lower,
    reciprocal,
    solve,
    sym,
)
from ..facts.divergences import covariance_divergence
from ..facts.plant import late_reach, plant_of
from .cones import complementarity, congruent, semidefinite_off
from .hessian import Changes, HessianTerm

# A pinned direction is weighed this many times above the effort that moves it. The certificate's policy is then off by
# about its inverse, and a rounding error in the judged gains adds this times its square to the gap.
_PINNING = DEFAULT.policy**-2


class Target:
    """x_N ~ N(muN, SigmaN) exactly, and the base of the other kinds."""

    hard = True
    may_be_slack = False

    def __init__(self, problem: Problem, bits: int) -> None:
        self.problem = problem
        self.bits = bits
        self.weight = problem.weight or 0.0  # of a soft target
        self.E = lift(np.eye(problem.n) if problem.outputs is None else problem.outputs, bits)
        self.L, self.left, self.pinned = self._axes()
        self.white = self.left @ self.E

    def _axes(self) -> tuple[Reals, Reals, Reals]:
        """SigmaN = LL' with left·L = I, and the directions in which SigmaN has no variance."""
        assert self.problem.SigmaN is not None
        kept = independent_rows(self.problem.SigmaN)
        S = lift(self.problem.SigmaN, self.bits)
        identity = lift(np.eye(len(self.E)), self.bits)
        if len(kept) == len(S):
            L = cholesky(S)
            return L, inverse(L), identity[:0]
        left = inverse(cholesky(S[np.ix_(kept, kept)])) @ identity[kept] if len(kept) else identity[:0]
        L = S @ left.T
        return L, left, np.delete(identity - L @ left, kept, axis=0)

    def landing_error(self, excess: Array) -> float:
        """A soft target cannot be missed, and a bound only by an excess."""
        values = eigenvalues(excess) if self.hard else np.zeros(0)
        return float((values if self.may_be_slack else np.abs(values)).max(initial=0.0))

    def mean_weight(self) -> Reals | None:
        """P in the mean's terminal cost ½(μ − muN)'P(μ − muN), or None if the mean must land."""
        return None

    def mean_cost(self, residual: Array) -> float:
        weight = self.mean_weight()
        return 0.0 if weight is None else float(residual @ weight @ residual) / 2

    def spread_cost(self, ends: Array) -> float:
        """The terminal cost of a covariance of the outputs, given by its root."""
        return 0.0

    def fixed_weight(self) -> Reals | None:
        """The part of the terminal weight on the outputs that no multiplier sets."""
        if self.problem.epsilon or not len(self.pinned):
            return None
        reach = late_reach(plant_of(self.problem), lower(self.pinned @ self.E))
        if reach.any() and self.bits == FLOAT_BITS:
            raise np.linalg.LinAlgError("a pinned direction needs high precision")
        return self.pinned.T * (_PINNING * reciprocal(reach)) @ self.pinned

    def terminal_weight(self, F: Reals, in_the_limit: bool = False) -> Reals:
        """The whole weight on the state. `in_the_limit` raises that of a pinned direction until no bias is left."""
        weight = self.white.T @ F @ self.white
        fixed = self.fixed_weight()
        if fixed is None:
            return sym(weight)
        return sym(weight + self.E.T @ (fixed * 2.0**FLOAT_BITS if self.hard and in_the_limit else fixed) @ self.E)

    def natural_weights(self, ends: Array) -> list[Array]:
        """Weights that follow from where the policy ends, with no solver and no fit."""
        return []

    def binding(self, excess: Array, tolerance: float) -> Array:
        """Orthonormal axes along which the target prescribes the covariance."""
        return np.eye(len(excess))

    def complementary(self, F: Reals, excess: Array, tolerance: float) -> Reals:
        """The nearest weight that could be the multiplier of a policy that ends with this excess."""
        return F

    def gap(self, F: Reals, excess: Array, ends: Array) -> tuple[float, float]:
        """The target's term in the duality gap, and how far the policy ends from where F would be optimal."""
        return 0.0, 0.0

    def is_convex(self, F: Reals) -> bool:
        """Whether this weight is a convex cost on the terminal state."""
        values = eigenvalues(lower(F))
        return bool(values.min(initial=0.0) >= -ROUNDING * values.max(initial=0.0) * self.may_be_slack)

    def hessian_term(self, changes: Changes, excess: Array, ends: Array, tolerance: float) -> HessianTerm:
        """What it does to the curvature of the Lagrangian. `changes` are of the whitened end, as one step."""
        axes = self.binding(excess, tolerance)
        return HessianTerm(held=[changes.mean, congruent(axes.T, changes.covariance)] * self.hard)

    def residual(self, F: Reals, Sigma: Reals) -> Reals:
        """The optimality condition that ties F to the whitened terminal covariance, on a scale of 1."""
        return Sigma - np.eye(len(F))

    def wrong_sign(self, F: Reals, Sigma: Reals) -> float:
        """How far a zero of `residual` is outside the cones that an optimum is in."""
        return 0.0


class AtMost(Target):
    may_be_slack = True
    residual = staticmethod(complementarity)
    complementary = staticmethod(semidefinite_off)

    def wrong_sign(self, F: Reals, Sigma: Reals) -> float:
        weight = lower(F)
        negative = -eigenvalues(weight)[0] / (np.abs(weight).max() + TINY)
        return float(max(negative, eigenvalues(lower(Sigma - np.eye(len(F))))[-1]))

    def binding(self, excess: Array, tolerance: float) -> Array:
        values, axes = np.linalg.eigh(excess)
        binds = values >= -tolerance
        return np.eye(len(excess)) if binds.all() else axes[:, binds]

    def gap(self, F: Reals, excess: Array, ends: Array) -> tuple[float, float]:
        # Complementary slackness, and the most that a negative part of F could overstate the bound.
        weight = lower(F)
        return float(abs(np.sum(weight * excess)) - np.minimum(eigenvalues(weight), 0).sum()) / 2, 0.0


class Free(Target):
    hard = False

    def _axes(self) -> tuple[Reals, Reals, Reals]:
        nothing = self.E[:0] @ self.E.T
        return nothing.T, nothing, nothing

    def mean_weight(self) -> Reals:
        QN = self.problem.QN
        return lift(np.zeros((len(self.E),) * 2) if QN is None else QN, self.bits)

    fixed_weight = mean_weight  # the covariance pays the same QN

    def spread_cost(self, ends: Array) -> float:
        return float(np.sum(self.mean_weight() @ ends * ends)) / 2


class _Soft(Target):
    """A cost whose gradient F says where the covariance should end."""

    hard = False

    def _asked(self, F: Reals) -> Reals:
        """The T for which TΣT' = I where F is the gradient at Σ. Raises LinAlgError if F is none."""
        raise NotImplementedError

    def _asked_root(self, F: Reals, ends: Array) -> tuple[Array, float]:
        """A root of TΣT', and how far that is from I."""
        factor = lower(self._asked(F) @ self.left) @ ends
        return factor, float(np.abs(np.linalg.svdvals(factor) ** 2 - 1).max(initial=0.0))

    def residual(self, F: Reals, Sigma: Reals) -> Reals:
        T = self._asked(F)
        return T @ Sigma @ T.T - np.eye(len(F))


def _principal_axes(left: Reals, ends: Array) -> tuple[Array, Array]:
    """The axes of the covariance of `left`·outputs, and its standard deviations along them."""
    return np.linalg.svd(lower(left) @ ends, full_matrices=False)[:2]


class Divergence(_Soft):
    """weight·KL. Its gradient is F = weight·(I − Σ⁻¹)."""

    def mean_weight(self) -> Reals:
        return self.left.T @ self.left * self.weight

    def spread_cost(self, ends: Array) -> float:
        return self.weight * float(covariance_divergence(self.left @ ends))

    def natural_weights(self, ends: Array) -> list[Array]:
        axes, values = _principal_axes(self.left, ends)
        return [self.weight * (axes * (1 - values**-2.0)) @ axes.T]

    def _asked(self, F: Reals) -> Reals:
        return cholesky(np.eye(len(F)) - F / self.weight).T

    def gap(self, F: Reals, excess: Array, ends: Array) -> tuple[float, float]:
        factor, mismatch = self._asked_root(F, ends)
        return self.weight * float(covariance_divergence(factor)), mismatch

    def hessian_term(self, changes: Changes, excess: Array, ends: Array, tolerance: float) -> HessianTerm:
        axes, values = _principal_axes(self.left, ends)
        return HessianTerm(up=[np.sqrt(self.weight / 2) * congruent((axes / values).T, changes.covariance)])


def _bures(X: Array, Y: Array) -> float:
    """W₂² between N(0, XX') and N(0, YY'), as the least ‖X − YO‖² over rotations O, which does not cancel."""
    width = max(X.shape[1], Y.shape[1])
    X, Y = (np.pad(Z, ((0, 0), (0, width - Z.shape[1]))) for Z in (X, Y))
    U, _, Vt = np.linalg.svd(Y.T @ X)
    return float(np.square(X - Y @ U @ Vt).sum())


class Wasserstein(_Soft):
    """weight·W₂². With G = L'L its gradient is F = 2·weight·(G − M), where MΣM = G²."""

    def _axes(self) -> tuple[Reals, Reals, Reals]:
        L, left, pinned = super()._axes()
        self.G = L.T @ L
        # W₂ is Euclidean, so the range of SigmaN is split from the rest at a right angle.
        return L, solve(self.G, L.T) if len(pinned) else left, pinned[:0]

    def mean_weight(self) -> Reals:
        return lift(2 * self.weight * np.eye(len(self.E)), self.bits)

    def fixed_weight(self) -> Reals | None:
        if len(self.left) == len(self.E):
            return None
        return sym(np.eye(len(self.E)) - self.L @ self.left) * (2 * self.weight)

    def spread_cost(self, ends: Array) -> float:
        return self.weight * _bures(ends, self.L)

    def natural_weights(self, ends: Array) -> list[Array]:
        G = lower(self.G)
        axes, values = _principal_axes(self.L.T, ends)
        return [2 * self.weight * (G - G @ (axes / values) @ axes.T @ G)]

    def _root_of_M(self, F: Reals) -> Reals:
        return cholesky(self.G - F / (2 * self.weight))

    def _asked(self, F: Reals) -> Reals:
        C = self._root_of_M(F)
        return solve(self.G, C @ C.T)

    def gap(self, F: Reals, excess: Array, ends: Array) -> tuple[float, float]:
        C = self._root_of_M(F)
        term = _bures(lower(C.T @ self.left) @ ends, lower(inverse(C) @ self.G))
        return self.weight * term, self._asked_root(F, ends)[1]

    def hessian_term(self, changes: Changes, excess: Array, ends: Array, tolerance: float) -> HessianTerm:
        """The cost holds −2·tr √X for X = GΣG, whose eigenvalues are the squares of `values`."""
        axes, values = _principal_axes(self.L.T, ends)
        curvature = self.weight * reciprocal(np.outer(values, values) * np.add.outer(values, values))
        return HessianTerm(up=[np.sqrt(curvature)[..., None] * congruent(axes.T @ self.G, changes.covariance)])


_KINDS = {"equal": Target, "at-most": AtMost, "free": Free, "kl": Divergence, "wasserstein": Wasserstein}


def _target(problem: Problem, bits: int) -> Target:
    if problem.terminal not in _KINDS:
        raise SolverFailed(f'the judge does not know the target "{problem.terminal}"')
    return _KINDS[problem.terminal](problem, bits)


_cached_target = lru_cache(maxsize=2)(_target)


def target_of(problem: Problem, bits: int = FLOAT_BITS) -> Target:
    return (_cached_target if bits == FLOAT_BITS else _target)(problem, bits)
