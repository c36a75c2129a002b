"""Each kind of target, as the SDP sees it: one linear equation in the changes of Σ_N and of its multiplier F.

Both are whitened, so that SigmaN = I on its range. S is the kind's own cone variable, or empty if it has none. A new
kind is a class here and a line in `KINDS`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model import Problem, output_matrix, targets
from ...numerics import (
    EPS,
    Array,
    Pairs,
    Reals,
    cholesky,
    eigenvalues,
    inverse,
    lift,
    lower,
    pack,
    solve,
    sym,
    whitening,
)

# A soft target this many times as stiff as the path's level acts like a hard one.
_STIFF = 4.0
# The barrier can go once it is below this share of what makes each axis of a bound active or slack.
_DECIDED = 1e-6


class Equation(NamedTuple):
    """on_Sigma·ΔΣ + on_F·ΔF = right, with `right` packed. None is the identity for Σ, and zero for F.

    `residual` is how far the point is from meeting it, relatively. `cone_step` gives ΔS from ΔΣ and ΔF.
    """

    on_Sigma: Pairs | None
    on_F: Pairs | None
    right: Array
    residual: Array
    cone_step: Callable[[Array, Reals], Reals]


def _turned(U: Array, X: Reals) -> Array:
    return U.T @ lower(X) @ U


def fall(X: Reals, step: Reals) -> float:
    """The inverse of the step length at which X ≻ 0 becomes singular."""
    if not len(X):
        return 0.0
    L = cholesky(X)
    return -float(eigenvalues(lower(solve(L, solve(L, step).mT)))[0])


class Equal:
    """x_N ~ N(muN, SigmaN) exactly, and the base of the other kinds. `white`·x_N has `size` rows."""

    # Whether Σ_N must fill the target, whether F = 0 is worth trying first, and whether F is in a cone.
    must_fill, may_be_slack, has_signed_weight = True, False, False
    is_hard = True
    # P in the mean's terminal cost ½(μ − muN)'P(μ − muN), or None if the mean must land.
    mean_weight: Reals | None = None
    # The part of the terminal weight on the outputs that no multiplier sets.
    fixed_weight: Reals | None = None

    def __init__(self, problem: Problem, bits: int) -> None:
        self.problem, self.bits = problem, bits
        self.E = lift(output_matrix(problem), bits)
        self.L, self.left, self.pinned = self._axes()
        self.white = self.left @ self.E
        self.size = len(self.left)
        self.identity = np.eye(self.size)
        self._set_weights()

    def _axes(self) -> targets.Axes:
        assert self.problem.SigmaN is not None
        return targets.axes(self.problem.SigmaN, self.bits)

    def _set_weights(self) -> None:
        """Those of the kind's own cost, if it has one."""

    def terminal_weight(self, F: Reals) -> Reals:
        weight = self.white.T @ F @ self.white
        return sym(weight if self.fixed_weight is None else weight + self.E.T @ self.fixed_weight @ self.E)

    def on_outputs(self, F: Array) -> Array:
        """The multiplier in the problem's own units."""
        return sym(self.left.T @ F @ self.left)

    def cost(self, Sigma: Array) -> float:
        """Of the whitened Σ_N, less a constant and the cost of `fixed_weight`."""
        return 0.0

    def first_cone(self, level: float) -> Array:
        """S where the path starts, at F = level·I."""
        return np.eye(0)

    def is_stiffened(self, barrier: float) -> bool:
        """Whether the equation at this point of the path differs from that at its end."""
        return False

    def equation(self, Sigma: Reals, F: Reals, S: Reals, barrier: float, U: Array) -> Equation:
        """In the orthonormal axes U."""
        residual = _turned(U, self.identity - Sigma)
        return Equation(None, None, pack(residual), residual, lambda *_: S)

    def has_converged(self, F: Array, S: Array, barrier: float, scale: float) -> bool:
        """Whether the target's barrier can go. `scale` is a weight that changes the policy appreciably."""
        return not self.is_stiffened(barrier)


class AtMost(Equal):
    """Σ_N + S = I and SF + FS = 0. On the way, the Newton system adds the barrier to the second."""

    must_fill, may_be_slack, has_signed_weight = False, True, True

    def first_cone(self, level: float) -> Array:
        return self.identity

    def equation(self, Sigma: Reals, F: Reals, S: Reals, barrier: float, U: Array) -> Equation:
        on_F, on_Sigma = (Pairs(_turned(U, X)[None], self.identity[None]) for X in (S, -F))
        slack = self.identity - Sigma
        right = pack(-_turned(U, 2 * sym(slack @ F)))
        return Equation(on_Sigma, on_F, right, _turned(U, slack - S), lambda change, _: slack - S - change)

    def has_converged(self, F: Array, S: Array, barrier: float, scale: float) -> bool:
        return bool(barrier < _DECIDED * eigenvalues(F + S * scale)[0])


