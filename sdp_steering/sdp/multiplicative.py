"""What multiplicative noise adds to a Newton step. The means pay for the noise that they make, and it joins their chain
to the covariances'. The Hessian of the Lagrangian is still block diagonal, since its cross terms vanish with the slope.
"""

import numpy as np

from ..numerics import recursions
from ..numerics.arrays import Array
from ..numerics.linalg import pack, sym, times
from .linear.chains import Chain, MeanChain, Recursion, SpreadChain
from .outputs import Outputs
from .scaling import Frame, inverses
from .spread import regulator


class Joined(Chain):
    """ξ is the change of the mean and then that of Σ, and likewise for the inputs. `P` is the scaled cost to go."""

    def __init__(self, outputs: Outputs, spread: SpreadChain, frame: Frame, P: Array, F: Array) -> None:
        means, own, program = outputs.means, outputs.chain, outputs.program
        (N, m, n), self.spread = means.K.shape, spread
        # How the scaled noise of each term changes with the means' (x, w).
        G = inverses(frame.T[1:])[:, None] @ np.asarray(program.problem.noise_gains) @ means.loop[:-1, None]
        made, weighted = frame.made.mT, G.mT @ P[:, None]
        pull, weights = np.zeros((N + 1, n + m)), np.zeros((N + 1, n + m, n + m))
        pull[:N], weights[:N] = times(weighted, made).sum(axis=1), (weighted @ G).sum(axis=1)
        self.gradient = means.gradient(pull)
        # An indefinite F leaves the means convex only with this weight, which costs nothing where they land.
        white = program.target.white
        weights[N, :n, :n], weights[:, n:, n:] = np.linalg.norm(F) * white.T @ white, weights[:, n:, n:] + np.eye(m)
        gain, H = regulator(means.dynamics, weights)
        self.loop = np.tile(np.eye(n + m), (N + 1, 1, 1))
        self.loop[:N, n:, :n], self.loop[:N, n:, n:] = gain, np.linalg.inv(np.linalg.cholesky(H)).mT
        rows = times(self.loop[own.step].mT, own.rows)
        self.means = MeanChain(own.place, own.step, means.dynamics @ self.loop[:N], rows)
        self.feed = pack(2 * sym(np.einsum("kti,ktja->kaij", made, G @ self.loop[:N, None]))).mT
        self.place, self.step = np.append(own.place, spread.place), np.append(own.step, spread.step)

    def recursion(self) -> Recursion:
        from scipy.linalg import block_diag

        first, second, n = self.means.recursion(), self.spread.recursion(), self.means.n
        A, B = (
            np.block([[X, np.zeros((len(X), n, Y.shape[2]))], [feed, Y]])
            for X, Y, feed in zip(first, second, np.split(self.feed, [n], axis=2), strict=False)
        )
        return Recursion(A, B, block_diag(first.e, second.e), block_diag(first.g, second.g))

    def inputs(self, descent: Array, spread: Array) -> Array:
        """The chain's own, from a descent in the means' departures and the spread's inputs."""
        D, n = self.means.dynamics, self.means.n
        pull = times(self.loop[:-1, n:].mT, descent)
        costates = recursions.forward(D[:0:-1, :, :n].mT, np.zeros(n), pull[:0:-1, :n])[::-1]
        return np.hstack([pull[:, n:] + times(D[..., n:].mT, costates), spread.reshape(len(D), -1)])

    def split(self, inputs: Array) -> list[Array]:
        """The means' departures, and the spread's inputs."""
        D, (N, m, _), n = self.means.dynamics, self.spread.white.shape, self.means.n
        states = recursions.forward(D[..., :n], np.zeros(n), times(D[..., n:], inputs[:, :m]))
        return [times(self.loop[:-1, n:], np.hstack([states[:-1], inputs[:, :m]])), inputs[:, m:].reshape(N, m, -1)]
