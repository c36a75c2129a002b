"""Propositions 2 and 3 exactly as printed. In float64 they lose their digits quickly: `steer` does not."""

from typing import NamedTuple, cast

import numpy as np

from ..arithmetic import Array, inv, like, solve, sqrtm, sym
from .gramians import controllability_gramian, transitions


class Boundary(NamedTuple):
    """The matrices of Proposition 3: Gc(N,0)^½, S_0^½, (S_0^½ S_N S_0^½ + I/4)^½, 𝓕 and 𝓑."""

    Gc_root: Array
    S0_root: Array
    radical: Array
    forward: Array
    backward: Array


def boundary_matrices(A: Array, B: Array, Sigma0: Array, SigmaN: Array, epsilon: float) -> Boundary:
    """The quantities that Proposition 3 defines before it states its solutions."""
    half = np.eye(A.shape[-1]) / 2
    Gc_root = sqrtm(controllability_gramian(A, B))
    at_start = inv(Gc_root)
    at_end = at_start @ inv(transitions(A)[0])
    S0 = sym(at_start @ Sigma0 @ at_start) / epsilon
    SN = sym(at_end @ SigmaN @ at_end.T) / epsilon
    S0_root = sqrtm(S0)
    radical = sqrtm(S0_root @ SN @ S0_root + half / 2)
    return Boundary(Gc_root, S0_root, radical, S0 + half - radical, -S0 + half + radical)


def lyapunov_flow(A: Array, B: Array, start: Array, sign: int) -> Array:
    """X_{k+1} = A X_k A' + sign·BB' for k = 0..N: the equation of P (sign +1) or Q (−1) in Section III."""
    X = [start]
    for A_k, B_k in zip(A, B, strict=True):
        X.append(sym(A_k @ X[-1] @ A_k.T + sign * (B_k @ B_k.T)))
    return np.stack(X)


def coupled_lyapunov(
    A: Array, B: Array, Sigma0: Array, SigmaN: Array, epsilon: float, branch: str | Array = "minus"
) -> tuple[Array, Array]:
    """P_k and Q_k of Proposition 3 for k = 0..N, each (N+1, n, n).

    `branch` is "minus", "plus", or n signs, one for each eigenvalue of the radical from the smallest up.
    Every choice of signs solves the boundary problem; the paper prints the two pure ones.
    """
    parts = boundary_matrices(A, B, Sigma0, SigmaN, epsilon)
    if isinstance(branch, str):
        if branch not in ("minus", "plus"):
            raise ValueError(f'branch is {branch!r}; it must be "minus", "plus" or n signs')
        signed = parts.radical if branch == "plus" else -parts.radical
    else:
        signed = _signed_root(parts.radical, np.asarray(branch))
    outer = parts.Gc_root @ parts.S0_root
    Q0 = sym(outer @ solve(parts.forward + parts.radical + signed, outer.T))
    P0 = inv(inv(Sigma0) * epsilon - inv(Q0))
    return lyapunov_flow(A, B, P0, +1), lyapunov_flow(A, B, Q0, -1)


def _signed_root(radical: Array, signs: Array) -> Array:
    if radical.dtype != object:
        values, vectors = np.linalg.eigh(radical)
        return cast(Array, vectors * (values * signs) @ vectors.T)
    from flint import acb_mat

    n = len(radical)
    values, vectors = acb_mat(radical.tolist()).mid().eig(right=True, algorithm="approx")
    rank = np.argsort(np.argsort([float(value.real) for value in values]))
    flipped = acb_mat(np.diag(np.array(values) * signs[rank].astype(int)).tolist())
    signed = (vectors * flipped).mid() * vectors.solve(acb_mat(np.eye(n).tolist()), algorithm="approx")
    return sym(like(np.array([x.real for x in signed.entries()]).reshape(n, n), radical))


def lyapunov_policy(A: Array, B: Array, Q: Array, epsilon: float) -> tuple[Array, Array]:
    """K and V of Proposition 2 and Theorem 1, with Π_k = Q_k⁻¹. V need not be positive definite."""
    BPi = B.mT @ inv(Q[1:])
    H_inv = inv(BPi @ B + np.eye(B.shape[-1]))
    return -(H_inv @ BPi @ A), sym(H_inv) * epsilon
