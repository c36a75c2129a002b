"""What multiplicative noise adds to a Newton step. The means pay for the noise that they make, and it joins their chain
to the covariances'. The Hessian of the Lagrangian is still block diagonal, since its cross terms vanish with the slope.
"""

import numpy as np

from ..numerics import Array, pack, sym, times, whitening
from .linear.chains import Chain, Loop, MeanChain, Recursion, SpreadChain, through
from .outputs import Outputs
from .scaling import Frame, inverses
from .spread import regulator


class Joined(Chain):
    """ξ is the change of the mean and then that of Σ, and likewise for the inputs. `P` is the scaled cost to go."""

    def __init__(self, outputs: Outputs, spread: SpreadChain, frame: Frame, P: Array, F: Array) -> None:
        means = outputs.means
        program = outputs.program
        n = outputs.means.n
        # How the scaled noise of each term changes with the means' (x, w).
        G = inverses(frame.roots[1:])[:, None] @ np.asarray(program.stages.terms) @ means.feedback[:-1, None]
        made = frame.made.mT
        weighted = G.mT @ P[:, None]
        linear = np.zeros(means.base.shape)
        weights = np.zeros(means.feedback.shape)
        linear[:-1] = times(weighted, made).sum(axis=1)
        weights[:-1] = (weighted @ G).sum(axis=1)
        self.gradient = means.gradient(linear)
        self.m = program.problem.m
        # An indefinite F leaves the means convex only with this weight, which costs nothing where they land.
        white = program.target.white
        weights[-1, :n, :n] = np.linalg.norm(F) * white.T @ white
        weights[:, n:, n:] += np.eye(self.m)
        gain, H = regulator(np.dstack([means.closed, means.pushes]), weights)
        # A second loop, around that of the departures, makes the Hessian the identity again.
        self.loop = Loop(means.closed, means.pushes, gain, whitening(H).mT)
        own = outputs.chain
        self.means = MeanChain(own.place, own.step, self.loop, own.rows)
        self.spread = spread
        self.feed = pack(2 * sym(np.einsum("kti,ktja->kaij", made, G @ self.loop.feedback[:-1, None]))).mT
        self.place = np.append(own.place, spread.place)
        self.step = np.append(own.step, spread.step)

    def recursion(self) -> Recursion:
        from scipy.linalg import block_diag

        first = self.means.recursion()
        second = self.spread.recursion()
        n = self.loop.n
        A, B = (
            np.block([[X, np.zeros((len(X), n, Y.shape[2]))], [feed, Y]])
            for X, Y, feed in zip(first, second, np.split(self.feed, [n], axis=2), strict=False)
        )
        return Recursion(A, B, block_diag(first.e, second.e), block_diag(first.g, second.g))

    def inputs(self, descent: Array, spread: Array) -> Array:
        """The chain's own, from a descent in the means' departures and the covariances' inputs."""
        linear = through(np.pad(descent, [(0, 1), (0, 0)]), self.loop.feedback[:, self.loop.n :])
        return np.hstack([self.loop.gradient(linear), spread.reshape(len(spread), -1)])

    def split(self, inputs: Array) -> list[Array]:
        """The means' departures, and the covariances' inputs."""
        means, spread = np.hsplit(inputs, [self.m])
        return [self.loop.change(means)[:-1, self.loop.n :], spread.reshape(*self.spread.white.shape[:2], -1)]
