"""What the judge finds for a mixture's policy: each pair as a Gaussian problem, the margins, and the state's law."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..judge.assessment import Assessment
from ..judge.measures import Measures
from ..model import validation
from ..model.errors import InvalidProblem
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.arrays import EPS, TINY, Array
from .plan_certificate import margin_error
from .problem import MixturePolicy, MixtureProblem, require_mixture_policy

# A singular covariance is widened by this share of the state's size, which is well above the rounding of a sample.
_THICKNESS = 1e-12


def averaged(masses: Iterable[float], values: Iterable[float | None]) -> float | None:
    terms = [None if value is None else mass * value for mass, value in zip(masses, values, strict=True)]
    return None if None in terms else math.fsum(term for term in terms if term is not None)


class MixtureAssessment:
    def __init__(self, problem: MixtureProblem, policy: MixturePolicy, tolerances: Tolerances = DEFAULT) -> None:
        require_mixture_policy(problem, policy)
        self.problem, self.policy, self.tolerances = problem, policy, tolerances
        self.pairs = {pair: Assessment(problem.pair(*pair), law, tolerances) for pair, law in policy.policies.items()}
        self.pieces = [(float(policy.plan[pair]), judged) for pair, judged in self.pairs.items()]
        self.cost = math.fsum(mass * judged.cost for mass, judged in self.pieces)
        self.kl = averaged((mass for mass, _ in self.pieces), (judged.kl for judged in self.pairs.values()))
        self.margin_error = margin_error(problem, policy.plan)[0]
        self.landing_error = max(self.margin_error, *(judged.landing_error for judged in self.pairs.values()))
        defects = (f"pair {i}→{j}: {judged.defect}" for (i, j), judged in self.pairs.items() if judged.defect)
        self.defect = next(defects, None)


class MixtureMeasures:
    """What the judge finds for a mixture's policy, from the policy alone.

    `cost` and `kl` are the plan's averages over the pairs, whose own Measures are in `pairs`. `landing_error` is the
    worst of the pairs' and of `margin_error`. The functions of (k, x) take one state or many, as (..., n). They
    describe the state's law if the plan has the right margins.
    """

    constraints = ()

    def __init__(self, judged: MixtureAssessment) -> None:
        self._judged, self._masses = judged, np.array([mass for mass, _ in judged.pieces])
        self.cost, self.kl, self.defect = judged.cost, judged.kl, judged.defect
        self.landing_error, self.margin_error = judged.landing_error, judged.margin_error
        self.pairs = {pair: Measures(one) for pair, one in judged.pairs.items()}

    @property
    def violation(self) -> float:
        """The worst violation of a constraint by any pair."""
        return max(measures.violation for measures in self.pairs.values())

    @cached_property
    def mu(self) -> Array:
        """The means of the whole mixture for k = 0..N."""
        mean: Array = np.average(self._means, axis=0, weights=self._masses)
        return mean

    @cached_property
    def Sigma(self) -> Array:
        """The covariances of the whole mixture for k = 0..N."""
        apart = (self._means - self.mu)[..., None]
        within = np.array([measures.Sigma for measures in self.pairs.values()])
        covariance: Array = np.average(within + apart @ apart.mT, axis=0, weights=self._masses)
        return covariance

    @cached_property
    def _means(self) -> Array:
        return np.array([measures.mu for measures in self.pairs.values()])

    def log_density(self, k: int, x: Any) -> Array:
        """The logarithm of the density of x_k, for k = 0..N."""
        joint = self._log_joint(k, x)
        for (i, j), measures in self.pairs.items():
            if validation.first_indefinite(measures.Sigma[int(k)], strict=True) is not None:
                raise InvalidProblem(f"x has no density at step {k}: the covariance of the pair {i}→{j} is singular.")
        total: Array = np.logaddexp.reduce(joint, axis=-1)
        return total

    def density(self, k: int, x: Any) -> Array:
        """The density of x_k, for k = 0..N."""
        return cast(Array, np.exp(self.log_density(k, x)))

    def posterior(self, k: int, x: Any) -> Array:
        """The probability of each of `pairs` given x_k = x, along the last axis."""
        joint = self._log_joint(k, x)
        odds = np.exp(joint - joint.max(axis=-1, keepdims=True))
        posterior: Array = odds / odds.sum(axis=-1, keepdims=True)
        return posterior

    def mean_input(self, k: int, x: Any) -> Array:
        """E[u_k | x_k = x], for k < N: the mean of the Markov policy."""
        require_state_feedback(self._judged.problem)
        k, x = validation.whole_number("k", k, 0, self._judged.problem.N - 1), self._states(x)
        laws = [judged.policy for judged in self._judged.pairs.values()]
        shares = np.moveaxis(self.posterior(k, x), -1, 0)[..., None]
        return np.asarray(sum(share * (x @ law.K[k].T + law.v[k]) for share, law in zip(shares, laws, strict=True)))

    def drift(self, k: int, x: Any) -> Array:
        """E[x_{k+1} − x_k | x_k = x], for k < N: the Markov drift over one step."""
        u, x, plant = self.mean_input(k, x), self._states(x), self._judged.pieces[0][1].problem
        k = int(k)
        step: Array = x @ (plant.A[k] - np.eye(plant.n)).T + u @ plant.B[k].T + plant.drift[k]
        return step

    def _states(self, x: Any) -> Array:
        x, n = validation.numeric("x", x), self._judged.problem.n
        x = x[..., None] if n == 1 and x.ndim < 2 else x
        if x.shape[-1:] != (n,):
            raise InvalidProblem(f"x has shape {x.shape}; its last axis must have the {n} states.")
        return cast(Array, x)

    def _log_joint(self, k: int, x: Any) -> Array:
        if self.defect:
            raise InvalidProblem(f"The policy gives the state no law: {self.defect}.")
        k, x = validation.whole_number("k", k, 0, self._judged.problem.N), self._states(x)
        size = np.abs(self._means).max(axis=(0, 1)) + np.sqrt(np.diagonal(self.Sigma, axis1=1, axis2=2).max(axis=0))
        columns = []
        for mass, measures in zip(self._masses, self.pairs.values(), strict=True):
            Sigma = measures.Sigma[k]
            if validation.first_indefinite(Sigma, strict=True) is not None:
                Sigma = Sigma + np.diag(64 * len(Sigma) * EPS * Sigma.diagonal() + (_THICKNESS * size) ** 2 + TINY)
            root = np.linalg.cholesky(Sigma)
            squares = np.square((x - measures.mu[k]) @ np.linalg.inv(root).T).sum(axis=-1)
            columns.append(np.log(mass) - np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum() - squares / 2)
        return np.stack(columns, axis=-1)

    def __repr__(self) -> str:
        return f"MixtureMeasures(cost={self.cost!r}, kl={self.kl!r}, landing_error={self.landing_error:.1e})"


def require_state_feedback(problem: MixtureProblem) -> None:
    if "measurement_matrix" in problem.given:
        raise InvalidProblem("The Markov policy draws its pair from the state, which measurement_matrix hides from it.")


def evaluate(problem: MixtureProblem, policy: MixturePolicy) -> MixtureMeasures:
    return MixtureMeasures(MixtureAssessment(problem, policy))