class Free(Equal):
    may_be_slack, is_hard = True, False

    def _axes(self) -> targets.Axes:
        nothing = self.E[:0] @ self.E.T
        return targets.Axes(nothing.T, nothing, nothing)

    def _set_weights(self) -> None:
        QN = self.problem.QN
        self.mean_weight = self.fixed_weight = lift(np.zeros((len(self.E),) * 2) if QN is None else QN, self.bits)


class _Soft(Equal):
    """S = rest − DFD/stiffness is the multiplier of the target's own cone, and fixes the covariance that F asks for.

    D is I at the end of the path. Before that it stiffens the soft axes, so that the guess starts near the path.
    """

    is_hard = False
    rest: Reals
    stiffness: float

    def _asked(self, S_inv: Reals, D: Array, D_inv: Array) -> tuple[Reals, Reals]:
        """That covariance T, and Z in dT = −2 sym(DZ·dS·D⁻¹T)."""
        raise NotImplementedError

    @cached_property
    def _stiffnesses(self) -> tuple[Array, Array]:
        values, axes = np.linalg.eigh(lower(self.rest) * self.stiffness)
        return np.maximum(values, EPS * values.max(initial=0.0)), axes

    def is_stiffened(self, barrier: float) -> bool:
        return bool((self._stiffnesses[0] < _STIFF * barrier).any())

    def _stiffening(self, barrier: float) -> tuple[Array, Array]:
        """D and its inverse."""
        if not self.is_stiffened(barrier):
            return self.identity, self.identity
        values, axes = self._stiffnesses
        roots = np.sqrt(np.minimum(values / (_STIFF * barrier), 1.0))
        return axes * roots @ axes.T, axes / roots @ axes.T

    def first_cone(self, level: float) -> Array:
        D, _ = self._stiffening(level)
        return lower(self.rest) - level / self.stiffness * D @ D

    def equation(self, Sigma: Reals, F: Reals, S: Reals, barrier: float, U: Array) -> Equation:
        D, D_inv = self._stiffening(barrier)

        def drift(F: Reals) -> Reals:
            return self.rest - sym(D @ F @ D) / self.stiffness - S

        asked, Z = self._asked(inverse(S), D, D_inv)
        right = pack(_turned(U, asked - Sigma - 2 * sym(D @ Z @ drift(F) @ D_inv @ Sigma)))
        on_F = Pairs(_turned(U, D @ Z @ D)[None] / -self.stiffness, _turned(U, Sigma)[None])
        white = whitening(sym(_turned(U, asked)))
        return Equation(None, on_F, right, white @ _turned(U, asked - Sigma) @ white.T, lambda _, step: drift(F + step))


class Divergence(_Soft):
    """weight·KL is a linear term and a log det: SΣ_N = I."""

    def _set_weights(self) -> None:
        self.rest = lift(self.identity, self.bits)
        self.stiffness = self.problem.weight or 0.0
        self.mean_weight = self.left.T @ self.left * self.stiffness

    def _asked(self, S_inv: Reals, D: Array, D_inv: Array) -> tuple[Reals, Reals]:
        return S_inv, S_inv / 2

    def cost(self, Sigma: Array) -> float:
        return float(self.stiffness * (np.trace(Sigma) - np.linalg.slogdet(Sigma)[1]) / 2)


class Wasserstein(_Soft):
    """weight·W₂² is linear in a coupling of x_N with the target, whose cone gives SΣ_N S = (L'L)²."""

    def _axes(self) -> targets.Axes:
        L, left, pinned = super()._axes()
        return targets.Axes(L, solve(L.T @ L, L.T) if len(pinned) else left, pinned[:0])

    def _set_weights(self) -> None:
        self.rest = self.L.T @ self.L
        self.stiffness = 2 * (self.problem.weight or 0.0)
        identity = np.eye(len(self.E))
        self.mean_weight = lift(self.stiffness * identity, self.bits)
        if self.size < len(self.E):  # off the range of SigmaN, all variance is distance
            self.fixed_weight = self.mean_weight @ (identity - self.L @ self.left)

    def _asked(self, S_inv: Reals, D: Array, D_inv: Array) -> tuple[Reals, Reals]:
        stretch = D @ S_inv @ self.rest @ D_inv
        return stretch @ stretch.T, S_inv

    def cost(self, Sigma: Array) -> float:
        coupling = np.sqrt(np.abs(eigenvalues(self.rest @ Sigma @ self.rest))).sum()
        return float(self.stiffness * (np.vdot(self.rest, Sigma) / 2 - coupling))


KINDS: dict[str, type[Equal]] = {
    "equal": Equal,
    "at-most": AtMost,
    "free": Free,
    "kl": Divergence,
    "wasserstein": Wasserstein,
}


def target_of(problem: Problem, bits: int) -> Equal:
    return KINDS[problem.terminal](problem, bits)
