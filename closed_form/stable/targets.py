"""Each kind of target, as the dual sees it: the terminal covariance that it asks for at a given weight F.

Everything is whitened so that SigmaN = I on its range. A new kind is a class here and a line in `TARGETS`.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..arithmetic import (
    Array,
    cholesky,
    gram,
    identity_like,
    independent_rows,
    inv,
    logdet,
    narrow,
    root,
    solve,
    sym,
    trace,
    whitener,
)
from .spec import Spec

# A soft target this many times as stiff as the path's weight acts like a hard one.
STIFF = 4.0


def stretched(G: Array, F: Array, is_squared: bool) -> tuple[Array, Array]:
    """`Target.asked` for the stiffness G. With the stretch S = (G − F)⁻¹G, that covariance is S, or SS'."""
    compliance = gram(whitener(G - F).T)
    stretch = compliance @ G
    return (gram(stretch), compliance) if is_squared else (sym(stretch), compliance / 2)


@dataclass(frozen=True)
class Target:
    """x_N ~ N(muN, SigmaN) exactly, and the base of the other kinds.

    `left` whitens the outputs, with SigmaN = LL' and left·L = I. `pinned` holds the directions in which SigmaN has
    no variance. `fixed` is the part of the terminal weight on the outputs that is known beforehand.
    """

    L: Array
    left: Array
    pinned: Array
    fixed: Array
    weight: float
    is_bound = False
    is_squared = False

    @classmethod
    def of(cls, spec: Spec) -> Self:
        assert spec.SigmaN is not None
        S = spec.SigmaN
        kept = independent_rows(spec.SigmaN)
        identity = identity_like(S)
        if len(kept) == len(S):
            L = cholesky(S)
            return cls(L, inv(L), identity[:0], S * 0, spec.weight)
        L = root(S)[:, : len(kept)]
        left = inv(L[kept]) @ identity[kept]
        return cls(L, left, np.delete(identity - L @ left, kept, axis=0), S * 0, spec.weight)

    def on_outputs(self, F: Array) -> Array:
        """The weight on the outputs that a whitened one stands for."""
        return sym(self.left.T @ F @ self.left)

    def mean_weight(self) -> Array | None:
        """P in the mean's terminal cost ½(μ − muN)'P(μ − muN), or None if the mean must meet its target."""
        return None

    def stiffness(self) -> Array | None:
        """A soft target's G, for `stretched`."""
        return None

    def asked(self, F: Array) -> tuple[Array, Array | None]:
        """The covariance T that makes F optimal, and Z in dT = Z dF T + T dF Z. Raises LinAlgError if none does."""
        G = self.stiffness()
        return (identity_like(F), None) if G is None else stretched(G, F, self.is_squared)

    def conjugate(self, F: Array) -> Any:
        """What the target takes from twice the dual function. Its gradient is T."""
        return trace(F)

    def holding(self, level: float) -> Self:
        """The target as the path sees it at `level`: stiff enough that F = level·I asks for nearly I."""
        return self


class AtMost(Target):
    is_bound = True


class Free(Target):
    @classmethod
    def of(cls, spec: Spec) -> Self:
        zero = identity_like(spec.outputs) * 0
        return cls(zero[:, :0], zero[:0], zero[:0], zero if spec.QN is None else spec.QN, 0.0)

    def mean_weight(self) -> Array:
        return self.fixed


class Divergence(Target):
    """weight·KL, whose gradient gives F = weight·(I − T⁻¹)."""

    def mean_weight(self) -> Array:
        return self.left.T @ self.left * self.weight

    def stiffness(self) -> Array:
        return np.eye(len(self.left)) * self.weight

    def conjugate(self, F: Array) -> Any:
        return -logdet(np.eye(len(F)) - F / self.weight) * self.weight

    def holding(self, level: float) -> Self:
        return replace(self, weight=max(self.weight, STIFF * level))


class Wasserstein(Target):
    """weight·W₂². With G = 2·weight·L'L, the transport map is the stretch (G − F)⁻¹G."""

    is_squared = True

    @classmethod
    def of(cls, spec: Spec) -> Self:
        target = super().of(spec)
        if not len(target.pinned):
            return target
        # W₂ is Euclidean, so the range of SigmaN is split from the rest at a right angle.
        L = target.L
        left = solve(target.L.T @ target.L, target.L.T)
        fixed = sym(np.eye(len(L)) - L @ left) * (2 * spec.weight)
        return replace(target, left=left, pinned=target.pinned[:0], fixed=fixed)

    def mean_weight(self) -> Array:
        return identity_like(self.L) * (2 * self.weight)

    def stiffness(self) -> Array:
        return self.L.T @ self.L * (2 * self.weight)

    def conjugate(self, F: Array) -> Any:
        G = self.stiffness()
        return trace(G @ solve(G - F, F))

    def holding(self, level: float) -> Self:
        narrowest = 1 / np.linalg.norm(narrow(self.left), 2) ** 2
        return replace(self, weight=max(self.weight, STIFF * level / narrowest))


TARGETS: dict[str, type[Target]] = {
    "equal": Target,
    "at-most": AtMost,
    "free": Free,
    "kl": Divergence,
    "wasserstein": Wasserstein,
}
