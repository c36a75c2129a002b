"""Recursions over the horizon, in either arithmetic, for the judge and the SDP. Not shared with closed_form."""

from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, cast

import numpy as np

from .arrays import Array
from .linalg import sym, times
from .wide import Reals, cholesky, lift, solve, stack

# LAPACK's QR works in blocks only if it has this much workspace for each column.
_BLOCK = 64
# Up to these n, a recursion on covariances, transitions or vectors is faster as one banded solve than as a loop.
_BANDED_COVARIANCE, _BANDED_TRANSITION, _BANDED_VECTOR = 4, 12, 24


@dataclass(frozen=True)
class Stages:
    """x⁺ = Ax + Bu + drift + N(0, W) at the cost ½(x−r)'Q(x−r) + (x−r)'Su + ½u'Ru, where r is `reference`.

    A stack that is None is zero.
    """

    A: Reals
    B: Reals
    Q: Reals
    R: Reals
    S: Reals | None
    W: Reals | None
    Sigma0: Reals
    mu0: Reals
    drift: Reals | None
    reference: Reals | None

    def lifted(self, bits: int) -> "Stages":
        arrays: dict[str, Any] = {key: lift(X, bits) for key, X in vars(self).items() if X is not None}
        return replace(self, **arrays)

    def added(self, V: Reals) -> Reals:
        """The covariance that enters at each step when the input's noise is V."""
        pushed = self.B @ V @ self.B.mT
        return pushed if self.W is None else pushed + self.W


def lqr(stages: Stages, F: Reals) -> tuple[Reals, Reals]:
    """K and H = R + B'PB for the terminal weight F. Raises LinAlgError unless every H is definite."""
    from scipy.linalg import lapack

    P, gains, curvatures, in_float = F, [], [], stages.A.dtype == F.dtype == np.float64 and stages.B.size
    crosses = repeat(None) if stages.S is None else stages.S[::-1]
    for A, B, Q, R, S in zip(stages.A[::-1], stages.B[::-1], stages.Q[::-1], stages.R[::-1], crosses, strict=False):
        BP = P.dot(B).T
        H, pull = R + BP.dot(B), BP.dot(A) if S is None else BP.dot(A) + S.T
        # On a small matrix, NumPy's solve costs five times LAPACK's own.
        _, _, gain, singular = lapack.dgesv(H, pull) if in_float else (None, None, solve(H, pull), False)
        if singular:
            raise np.linalg.LinAlgError("Singular matrix")
        closed = A - B.dot(gain)
        P = Q + gain.T.dot(R).dot(gain) + closed.T.dot(P).dot(closed)
        if S is not None:
            P = P - 2 * sym(S.dot(gain))
        gains.append(gain)
        curvatures.append(H)
    H = sym(stack(curvatures[::-1]))
    cholesky(H)
    return -stack(gains[::-1]), H


def cost_to_go(stages: Stages, K: Reals, F: Reals) -> tuple[Reals, Reals, Reals]:
    """P_k for k = 1..N under the gains K with terminal weight F; the closed loop; and RK + S'."""
    closed, effort = stages.A + stages.B @ K, stages.R @ K
    stage = stages.Q + K.mT @ effort
    if stages.S is not None:
        stage, effort = stage + 2 * sym(stages.S @ K), effort + stages.S.mT
    return sym(covariances(closed[:0:-1].mT, F, stage[:0:-1])[::-1]), closed, effort


def gradients(stages: Stages, K: Reals, F: Reals) -> tuple[Reals, Reals]:
    """RK + S' + B'P(A + BK) and H = R + B'PB, where P is the cost to go of the gains K with terminal weight F."""
    P, closed, effort = cost_to_go(stages, K, F)
    BP = stages.B.mT @ P
    return effort + BP @ closed, stages.R + BP @ stages.B


def _fits_band(most: int, closed: Reals, *others: Reals) -> bool:
    return 0 < closed.shape[-1] <= most and all(X.dtype == np.float64 and X.size for X in (closed, *others))


