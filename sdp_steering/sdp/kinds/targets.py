"""Each kind of target, as the SDP sees it: one linear equation in the changes of Σ_N and of its multiplier F.

Both are whitened, so that SigmaN = I on its range. S is the kind's own cone variable, if it has one. A new kind is a
class here and a line in `KINDS`.
"""

from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from ...model import targets
from ...model.problem import Problem
from ...model.views import output_matrix
from ...numerics.arrays import EPS, Array
from ...numerics.linalg import Pairs, eigenvalues, pack, sym, whitening
from ...numerics.wide import Reals, inverse, lift, lower, solve

# A soft target this many times as stiff as the path's level acts like a hard one.
_STIFF = 4.0
# The barrier can go once it is below this share of what makes each axis of a bound active or slack.
_SETTLED = 1e-6


class Equation(NamedTuple):
    """on_Sigma·ΔΣ + on_F·ΔF = right, with `right` packed. None is the identity for Σ, and zero for F.

    `residual` is how far the point is from meeting it, relatively.
    """

    on_Sigma: Pairs | None
    on_F: Pairs | None
    right: Array
    residual: Array


def _turned(U: Array, X: Reals) -> Array:
    return U.T @ lower(X) @ U


class Equal:
    """x_N ~ N(muN, SigmaN) exactly, and the base of the other kinds."""

    # Whether Σ_N must fill the target, whether F = 0 is worth trying first, and whether F is in a cone.
    must_fill, may_be_slack, has_signed_weight = True, False, False
    is_hard = True

    def __init__(self, problem: Problem, bits: int) -> None:
        self.problem, self.bits = problem, bits
        self.E = lift(output_matrix(problem), bits)
        self.L, self.left, self.pinned = self._axes()
        self.white = self.left @ self.E

    def _axes(self) -> targets.Axes:
        assert self.problem.SigmaN is not None
        return targets.axes(self.problem.SigmaN, self.bits)

    def fixed_weight(self) -> Reals | None:
        """The part of the terminal weight on the outputs that no multiplier sets."""
        return None

    def mean_weight(self) -> Reals | None:
        """P in the mean's terminal cost ½(μ − muN)'P(μ − muN), or None if the mean must land."""
        return None

    def terminal_weight(self, F: Reals) -> Reals:
        weight, fixed = self.white.T @ F @ self.white, self.fixed_weight()
        return sym(weight if fixed is None else weight + self.E.T @ fixed @ self.E)

    def cost(self, Sigma: Array) -> float:
        """Of the whitened Σ_N, less a constant and the part that `fixed_weight` prices."""
        return 0.0

    def first_cone(self, level: float) -> Array | None:
        """S where the path starts, at F = level·I."""
        return None

    def is_stiffened(self, barrier: float) -> bool:
        """Whether the equation's matrices at this point of the path differ from those at its end."""
        return False

    def equation(self, Sigma: Reals, F: Reals, S: Reals | None, barrier: float, U: Array) -> Equation:
        """In the orthonormal axes U."""
        residual = _turned(U, np.eye(len(Sigma)) - Sigma)
        return Equation(None, None, pack(residual), residual)

    def cone_step(self, Sigma: Reals, F: Reals, S: Reals, barrier: float, change: Array, F_step: Reals) -> Reals:
        """ΔS, given the changes of Σ_N and F."""
        raise NotImplementedError

    def is_settled(self, F: Array, S: Array, barrier: float, scale: float) -> bool:
        """Whether the target's barrier can go. `scale` is a weight that changes the policy appreciably."""
        return True


class AtMost(Equal):
    """Σ_N + S = I and SF + FS = 2·barrier·I."""

    must_fill, may_be_slack, has_signed_weight = False, True, True

    def first_cone(self, level: float) -> Array:
        return np.eye(len(self.white))

    def equation(self, Sigma: Reals, F: Reals, S: Reals | None, barrier: float, U: Array) -> Equation:
        assert S is not None
        identity = np.eye(len(S))
        on_F, on_Sigma = (Pairs(_turned(U, X)[None], identity[None]) for X in (S, -F))
        right = 2 * barrier * identity - _turned(U, 2 * sym((identity - Sigma) @ F))
        return Equation(on_Sigma, on_F, pack(right), _turned(U, identity - Sigma - S))

    def cone_step(self, Sigma: Reals, F: Reals, S: Reals, barrier: float, change: Array, F_step: Reals) -> Reals:
        return np.eye(len(S)) - Sigma - S - change

    def is_settled(self, F: Array, S: Array, barrier: float, scale: float) -> bool:
        return bool(barrier < _SETTLED * eigenvalues(F + S * scale)[0])


class Free(Equal):
    may_be_slack, is_hard = True, False

    def _axes(self) -> targets.Axes:
        nothing = self.E[:0] @ self.E.T
        return targets.Axes(nothing.T, nothing, nothing)

    def mean_weight(self) -> Reals:
        QN = self.problem.QN
        return lift(np.zeros((len(self.E),) * 2) if QN is None else QN, self.bits)

    def fixed_weight(self) -> Reals | None:
        return self.mean_weight()


