"""Steering between Gaussian mixtures: the problem, and a policy with one affine law to a pair of components."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from ..judge import require_policy
from ..model import (
    BaseProblem,
    InvalidProblem,
    Policy,
    Problem,
    Solution,
    Summary,
    Table,
    first_indefinite,
    is_singular,
    note,
    numeric,
    refusal,
    roughly,
    validation,
)
from ..numerics import EPS, Array, Mask, sym

Pair: TypeAlias = tuple[int, int]

MAX_PAIRS = 10_000
ENDS = {"weights0": ("mu0", "Sigma0"), "weightsN": ("muN", "SigmaN")}
_END_KEYS = ("weights0", "mu0", "Sigma0", "weightsN", "muN", "SigmaN")
SCOPE = "among policies with one affine law to a pair of components"
# Weights that were computed in float32 sum to one this well.
_COMPUTED = 1e-6
# However many weights were rounded to two decimals, a sum that is further from one is a slip.
_MOST_ROUNDING = 0.03
# An LP solver's zeros may be this far below 0. They are taken as 0, and the margins are judged after that.
_DUST = 1e-9
# How many pairs a message lists, and how many a plan shows with their masses.
_LISTED = 6
_SHOWN = 8


class MixtureProblem(BaseProblem):
    """Steer Σ_i weights0[i]·N(mu0[i], Sigma0[i]) to Σ_j weightsN[j]·N(muN[j], SigmaN[j]).

    An end with weights has its means and covariances stacked by component, and an end without is one Gaussian. Every
    other key is that of `Problem`, and applies to each pair of components; `pair(i, j)` is that pair's Problem.
    """

    weights0: Array
    weightsN: Array
    shape: tuple[int, int]
    mu0: Array
    Sigma0: Array
    muN: Array
    SigmaN: Array | None
    _first: Problem  # the pair (0, 0), which has the keys that all pairs share

    def __init__(self, A: Any, B: Any, N: Any = None, *, weights0: Any = None, weightsN: Any = None, **keys: Any):
        values = vars(self)
        values.update(weights0=_weights("weights0", weights0), weightsN=_weights("weightsN", weightsN))
        rows, columns = values["shape"] = len(self.weights0), len(self.weightsN)
        if rows * columns > MAX_PAIRS:
            raise InvalidProblem(
                f"{rows:,} by {columns:,} components make {rows * columns:,} pairs, above the limit of {MAX_PAIRS:,}. "
                "Fit fewer components."
            )
        starts = [{}] if weights0 is None else _components("weights0", rows, keys)
        targets = [{}] if weightsN is None else _components("weightsN", columns, keys)
        first = values["_first"] = _built(partial(Problem, A, B, N, **keys), 0, starts[0] | targets[0])
        if any(constraint.kind == "keep-out" for constraint in first.constraints):
            raise InvalidProblem("A mixture takes no keep-out, since a plan needs each pair's true optimum. Use walls.")
        if first.noise_gains is not None:
            raise refusal("a mixture", "give one Gaussian at each end")
        for end, components in zip(ENDS.values(), (starts, targets), strict=True):
            each = [_built(first.replace, i, component) for i, component in enumerate(components)]
            for key in end:
                stack = [getattr(problem, key) for problem in each]
                values[key] = None if stack[0] is None else validation.frozen(np.array(stack))
            if len(each) == (size := len(getattr(first, end[0]))):
                _check_if_shared(end[1], keys.get(end[1]), size)

    def __getattr__(self, key: str) -> Any:
        if key in ("n", "m", *Problem.__annotations__):
            return getattr(self._first, key)
        raise AttributeError(f"A MixtureProblem has no {key}")

    @classmethod
    def from_sklearn(cls, start: Any = None, target: Any = None, **keys: Any) -> "MixtureProblem":
        """With either end, or both, from a fitted scikit-learn `GaussianMixture` of any `covariance_type`."""
        for name, fitted, weights in (("start", start, "weights0"), ("target", target, "weightsN")):
            mean, covariance = ENDS[weights]
            if fitted is None:
                continue
            if twice := [key for key in (weights, mean, covariance) if key in keys]:
                raise InvalidProblem(f"{name} and {twice[0]} both give that end; keep one.")
            if not all(hasattr(fitted, key) for key in ("weights_", "means_", "covariances_", "covariance_type")):
                raise InvalidProblem(f"{name} is no fitted GaussianMixture; call its fit first.")
            X = np.asarray(fitted.covariances_, float)
            count, n = np.shape(fitted.means_)
            if fitted.covariance_type in ("diag", "spherical"):
                X = X.reshape(count, -1, 1) * np.eye(n)
            # A tied fit subtracts large second moments, which leaves it asymmetric where the clusters are far from 0.
            covariances = np.broadcast_to(sym(X), (count, n, n))
            keys |= {weights: fitted.weights_, mean: fitted.means_, covariance: covariances}
        return cls(**keys)

    def pair(self, i: int, j: int) -> Problem:
        """The Gaussian problem from the start's component i to the target's component j."""
        rows, columns = self.shape
        if i not in range(rows) or j not in range(columns):
            raise InvalidProblem(
                f"There is no pair {i}→{j}: starts are 0 to {rows - 1}, and targets 0 to {columns - 1}."
            )
        SigmaN = None if self.SigmaN is None else self.SigmaN[j]
        return self._first.replace(mu0=self.mu0[i], Sigma0=self.Sigma0[i], muN=self.muN[j], SigmaN=SigmaN)

    def pairs(self) -> Iterator[Pair]:
        """Those whose two components have weight."""
        return pairs_in(np.outer(self.weights0 > 0, self.weightsN > 0))

    @cached_property
    def given(self) -> Table:
        """The fields that differ from their defaults."""
        shared = {key: value for key, value in self._first.given.items() if key not in _END_KEYS}
        return shared | {key: X for key in _END_KEYS if (X := getattr(self, key)) is not None}

    def _arguments(self) -> Table:
        return self._first._arguments() | self.given  # noqa: SLF001

    def _content(self) -> Iterator[bytes]:
        yield f"{self._first.digest}{self.shape}".encode()
        yield from ((self.given[key] + 0.0).astype("<f8").tobytes() for key in _END_KEYS if key in self.given)

    def _summary(self) -> Summary:
        heading, rows = self._first._summary()  # noqa: SLF001
        return f"Mixture{heading}", [("components", f"{self.shape[0]} to {self.shape[1]}"), *rows]


def pairs_in(plan: Array | Mask) -> Iterator[Pair]:
    """Those whose entry is not zero, row by row."""
    return ((i, j) for i, j in np.argwhere(plan).tolist())


def _weights(name: str, value: Any) -> Array:
    w = np.ones(1) if value is None else numeric(name, value)
    if w.squeeze().ndim > 1:
        raise InvalidProblem(f"{name} has shape {w.shape}; it must be a list, with one weight for each component.")
    w = w.ravel()
    if w.min() < 0:
        raise InvalidProblem(
            f"{name}[{w.argmin()}] is {w.min():g}; a weight is a probability, so it must be 0 or more."
        )
    total = math.fsum(w)
    off = abs(total - 1)
    if off > _COMPUTED:
        decimals = next((places for places in range(2, 8) if (np.round(w, places) == w).all()), 8)
        if not off < min(np.count_nonzero(w) * 10.0**-decimals / 2, _MOST_ROUNDING) - _COMPUTED / 100:
            raise InvalidProblem(f"{name} sums to {total:.10g}; it must sum to 1. Divide it by its sum.")
        note(f"{name} sums to {total:.10g}, which looks like rounding. It is divided by that sum.")
    return validation.frozen(w if off <= 2 * EPS else w / total)


def _components(weights: str, count: int, keys: Table) -> list[Table]:
    """The mean and the covariance of each component of one end, as Problem takes them."""
    found: list[Table] = [{} for _ in range(count)]
    for key in ENDS[weights]:
        if (value := keys.get(key)) is None:
            continue
        # A list may mix the shorthands for a covariance, so its items are read one by one.
        is_array = not isinstance(value, list | tuple)
        X = np.asarray(value) if is_array else value
        if is_array and X.size == 1:
            X = [X.item()] * count
        elif count == 1 and len(X) != 1:
            X = [X]
        elif is_array and X.shape == (1, count):
            X = X[0]
        if len(X) != count:
            is_last = is_array and X.shape[-1] == count
            hint = " The components look to be on the last axis: move it to the front." * is_last
            raise InvalidProblem(
                f"{key} has {len(X)} entries along its first axis, but {weights} has {count}; "
                f"give one for each component.{hint}"
            )
        for component, item in zip(found, X, strict=True):
            component[key] = item
    return found


def _check_if_shared(key: str, value: Any, size: int) -> None:
    """A list with an entry for each component may also spell one covariance, or its diagonal, for all of them."""
    try:
        X = numeric(key, value).squeeze()
    except InvalidProblem:
        return
    fix = f"Write it as a list of {size} whole matrices."
    if X.shape == (size,) and np.ptp(X):
        note(f"{key} is read as one variance for each component, and not as a diagonal that they share. {fix}")
    if X.shape == (size, size) and np.allclose(X, X.T, atol=0):
        if not is_singular(X):
            raise InvalidProblem(f"{key} may be one matrix for all components, or a diagonal for each. {fix}")
        if X.any() and first_indefinite(X, strict=False) is None:
            note(f"{key} is read as a diagonal for each component, and not as one matrix that they share. {fix}")


def _built(build: Callable[..., Problem], index: int, component: Table) -> Problem:
    """Names the component in an error about one of its own keys."""
    try:
        return build(**component)
    except InvalidProblem as error:
        key, _, rest = str(error).partition(" ")
        if key in component:
            hint = f" Give {key} an entry of that shape for each component." * rest.startswith("has shape")
            raise InvalidProblem(f"Component {index} of {key} {rest}{hint}") from None
        if weights := [weights for weights, end in ENDS.items() if key in end and rest.startswith("has shape")]:
            raise InvalidProblem(f"{error} If it lists components, add {weights[0]}.") from None
        raise


@dataclass(frozen=True, eq=False, repr=False, init=False)
class MixturePolicy:
    """Draw the pair (i, j) with probability ∝ plan[i, j]·N(x_0; mu0[i], Sigma0[i]), and follow `policies[i, j]`.

    Only the pairs with mass are kept. Whether the plan has the right margins is for the judge to say.
    """

    plan: Array
    policies: Mapping[Pair, Policy]

    def __init__(self, plan: Any, policies: Mapping[Pair, Policy]) -> None:
        plan = np.atleast_2d(numeric("plan", plan))
        if plan.ndim != 2:
            raise InvalidProblem(f"plan has shape {plan.shape}; it must be a matrix, starts by targets.")
        if plan.min() < -_DUST or not plan.max() > 0:
            raise InvalidProblem(f"plan has the entry {plan.min():g}; it must hold probabilities that sum to 1.")
        plan = np.maximum(plan, 0.0)
        for pair in pairs_in(plan):
            if not isinstance(policies, Mapping) or not isinstance(policies.get(pair), Policy):
                raise InvalidProblem(f"plan gives the pair {pair} mass, so policies[{pair}] must be a Policy.")
            if policies[pair].history:
                raise InvalidProblem(f"policies[{pair}] is a policy on the history, which a mixture does not take.")
        kept = MappingProxyType({pair: policies[pair] for pair in pairs_in(plan)})
        vars(self).update(plan=validation.frozen(plan), policies=kept)

    def __reduce__(self) -> tuple[Any, ...]:
        return MixturePolicy, (self.plan, dict(self.policies))

    def __repr__(self) -> str:
        return f"MixturePolicy(plan: {self.plan.shape}, pairs in use: {len(self.policies)})"


def require_mixture_policy(problem: MixtureProblem, policy: MixturePolicy) -> None:
    require_policy(policy, MixturePolicy)
    if policy.plan.shape != problem.shape:
        hint = " It looks transposed." * (policy.plan.T.shape == problem.shape)
        raise InvalidProblem(
            f"plan has shape {policy.plan.shape}; it must be {problem.shape}, starts by targets.{hint}"
        )


def listed_pairs(pairs: list[Pair]) -> str:
    more = f" and {len(pairs) - _LISTED} more" * (len(pairs) > _LISTED)
    return ", ".join(f"{i}→{j}" for i, j in pairs[:_LISTED]) + more


def describe_plan(plan: Array) -> str:
    heaviest = sorted(pairs_in(plan), key=lambda pair: -plan[pair])
    shown = ", ".join(f"{i}→{j}: {plan[i, j]:.4g}" for i, j in sorted(heaviest[:_SHOWN]))
    return shown + f", and {len(heaviest) - _SHOWN} lighter pairs" * (len(heaviest) > _SHOWN)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixtureSolution(Solution):
    """The best policy with one affine law to a pair. No policy of any kind costs less than `lower_bound`, if known.

    `pair_costs` has every pair's optimal cost, and inf for a pair with no policy or no weight. `pairs` has the Solution
    of each pair in use.
    """

    policy: MixturePolicy  # type: ignore[assignment]
    pair_costs: Array
    pairs: Mapping[Pair, Solution]
    lower_bound: float | None

    def _summary(self) -> Summary:
        return f"MixtureSolution by {self.method}", [
            ("cost", self.cost),
            ("optimal", SCOPE),
            ("bound on all policies", self.lower_bound),
            ("KL", self.kl),
            ("landing error", roughly(self.stats.get("landing_error"))),
            ("plan", describe_plan(self.policy.plan)),
        ]