def _in_one_call(closed: Array, terms: Array) -> Array:
    """x_0 = terms_0 and x⁺ = Ax + terms⁺, for each of a stack of `terms`, shaped (count, N + 1, n).

    The recursion is a banded triangular system, so LAPACK runs the very same loop, compiled.
    """
    from scipy.linalg import lapack

    N, n, _ = closed.shape
    band = np.zeros((N + 1, 2 * n * n))
    # Column j is stored from its diagonal down, so the columns of a block lie 2n − 1 entries apart.
    np.negative(closed.mT, out=band[:N, n:].reshape(N, n, 2 * n - 1)[..., :n])
    x, _ = lapack.dtbtrs(band.reshape(-1, 2 * n).T, terms.reshape(len(terms), -1).T, "L", "N", "U")
    return cast(Array, x.T.reshape(terms.shape))


def to_terminal(closed: Reals, left: Reals) -> Reals:
    """left·Φ(N,k) for k = 0..N."""
    if _fits_band(_BANDED_TRANSITION, closed, left):
        terms = np.zeros((len(left), len(closed) + 1, left.shape[1]))
        terms[:, 0] = left
        return np.ascontiguousarray(_in_one_call(closed[::-1].mT, terms).transpose(1, 0, 2)[::-1])
    products = [left]
    for A in closed[::-1]:
        products.append(products[-1].dot(A))
    return stack(products[::-1])


def covariances(closed: Reals, start: Reals, added: Reals) -> Reals:
    """Σ⁺ = AΣA' + added, for k = 0..N."""
    if _fits_band(_BANDED_COVARIANCE, closed, start, added):
        N, n, _ = closed.shape
        kronecker = (closed[:, :, None, :, None] * closed[:, None, :, None, :]).reshape(N, n * n, n * n)
        return forward(kronecker, start.ravel(), added.reshape(N, -1)).reshape(N + 1, n, n)
    Sigma = [start]
    for A, noise in zip(closed, added, strict=True):
        Sigma.append(A.dot(Sigma[-1]).dot(A.T) + noise)
    return stack(Sigma)


def forward(closed: Reals, start: Reals, added: Reals) -> Reals:
    """x⁺ = Ax + added, for k = 0..N."""
    if start.ndim == 1 and _fits_band(_BANDED_VECTOR, closed, start, added):
        return cast(Array, _in_one_call(closed, np.concatenate([start[None], added])[None])[0])
    x = [start]
    for A, push in zip(closed, added, strict=True):
        x.append(A.dot(x[-1]) + push)
    return stack(x)


def means(stages: Stages, K: Reals, v: Reals) -> tuple[Reals, Reals]:
    """The state's means for k = 0..N and the input's for k < N."""
    added = times(stages.B, v) if stages.drift is None else times(stages.B, v) + stages.drift
    states = forward(stages.A + stages.B @ K, stages.mu0, added)
    return states, times(K, states[:-1]) + v


def square_roots(closed: Array, start: Array, added: list[Array], frames: bool = False) -> tuple[Array, Array]:
    """T_k with T_k T_k' = Σ_k, from T_0 = `start` and [closed·T_k, *added] = T_{k+1} M_k, with orthonormal rows in M_k.

    Returns T and, if `frames`, M: the dynamics in coordinates where every covariance is I.
    """
    from scipy.linalg import lapack

    n = len(start)
    # Transposed, so that each factor is tall and its QR gives T'.
    factors = np.concatenate([closed.mT, *(X.mT for X in added)], axis=1)
    upper, workspace, roots, orthonormal = np.tri(n).T, _BLOCK * n, [start.T], []
    for factor, carried in zip(factors, factors[:, :n], strict=True):
        carried[...] = roots[-1].dot(carried)
        reflectors, tau, _, _ = lapack.dgeqrf(factor, workspace)
        roots.append(reflectors[:n] * upper)
        if frames:
            orthonormal.append(lapack.dorgqr(reflectors, tau, workspace, 1)[0])
    return np.ascontiguousarray(np.array(roots).mT), (np.array(orthonormal) if frames else factors).mT
