"""A problem's data as exact balls, and the LQR recursions on them."""

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from ..model import LABELS, Problem
from ..numerics import Array
from .balls import Balls, NotProved, Stack, congruent, exact, form, identity, logdet, mapped, number, solved
from .kinds.base import Squared, Squares, StepConstraint

# A key that is not here would be ignored, so a problem that has one gets no proof.
_KNOWN = {
    *("A", "B", "N", "Sigma0", "mu0", "drift", "W", "noise_matrix", "measurement_matrix", "measurement_noise"),
    *("Q", "R", "cross_weight", "reference", "mean_Q", "mean_R", "epsilon", "fuel_weight", "fuel_risk"),
    *("terminal", "outputs", "muN", "SigmaN", "QN", "weight", "constraints", "multiplicative_noise", *LABELS),
}


def outputs(problem: Problem) -> Array:
    return np.eye(problem.n) if problem.outputs is None else problem.outputs


def steps(X: Array) -> Stack:
    return [exact(X_k) for X_k in X] if X.strides[0] else [exact(X[0])] * len(X)


class Data:
    """The outputs are scaled by powers of two near the target's deviations, which is exact.

    With measurements, `start` and `W` are those of the Kalman estimate, and `errors` holds what it leaves unknown.
    `noise[k]` lists the (A_i, B_i) of the multiplicative noise. Only witnesses take it: `sweep` and `value` do not.
    """

    def __init__(self, problem: Problem) -> None:
        if unknown := sorted(problem.given.keys() - _KNOWN):
            raise NotProved(f"no proof covers the key {unknown[0]}")
        self.problem = problem
        self.epsilon = problem.epsilon
        self.N = problem.N
        self.A, self.B, self.W, self.drift = map(steps, (problem.A, problem.B, problem.W, problem.drift))
        self.Q, self.R, self.S, self.reference = map(
            steps, (problem.Q, problem.R, problem.cross_weight, problem.reference)
        )
        self.mu0 = exact(problem.mu0)
        self.start = exact(problem.Sigma0)
        if problem.noise_matrix is not None:
            self.W = [D * D.transpose() for D in steps(problem.noise_matrix)]
        gains = [()] * self.N if problem.noise_gains is None else problem.noise_gains
        self.noise = [[(exact(G[:, : problem.n]), exact(G[:, problem.n :])) for G in own] for own in gains]
        SigmaN = np.eye(len(problem.muN)) if problem.SigmaN is None else problem.SigmaN
        variances = np.diagonal(SigmaN)
        units = 2.0 ** np.round(np.log2(np.where(variances > 0, variances, 1.0)) / 2)
        scaling = exact(np.diag(1 / units))
        self.unscaling = exact(np.diag(units))
        self.E = scaling * exact(outputs(problem))
        self.muN = scaling * exact(problem.muN)
        self.SigmaN = mapped(scaling, exact(SigmaN))
        self.QN = mapped(self.unscaling, exact(0 * SigmaN if problem.QN is None else problem.QN))
        self.errors = [self.start * 0] * (self.N + 1)
        # The Kalman filter: at each step its sensor, its gain and the covariance of its innovation.
        self.filter = []
        if problem.measurement_matrix is not None and problem.measurement_noise is not None:
            P = self.start
            learnt = []
            noises = steps(problem.measurement_noise)
            for k, C in enumerate(steps(problem.measurement_matrix)):
                innovation = mapped(C, P) + noises[k]
                gain = solved(innovation, C * P).transpose()
                self.filter.append((C, gain, innovation))
                learnt.append(gain * C * P)
                self.errors[k] = P - learnt[k]
                P = mapped(self.A[k], self.errors[k]) + self.W[k]
            self.start, *self.W = *learnt, P

    def of_means(self) -> "Data":
        """The same, with the weights that the means pay."""
        weights = {"Q": self.problem.mean_Q, "R": self.problem.mean_R}
        return self.replaced(**{key: steps(X) for key, X in weights.items() if X is not None})

    def replaced(self, **changes: Any) -> "Data":
        vars(found := copy(self)).update(changes)
        return found


# Terms of a Lagrangian: weights or slopes, each on the state or the input that its constraint is on.
Terms = Iterable[tuple[StepConstraint, Balls]]
Gathered = dict[tuple[int, bool], Any]


def gathered(terms: Terms) -> Gathered:
    """The sum of the terms by their step and whether they are on the input. It is 0 where there are none."""
    found: Gathered = defaultdict(int)
    for x, term in terms:
        found[x.step, x.on_input] += term
    return found


class Sweep(NamedTuple):
    """P_k for k = 0..N, and for k < N the gains, H⁻¹, the closed loop and log det H."""

    P: Stack
    K: Stack
    H_inv: Stack
    closed: Stack
    logdets: list[Any]

    def prepend(self, *stage: Any) -> None:
        """Adds the step before those that it has, with a value for each field."""
        for part, X in zip(self, stage, strict=True):
            part.insert(0, X)


