"""The Newton system in the multipliers, formed and factored whole. The cost is cubic in their number."""

import numpy as np
from numpy.linalg import LinAlgError

from ...numerics import Array, times
from .chains import PROXIMAL, System


class Dense:
    """(on_multipliers − on_outputs·JJ')Δy = right − on_outputs·J·free."""

    def __init__(self, system: System) -> None:
        from scipy.linalg import lapack

        self.system = system
        total = len(system.scale)
        gram = np.zeros((total, total))
        matrix = np.empty((total, total))
        for chain in system.chains:
            gram[chain.place[:, None], chain.place] = chain.gram
        gram.flat[:: total + 1] *= 1 + PROXIMAL
        for own, on_outputs, on_multipliers in system.equations:
            # A group's places are consecutive, so its rows need no copy.
            given, out = (X[own[0, 0] :][: own.size].reshape(*own.shape, total) for X in (gram, matrix))
            np.matmul(-on_outputs, given, out)
            matrix[own[..., None], own[:, None]] += on_multipliers
        matrix *= system.scale
        self.rows = 1 / np.abs(matrix, out=gram).max(axis=1)
        matrix *= self.rows[:, None]
        *self.factors, singular = lapack.dgetrf(matrix, overwrite_a=True)
        if singular:
            raise LinAlgError

    def solve(self, free: list[Array], right: Array) -> tuple[Array, Array, list[Array]]:
        """Δy, Δo, and each chain's inputs."""
        from scipy.linalg import lapack

        chains, equations, scale, _ = self.system
        o = np.empty(len(right))
        right = right.copy()
        for chain, w in zip(chains, free, strict=True):
            o[chain.place] = chain.jacobian @ w.ravel()
        for own, on_outputs, _ in equations:
            right[own] -= times(on_outputs, o[own])
        y = lapack.dgetrs(*self.factors, right * self.rows)[0] * scale
        inputs = []
        for chain, w in zip(chains, free, strict=True):
            inputs.append(w - (y[chain.place] @ chain.jacobian).reshape(w.shape))
            o[chain.place] = chain.jacobian @ inputs[-1].ravel()
        return y, o, inputs
