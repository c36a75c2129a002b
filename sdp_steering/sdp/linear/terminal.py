"""What eliminating the stages leaves: one system in the change of F, with n(n + 1)/2 unknowns.

A small one is factored. A large one is solved by conjugate gradients, each product of which costs less than a sweep.
"""

from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from ...numerics.arrays import Array, Mask
from ...numerics.linalg import Pairs, pack, triangle, unpack
from ..kinds.targets import Equation

# Up to the first size factoring is the faster. Up to the second it fits in 2 GB, and is there to fall back on.
_DENSE_STATES, MOST_DENSE_STATES = 24, 120
# Each Newton step then gains up to this factor, which only the last one could use.
_RESIDUAL = 1e-7
_MAX_PRODUCTS = 300


def weight_change(equation: Equation, response: Pairs, free: Array, idle: Mask) -> Array:
    """The ΔF that meets `equation` when ΔΣ_N = free − response·ΔF. No input moves the `idle` axes."""
    on_Sigma, on_F, right, _ = equation
    size = len(idle)
    if on_Sigma is not None and on_F is not None:  # a bound's system is not symmetric, and is always factored
        by_Sigma = on_Sigma.matrix()
        return unpack(_factored(on_F.matrix() - by_Sigma @ response.matrix(), right - by_Sigma @ pack(free)), size)
    # Under a hard target, the constraints on the block of two idle axes are redundant.
    i, j = triangle(size)
    kept = ~(idle[i] & idle[j]) | (on_F is not None)
    system, right = response if on_F is None else response - on_F, pack(free) - right
    if size > MOST_DENSE_STATES:
        return _iterated(system, right, kept)
    if size > _DENSE_STATES:
        with suppress(LinAlgError):
            return _iterated(system, right, kept)
    change, matrix = np.zeros(len(right)), system.matrix()
    change[kept] = _factored(matrix if kept.all() else matrix[np.ix_(kept, kept)], right[kept])
    return unpack(change, size)


def _factored(matrix: Array, right: Array) -> Array:
    scale = 1 / np.sqrt(np.abs(np.diagonal(matrix)))
    return scale * np.linalg.solve(matrix * scale * scale[:, None], scale * right)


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
