"""What the judge finds for a mixture's policy: each pair as a Gaussian problem, the margins, and the state's law."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..judge import Assessment, Measures, quietly
from ..model import DEFAULT, InvalidProblem, is_singular, numeric, whole_number
from ..numerics import EPS, TINY, Array, times
from .plan_certificate import margin_error
from .problem import MixturePolicy, MixtureProblem, Pair, require_mixture_policy

# A singular covariance is widened by this share of the state's size, which is well above the rounding of a sample.
_THICKNESS = 1e-12


def averaged(plan: Array, pairs: Mapping[Pair, object], key: str) -> Any:
    """The plan's average of one attribute of the pairs' results. It is None if any of those is."""
    values = [getattr(result, key) for result in pairs.values()]
    return None if None in values else math.fsum(plan[plan > 0] * values)


def pooled_moments(weights: Array, mu: Array, Sigma: Array) -> tuple[Array, Array]:
    """The mean and the covariance of a mixture whose components are on the first axis."""
    mean = mu[0] + np.average(mu - mu[0], 0, weights)  # exact where all components have one mean
    apart = (mu - mean)[..., None]
    return mean, np.average(Sigma + apart @ apart.mT, 0, weights)


class MixtureMeasures:
    """What the judge finds for a mixture's policy, from the policy alone.

    `cost` and `kl` are the plan's averages over the pairs, whose own Measures are in `pairs`. `landing_error` is the
    worst of the pairs' and of `margin_error`, and `violation` the worst of the pairs'. `mu` and `Sigma` are the moments
    of the whole mixture for k = 0..N.

    The functions of (k, x) take one state or many, as (..., n). They describe the state's law if the plan has the right
    margins.
    """

    constraints = ()
    tolerances = DEFAULT

    @quietly  # a policy with a defect may overflow
    def __init__(self, problem: MixtureProblem, policy: MixturePolicy) -> None:
        require_mixture_policy(problem, policy)
        self._problem = problem
        self.policy = policy
        plan = policy.plan
        judged = {pair: Assessment(problem.pair(*pair), law) for pair, law in policy.policies.items()}
        # Each pair in use, with its probability.
        self.pieces = [(float(plan[pair]), one) for pair, one in judged.items()]
        self.pairs = {pair: Measures(one) for pair, one in judged.items()}
        each = self.pairs.values()

        self.cost = averaged(plan, judged, "cost")
        self.kl = averaged(plan, judged, "kl")
        self.margin_error = margin_error(problem, plan)[0]
        self.landing_error = max(self.margin_error, *(one.landing_error for one in each))
        self.violation = max(one.violation for one in each)
        self.defect = next((f"pair {i}→{j}: {one.defect}" for (i, j), one in judged.items() if one.defect), None)
        self._means = np.array([one.mu for one in each])
        self.mu, self.Sigma = pooled_moments(plan[plan > 0], self._means, np.array([one.Sigma for one in each]))

    def log_density(self, k: int, x: Any) -> Array:
        """The logarithm of the density of x_k, for k = 0..N."""
        total: Array = np.logaddexp.reduce(self._log_joint(k, x, may_be_singular=False), axis=-1)
        return total

    def density(self, k: int, x: Any) -> Array:
        """The density of x_k, for k = 0..N."""
        return np.exp(self.log_density(k, x))

    def posterior(self, k: int, x: Any) -> Array:
        """The probability of each of `pairs` given x_k = x, along the last axis."""
        from scipy.special import softmax

        return np.asarray(softmax(self._log_joint(k, x, may_be_singular=True), axis=-1))

    def mean_input(self, k: int, x: Any) -> Array:
        """E[u_k | x_k = x], for k < N: the mean of the Markov policy."""
        require_state_feedback(self._problem)
        k = whole_number("k", k, 0, self._problem.N - 1)
        x = self._states(x)
        by_pair = [x @ one.policy.K[k].T + one.policy.v[k] for one in self.pairs.values()]
        return times(np.stack(by_pair, axis=-1), self.posterior(k, x))

    def drift(self, k: int, x: Any) -> Array:
        """E[x_{k+1} − x_k | x_k = x], for k < N: the Markov drift over one step."""
        u = self.mean_input(k, x)
        k = int(k)
        problem = self._problem
        step: Array = self._states(x) @ (problem.A[k] - np.eye(problem.n)).T + u @ problem.B[k].T + problem.drift[k]
        return step

    def _states(self, x: Any) -> Array:
        states = numeric("x", x)
        n = self._problem.n
        if n == 1 and states.ndim < 2:
            return states[..., None]
        if states.shape[-1:] != (n,):
            raise InvalidProblem(f"x has shape {states.shape}; its last axis must have the {n} states.")
        return states

    def _log_joint(self, k: int, x: Any, may_be_singular: bool) -> Array:
        """log(plan_ij·N(x; mean_ij, covariance_ij)) at step k, with the pairs along the last axis."""
        if self.defect:
            raise InvalidProblem(f"The policy gives the state no law: {self.defect}.")
        k = whole_number("k", k, 0, self._problem.N)
        x = self._states(x)
        columns = []
        size = np.abs(self._means).max(axis=(0, 1)) + np.sqrt(self.Sigma.max(axis=0).diagonal())
        for (i, j), measures in self.pairs.items():
            if is_singular(Sigma := measures.Sigma[k]):
                if not may_be_singular:
                    raise InvalidProblem(
                        f"x has no density at step {k}: the covariance of the pair {i}→{j} is singular."
                    )
                Sigma = Sigma + np.diag(64 * len(Sigma) * EPS * Sigma.diagonal() + (_THICKNESS * size) ** 2 + TINY)
            root = np.linalg.cholesky(Sigma)
            squares = np.square((x - measures.mu[k]) @ np.linalg.inv(root).T).sum(axis=-1)
            normalizer = np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum()
            columns.append(np.log(self.policy.plan[i, j]) - normalizer - squares / 2)
        return np.stack(columns, axis=-1)

    def __repr__(self) -> str:
        return f"MixtureMeasures(cost={self.cost!r}, kl={self.kl!r}, landing_error={self.landing_error:.1e})"


def require_state_feedback(problem: MixtureProblem) -> None:
    if "measurement_matrix" in problem.given:
        raise InvalidProblem("The Markov policy draws its pair from the state, which measurement_matrix hides from it.")
