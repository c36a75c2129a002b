"""Feedback on the whole past: the controller itself, and the Markov policy that has its moments."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numerics import ROUNDING, Array, forward, reciprocal, root, times
from .errors import InvalidProblem
from .multiplicative import refusal
from .problem import Problem
from .validation import LARGEST, choice, frozen, numeric, shaped, vectors

# N times n. The moments take a row for each scalar noise, and a pass over the gains for each row.
MAX_SIGNALS = 5000
# A direction in which the state varies by less than this share of its terms is taken as known, and gets no gain.
_KNOWN = 1e-10


class History(NamedTuple):
    """u_k = mean_k + Σ_{j≤k} G_kj ξ_j, where G_kj is a block of `gains` and `on` says what the signal ξ is.

    The controller sees only the states. It works ξ out from them with the model that it was designed on, and keeps that
    model on any other plant: `design_model[k]` is [A_k, B_k, μ_k], with μ the mean path.
    """

    gains: Array
    mean: Array
    on: str
    design_model: Array

    def controller(self, offsets: Any = 1.0) -> Callable[[Array], Array]:
        """A function to call once for each step, in order, with a state in each row. It returns their inputs.

        A row whose entry of `offsets` is 0 holds a deviation from the mean, and gets the input's deviation.
        """
        N, m = self.mean.shape
        n = self.design_model.shape[1]
        steps = enumerate(self.design_model)
        planned: Array = np.zeros(N * m)  # the feedback on the signals so far, at each step to come
        explained: Array = np.zeros(n)  # the part of x − μ that is no part of the signal

        def act(x: Array) -> Array:
            nonlocal planned, explained
            k, model = next(steps)
            A = model[:, :n]
            B = model[:, n:-1]
            error = x - offsets * model[:, -1]
            planned = planned + (error - explained) @ self.gains[k * m :, k * n : (k + 1) * n].T
            feedback = planned[..., :m]
            planned = planned[..., m:]
            if self.on != "state":
                explained = (error if self.on == "noise" else explained) @ A.T + feedback @ B.T
            u: Array = offsets * self.mean[k] + feedback
            return u

        return act

    def markov(self, problem: Problem) -> tuple[Array, ...]:
        """K, v and V with the same moments of (x_k, u_k) on this problem: the regression of u_k on x_k."""
        if problem.measurement_matrix is not None:
            raise InvalidProblem("A policy on the history needs the whole state, but the problem has measurements.")
        if problem.noise_gains is not None:
            raise refusal("a policy on the history", "give gains on the present state, as Policy(K, v)")
        N, n, m = problem.B.shape
        if (built := (*self.design_model.shape[:2], self.mean.shape[1])) != (N, n, m):
            raise InvalidProblem(f"The policy is for (N, n, m) = {built}, but the problem has {(N, n, m)}.")
        # Row 0 is the mean. Each other row is the response to one scalar noise of unit variance.
        x = np.zeros((1 + N * n, n))
        offsets = np.eye(1 + N * n, 1)
        act = self.controller(offsets)
        noises = [problem.Sigma0, *problem.W]
        terms = np.zeros(n)
        laws = []
        x[0] = problem.mu0
        for k, (A, B, drift) in enumerate(zip(problem.A, problem.B, problem.drift, strict=True)):
            x[1 + k * n : 1 + (k + 1) * n] = root(noises[k]).T
            if not np.abs(u := act(x)).max() + np.abs(x).max() < LARGEST**0.5:
                raise InvalidProblem(f"The policy drives the state past 1e50 by step {k}; check its gains and `on`.")
            deviations = np.linalg.norm(x[1:], axis=0)
            scale = reciprocal(np.maximum(deviations, terms))
            left, values, right = np.linalg.svd(x[1:] * scale, full_matrices=False)
            K = u[1:].T @ left * reciprocal(values * (values > _KNOWN)) @ right * scale
            rest = u - x @ K.T
            laws.append((K, rest[0], rest[1:].T @ rest[1:]))
            terms = np.abs(A) @ deviations + np.abs(B) @ np.linalg.norm(u[1:], axis=0)
            x = x @ A.T + u @ B.T + offsets * drift
        return tuple(map(np.array, zip(*laws, strict=True)))


def validated_history(problem: Problem, gains: Any, mean: Any, on: Any, design_model: Any = None) -> History:
    """Without `design_model`, the problem is the model."""
    if not isinstance(problem, Problem):
        raise InvalidProblem(f"A policy on the history takes a linear Problem, not a {type(problem).__name__}.")
    N, n, m = problem.B.shape
    if N * n > MAX_SIGNALS:
        raise InvalidProblem(f"N·n is {N * n:,}, above the limit of {MAX_SIGNALS:,} for a policy on the history.")
    mean = numeric("mean", mean)
    mean = vectors("mean", mean.reshape(N, m) if mean.squeeze().shape == (N * m,) else mean, m, N)
    if design_model is None:
        path = forward(problem.A, problem.mu0, times(problem.B, mean) + problem.drift)
        design_model = np.dstack([problem.A, problem.B, path[:-1]]).reshape(N * n, -1)
    model = shaped("design_model", numeric("design_model", design_model), N * n, n + m + 1)
    on = choice("on", on, ("noise", "state", "open-loop"))

    G = np.atleast_2d(numeric("gains", gains))
    if G.shape == (N * m, N * n):  # no input can use the last signal, so papers often leave its block out
        G = np.hstack([G, np.zeros((N * m, n))])
    G = shaped("gains", G, N * m, (N + 1) * n)
    future = np.arange((N + 1) * n) // n > np.arange(N * m)[:, None] // m
    for i, j in np.argwhere(np.abs(G * future) > ROUNDING * np.abs(G).max(axis=1, keepdims=True))[:1]:
        raise InvalidProblem(
            f"gains uses the future: its block ({i // m}, {j // n}) holds {G[i, j]:.3g} at [{i}, {j}]. Block row k may "
            "use only blocks 0 to k. Set the others to 0, also where a solver has left rounding there."
        )
    return History(frozen(G * ~future), mean, on, model.reshape(N, n, -1))
