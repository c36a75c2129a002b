"""What eliminating the stages leaves: one system in the change of F, with n(n + 1)/2 unknowns.

A small one is factored. A large one is solved by conjugate gradients, each product of which costs less than a sweep.
"""

from collections.abc import Callable

import numpy as np
from numpy.linalg import LinAlgError

from ...numerics import Array, Mask, Pairs, pack, triangle, unpack
from ..kinds.targets import Equation

# Up to the first size factoring is the faster. Up to the second it fits in 2 GB, and is there to fall back on.
_DENSE_STATES, MOST_DENSE_STATES = 24, 120
# Each Newton step then gains up to this factor, which only the last one could use.
_RESIDUAL = 1e-7
_MAX_PRODUCTS = 300


class TerminalSystem:
    """on_Sigma·ΔΣ_N + on_F·ΔF = right, where ΔΣ_N = free − response·ΔF. No input moves the `idle` axes."""

    def __init__(self, equation: Equation, response: Pairs, idle: Mask) -> None:
        self.equation = equation
        self.size = len(idle)
        on_Sigma, on_F, *_ = equation
        # Under a hard target, the constraints on the block of two idle axes are redundant.
        kept = ~np.outer(idle, idle) | (on_F is not None)
        self.kept = kept[triangle(self.size)]
        self.residual = equation.residual * kept
        self.factored: Callable[[Array], Array] | None = None
        self.system = response - on_F if on_F else response
        if on_Sigma and on_F:  # a bound's system is not symmetric, and is always factored
            self.by_Sigma = on_Sigma.matrix()
            self.factored = _factored(self.by_Sigma @ response.matrix() - on_F.matrix())

    def solve(self, free: Array, right: Array) -> Array:
        right = (self.by_Sigma @ pack(free) if self.equation.on_Sigma else pack(free)) - right
        kept = self.kept
        if not self.factored:
            if self.size > _DENSE_STATES:
                try:
                    return _iterated(self.system, right, kept)
                except LinAlgError:
                    if self.size > MOST_DENSE_STATES:
                        raise
            matrix = self.system.matrix()
            self.factored = _factored(matrix if kept.all() else matrix[np.ix_(kept, kept)])
        change = np.zeros(len(right))
        change[kept] = self.factored(right[kept])
        return unpack(change, self.size)


def _factored(matrix: Array) -> Callable[[Array], Array]:
    from scipy.linalg import lapack

    if not matrix.size:
        return lambda right: right
    scale = 1 / np.sqrt(np.abs(np.diagonal(matrix)))
    *factors, singular = lapack.dgetrf(matrix * scale * scale[:, None], overwrite_a=True)
    if singular:
        raise LinAlgError
    return lambda right: scale * lapack.dgetrs(*factors, scale * right)[0]


def _iterated(system: Pairs, right: Array, kept: Mask) -> Array:
    """In the axes of the inputs' reach the system is nearly diagonal, so its diagonal is the preconditioner."""
    from scipy.sparse import linalg as iterative

    size = system.D.shape[-1]
    diagonal = np.where(kept, system.diagonal()[triangle(size)], np.inf)
    if not (diagonal > 0).all():
        raise LinAlgError("the Newton system is singular")
    scale = diagonal**-0.5
    scaled = iterative.LinearOperator(
        (len(right),) * 2, lambda x: pack(system.of(unpack(x * scale, size))) * scale, dtype=float
    )
    change, unfinished = iterative.cg(scaled, right * scale, rtol=_RESIDUAL, maxiter=_MAX_PRODUCTS)
    if unfinished:
        raise LinAlgError("conjugate gradients do not solve the Newton system")
    return unpack(change * scale, size)
