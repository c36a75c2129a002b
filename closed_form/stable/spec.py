"""A problem as plain arrays: what the stable solver takes. None stands for a term that a sweep can skip."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic import FLOAT_BITS, RANK_CUT, Array, Floats, Indices, is_definite, narrow, widen


class Limits(NamedTuple):
    """Constraints of one kind and shape, each at its own step, on z = `rows`·(x, u). `place` numbers them.

    "mean": E z = bound. "covariance": Cov z ⪯ bound. "chance": E z + quantile·σ ≤ bound. "joint": the risks of all
    rows sum to at most `risk`. "norm": ‖E z − bound‖ + quantile·σ_max ≤ radius. "fuel": the same expression costs
    `price`.
    """

    place: Indices
    rows: Floats
    step: Indices
    bound: Floats
    risk: Floats
    quantile: Floats
    radius: Floats
    price: Floats

    def only(self, kept: Any) -> "Limits":
        return Limits._make(X[kept] for X in self)


@dataclass(frozen=True)
class Spec:
    """Stacks are time-first. The stage cost is ½(x−r)'Q(x−r) + (x−r)'Su + ½u'Ru, and the target is on `outputs`·x_N.

    `G` holds the [A_i B_i] of the multiplicative noise, as (N, terms, n, n + m). Only `constrained` takes it.
    """

    A: Array
    B: Array
    Sigma0: Array
    SigmaN: Array | None
    epsilon: float
    mu0: Array
    muN: Array
    outputs: Array
    drift: Array
    reference: Array
    terminal: str = "equal"
    Q: Array | None = None
    R: Array | None = None
    S: Array | None = None
    W: Array | None = None
    QN: Array | None = None
    weight: float = 0.0
    C: Array | None = None
    measurement_noise: Array | None = None
    mean_Q: Array | None = None
    mean_R: Array | None = None
    G: Array | None = None
    limits: tuple[tuple[str, Limits], ...] = ()  # each with the name of its kind

    @property
    def cost(self) -> tuple[Array | None, ...]:
        return self.Q, self.R, self.S

    @property
    def has_free_input(self) -> bool:
        return self.R is not None and not is_definite(narrow(self.R) * (1 - RANK_CUT * np.eye(self.B.shape[2])))

    @property
    def has_formula(self) -> bool:
        return self.terminal == "free" or (self.terminal == "equal" and self.W is None and self.C is None)

    def stage_weights(self) -> Floats:
        """[[Q, S], [S', R]] for k < N. If they are the same at every step, they are stored once."""
        N, n, m = self.B.shape
        count = N if any(X is not None and X.strides[0] for X in self.cost) else 1
        found = np.zeros((count, n + m, n + m))
        found[:, :n, :n] = 0 if self.Q is None else self.Q[:count]
        found[:, n:, n:] = np.eye(m) if self.R is None else self.R[:count]
        found[:, :n, n:] = 0 if self.S is None else self.S[:count]
        found[:, n:, :n] = found[:, :n, n:].mT
        return np.broadcast_to(found, (N, n + m, n + m))

    def for_means(self) -> "Spec":
        """The same problem with the weights that the means pay."""
        Q = self.Q if self.mean_Q is None else self.mean_Q
        R = self.R if self.mean_R is None else self.mean_R
        return replace(self, Q=Q, R=R)

    def at(self, bits: int) -> "Spec":
        """In the arithmetic of this precision."""
        if bits <= FLOAT_BITS:
            return self
        arrays: dict[str, Any] = {key: widen(X) for key, X in vars(self).items() if isinstance(X, np.ndarray)}
        return replace(self, **arrays)

    def in_other_units(self) -> tuple["Spec", Floats]:
        """The same problem with state i scaled by d_i, which changes every rounding error and nothing else."""
        d = 1 + np.sqrt(np.arange(2, len(self.mu0) + 2) + 0.3) % 1
        column = d[:, None]
        factors = {"A": column / d, "B": column, "S": 1 / column, "C": 1 / d, "outputs": 1 / d}
        factors |= dict.fromkeys(("Q", "mean_Q"), 1 / (column * d))
        factors |= dict.fromkeys(("W", "Sigma0"), column * d) | dict.fromkeys(("mu0", "drift", "reference"), d)
        arrays: dict[str, Any] = {
            key: _scaled(X, factor) for key, factor in factors.items() if (X := getattr(self, key)) is not None
        }
        return replace(self, **arrays), d


def _scaled(X: Array, factor: Floats) -> Array:
    """A stack of one repeated matrix stays one."""
    return np.broadcast_to(X[0] * factor, X.shape) if X.ndim == 3 and not X.strides[0] else X * factor