class _Soft(Equal):
    """S = rest − DFD/stiffness is the multiplier of the target's own cone, and fixes the covariance that F asks for.

    D is I at the end of the path. Before that it stiffens the soft axes, so that the guess starts near the path.
    """

    is_hard = False

    def _rest(self) -> Reals:
        raise NotImplementedError

    def _stiffness(self) -> float:
        raise NotImplementedError

    def _asked(self, S_inv: Reals, D: Array, D_inv: Array) -> tuple[Reals, Reals]:
        """That covariance T, and Z in dT = −2 sym(DZ·dS·D⁻¹T)."""
        raise NotImplementedError

    @cached_property
    def _stiffnesses(self) -> tuple[Array, Array]:
        values, axes = np.linalg.eigh(lower(self._rest()) * self._stiffness())
        return np.maximum(values, EPS * values.max(initial=0.0)), axes

    def is_stiffened(self, barrier: float) -> bool:
        return bool((self._stiffnesses[0] < _STIFF * barrier).any())

    def _stiffening(self, barrier: float) -> tuple[Array, Array]:
        """D and its inverse."""
        values, axes = self._stiffnesses
        if not self.is_stiffened(barrier):
            return np.eye(len(axes)), np.eye(len(axes))
        roots = np.sqrt(np.minimum(values / (_STIFF * barrier), 1.0))
        return axes * roots @ axes.T, axes / roots @ axes.T

    def first_cone(self, level: float) -> Array:
        D, _ = self._stiffening(level)
        return lower(self._rest()) - level / self._stiffness() * D @ D

    def _drift(self, F: Reals, S: Reals, D: Array) -> Any:
        return self._rest() - sym(D @ F @ D) / self._stiffness() - S

    def equation(self, Sigma: Reals, F: Reals, S: Reals | None, barrier: float, U: Array) -> Equation:
        assert S is not None
        D, D_inv = self._stiffening(barrier)
        asked, Z = self._asked(inverse(S), D, D_inv)
        right = _turned(U, asked - Sigma - 2 * sym(D @ Z @ self._drift(F, S, D) @ D_inv @ Sigma))
        on_F = Pairs(_turned(U, D @ Z @ D)[None] / -self._stiffness(), _turned(U, Sigma)[None])
        white = whitening(sym(_turned(U, asked)))
        return Equation(None, on_F, pack(right), white @ _turned(U, asked - Sigma) @ white.T)

    def cone_step(self, Sigma: Reals, F: Reals, S: Reals, barrier: float, change: Array, F_step: Reals) -> Reals:
        return cast(Reals, self._drift(F + F_step, S, self._stiffening(barrier)[0]))

    def is_settled(self, F: Array, S: Array, barrier: float, scale: float) -> bool:
        return not self.is_stiffened(barrier)


class Divergence(_Soft):
    """weight·KL is a linear term and a log det: SΣ_N = I."""

    def mean_weight(self) -> Reals:
        return self.left.T @ self.left * self._stiffness()

    def _rest(self) -> Reals:
        return lift(np.eye(len(self.white)), self.bits)

    def _stiffness(self) -> float:
        return self.problem.weight or 0.0

    def _asked(self, S_inv: Reals, D: Array, D_inv: Array) -> tuple[Reals, Reals]:
        return S_inv, S_inv / 2

    def cost(self, Sigma: Array) -> float:
        return float(self._stiffness() * (np.trace(Sigma) - np.linalg.slogdet(Sigma)[1]) / 2)


class Wasserstein(_Soft):
    """weight·W₂² is linear in a coupling of x_N with the target, whose cone gives SΣ_N S = (L'L)²."""

    def _axes(self) -> targets.Axes:
        L, left, pinned = super()._axes()
        return targets.Axes(L, solve(L.T @ L, L.T) if len(pinned) else left, pinned[:0])

    def fixed_weight(self) -> Reals | None:
        """Off the range of SigmaN, all variance is distance."""
        return (
            None if len(self.left) == len(self.E) else self.mean_weight() @ (np.eye(len(self.E)) - self.L @ self.left)
        )

    def mean_weight(self) -> Reals:
        return lift(self._stiffness() * np.eye(len(self.E)), self.bits)

    def _rest(self) -> Reals:
        return self.L.T @ self.L

    def _stiffness(self) -> float:
        return 2 * (self.problem.weight or 0.0)

    def _asked(self, S_inv: Reals, D: Array, D_inv: Array) -> tuple[Reals, Reals]:
        stretch = D @ S_inv @ self._rest() @ D_inv
        return stretch @ stretch.T, S_inv

    def cost(self, Sigma: Array) -> float:
        rest = self._rest()
        coupling = np.sqrt(np.abs(eigenvalues(rest @ Sigma @ rest))).sum()
        return float(self._stiffness() * (np.vdot(rest, Sigma) / 2 - coupling))


KINDS: dict[str, type[Equal]] = {
    "equal": Equal,
    "at-most": AtMost,
    "free": Free,
    "kl": Divergence,
    "wasserstein": Wasserstein,
}


def target_of(problem: Problem, bits: int) -> Equal:
    return KINDS[problem.terminal](problem, bits)