class Path(NamedTuple):
    """The means of the states and of the inputs. The cost-to-go from step k has the gradient P_k·x + slopes[k]."""

    mu: Stack
    u: Stack
    slopes: Stack


def sweep(data: Data, F: Balls, weights: Terms = ()) -> Sweep:
    """Riccati's recursion from the weight F on the outputs. Raises NotProved unless every H_k is positive definite."""
    extra = gathered(weights)
    unit = identity(data.problem.m)
    P = congruent(data.E, F) + extra[data.N, False]
    found = Sweep([P], [], [], [], [])
    for k in reversed(range(data.N)):
        A = data.A[k]
        B = data.B[k]
        BP = B.transpose() * P
        H = data.R[k] + extra[k, True] + BP * B
        cross = BP * A + data.S[k].transpose()
        logdet_H = logdet(H, f"H at step {k}")
        H_inv = solved(H, unit)
        K = -(H_inv * cross)
        P = data.Q[k] + extra[k, False] + congruent(A, P) + cross.transpose() * K
        found.prepend(P, K, H_inv, A + B * K, logdet_H)
    return found


def covariances(data: Data, loop: Sweep) -> Stack:
    """Of what the policy sees, for k = 0..N, under V = εH⁻¹."""
    Sigma = [data.start]
    for k, closed in enumerate(loop.closed):
        added = sum((mapped(A + B * loop.K[k], Sigma[k]) for A, B in data.noise[k]), data.W[k])
        Sigma.append(mapped(closed, Sigma[k]) + mapped(data.B[k], loop.H_inv[k]) * data.epsilon + added)
    return Sigma


def value(data: Data, loop: Sweep) -> Any:
    """The least cost about the means, the terminal weight and the entropy included."""
    total = (loop.P[0] * data.start).trace() + sum((P * W).trace() for P, W in zip(loop.P[1:], data.W, strict=True))
    total += sum((Q * error).trace() for Q, error in zip(data.Q, data.errors, strict=False))
    if data.epsilon:
        count = data.N * data.problem.m
        total += (sum(loop.logdets[::-1]) - count * (2 * number(0).pi() * data.epsilon).log()) * data.epsilon
    return total / 2


def means(data: Data, loop: Sweep, slope: Balls, linear: Terms = ()) -> Path:
    """The μ and ū that minimize the stage costs, the `linear` terms, and the loop's final weight with its `slope`."""
    extra = gathered(linear)
    offsets = []
    p = [data.E.transpose() * slope + extra[data.N, False]]
    for k in reversed(range(data.N)):
        reference = data.reference[k]
        ahead = p[-1] + loop.P[k + 1] * data.drift[k]
        on_input = data.B[k].transpose() * ahead - data.S[k].transpose() * reference + extra[k, True]
        offsets.append(-(loop.H_inv[k] * on_input))
        on_state = data.A[k].transpose() * ahead - data.Q[k] * reference + loop.K[k].transpose() * on_input
        p.append(on_state + extra[k, False])
    mu = [data.mu0]
    u = []
    for k, v in enumerate(offsets[::-1]):
        u.append(loop.K[k] * mu[-1] + v)
        mu.append(loop.closed[k] * mu[-1] + data.B[k] * v + data.drift[k])
    return Path(mu, u, p[::-1])


def squares_under(data: Data, loop: Sweep, squared: Iterable[Squared]) -> dict[StepConstraint, Squares]:
    """Each constraint's rows f, with the variance of f·z: of the input, or of the true state. Others have none."""
    Sigma = covariances(data, loop)
    found = defaultdict(list)
    for x, along in squared:
        k = x.step
        row = x.row(along)
        if x.on_input:
            variance = mapped(row * loop.K[k], Sigma[k]) + mapped(row, loop.H_inv[k]) * data.epsilon
        else:
            variance = mapped(row, Sigma[k] + data.errors[k])
        found[x].append((x.weights(along), variance.trace()))
    return found


def cost_of_means(data: Data, path: Path, weight: Balls) -> Any:
    """With the terminal cost ½(Eμ − muN)'·weight·(Eμ − muN)."""
    residual = data.E * path.mu[-1] - data.muN
    total = form(residual, weight)
    for k, u in enumerate(path.u):
        off = path.mu[k] - data.reference[k]
        total += form(off, data.Q[k]) + 2 * (off.transpose() * data.S[k] * u).trace() + form(u, data.R[k])
    return total / 2


def to_outputs(data: Data, loop: Sweep) -> tuple[Stack, Stack]:
    """EΦ(N,k) for k = 0..N, and each step's term D_k of the closed loop's Gramian."""
    Psi = list(accumulate(reversed(loop.closed), mul, initial=data.E))[::-1]
    return Psi, [mapped(Psi[k + 1] * data.B[k], H_inv) for k, H_inv in enumerate(loop.H_inv)]
