"""The coordinates in which the SDP is solved: x = T_k z and u = K_k x + C_k w, so that an iterate is X = I."""

from dataclasses import dataclass

import numpy as np

from ..model.problem import Problem
from ..numerics import lqr
from ..numerics.linalg import pseudo_inverse, reach_axes, reached, sym
from ..numerics.wide import Array

# A guess scales the SDP well if its variances are within this factor of the target's.
_NEAR = 50.0


class Frame:
    """The second moments X_k = [[Σ, U'], [U, Y]] of the policy with gains K and noise CC', in factored form."""

    def __init__(self, problem: Problem, white: Array, K: Array, C: Array) -> None:
        self.problem, self.white, self.K, self.C = problem, white, K, C
        closed, n = problem.A + problem.B @ K, problem.n
        self.T, factors = lqr.square_roots(problem, closed, C, frames=True)
        # The scaled [A B], and a root of the scaled W.
        self.dynamics, self.noise = factors[..., : n + problem.m], factors[..., n + problem.m :]
        self.landed = white @ self.T[-1]
        self.Psi = lqr.to_terminal(closed, white)
        self.pushes = self.Psi[1:] @ problem.B @ C

    def moved(self, step: Array) -> tuple["Frame", Array]:
        """The frame of X = I + step, and the factor by which C changed. Raises LinAlgError unless X ≻ 0."""
        n, T = self.problem.n, self.T[:-1]
        gain = np.linalg.solve(np.eye(n) + step[:, :n, :n], step[:, :n, n:]).mT
        factor = np.linalg.cholesky(sym(np.eye(self.problem.m) + step[:, n:, n:] - gain @ step[:, :n, n:]))
        K = self.K + self.C @ gain @ self._inverse(T)
        return Frame(self.problem, self.white, K, self.C @ factor), factor

    @staticmethod
    def _inverse(T: Array) -> Array:
        pivots = np.abs(np.diagonal(T[1:], axis1=1, axis2=2))
        weak = np.ones(len(T), dtype=bool)  # T_0 need not be triangular
        weak[1:] = (pivots <= 1e-11 * np.abs(T[1:]).max(axis=2)).any(axis=1)
        inverse = np.empty(T.shape)
        inverse[weak], inverse[~weak] = pseudo_inverse(T[weak]), np.linalg.inv(T[~weak])
        return inverse


@dataclass(frozen=True)
class Guess:
    """The LQR policy for F = level·SigmaN⁻¹ with entropy weight `level`. It knows nothing of the answer."""

    frame: Frame
    level: float


def unit_cost(problem: Problem, white: Array) -> float:
    """The order of the effort that moves the terminal state by one standard deviation."""
    B = white @ problem.B
    reach = float(np.sum(B.mT * np.linalg.solve(problem.R, B.mT)))
    return 1 / reach if reach else 1.0


def guess(problem: Problem) -> Guess:
    """The guess at ε if it lands near the target, and otherwise at the first larger level that does.

    As the level grows the entropy outweighs the effort, and the guess tends to the optimum of that level.
    """
    data = lqr.Data.of(problem)
    level = problem.epsilon or unit_cost(problem, data.white)
    for _ in range(20):
        K, H = lqr.lqr(data, data.weight(level * np.eye(problem.n)))
        frame = Frame(problem, data.white, K, np.sqrt(level) * np.linalg.inv(np.linalg.cholesky(H)).mT)
        values = reach_axes(frame.pushes)[1]
        weakest = values[reached(values)].min(initial=1.0) ** 2
        widest = np.linalg.norm(frame.landed, 2) ** 2
        if weakest * _NEAR >= 1 and widest <= max(_NEAR, 2 * problem.n):
            break
        level *= min(1e8, max(10.0, 0.1 / weakest))
    return Guess(frame, level)
