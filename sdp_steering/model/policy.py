"""A policy, a method's answer, and what a method is handed beside the problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..numerics import Array, root
from .display import Summarized, Summary, listed_steps, roughly
from .errors import InvalidProblem
from .history import History, validated_history
from .problem import Problem
from .tables import Table, varying
from .tolerances import DEFAULT
from .validation import frozen, numeric, shaped, square, symmetric, unflattened, vectors, whole_number, without_dust

# A triangular V whose two halves differ by more than this is no rounded symmetric matrix.
_LOPSIDED = 1e-6


# The keys of a Markov policy, with their number of axes when they differ from step to step.
LAW = {"K": 3, "v": 2, "V": 3, "filter_gains": 3}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Policy:
    """u = K_k x + v_k + N(0, V_k), with K (N, m, n), v (N, m) and V (N, m, m).

    Without V the policy is deterministic, and without v it has no offset. Each may also be one value for all
    steps. Whether V is a covariance at all is for the judge to say.

    With measurements, x is the estimate x̂_k = x̂⁻_k + L_k(y_k − C x̂⁻_k), where x̂⁻_0 = mu0 and x̂⁻ follows the
    dynamics. `filter_gains` holds the L_k, (N, n, q). Without them the Kalman filter is meant.

    A policy from `from_history` has a `history`, which is its true law. Its K, v and V only have the same moments.
    """

    K: Array
    v: Array
    V: Array
    filter_gains: Array | None
    history: History | None = field(default=None, init=False)

    def __init__(self, K: Any, v: Any = None, V: Any = None, filter_gains: Any = None) -> None:
        K = np.atleast_2d(numeric("K", K))
        if K.ndim > 3:
            raise InvalidProblem(f"K has shape {K.shape}; it must be (N, m, n), or (m, n) for all steps.")
        steps = K.shape[:-2]
        m = K.shape[-2]
        v = np.zeros((*steps, m)) if v is None else np.atleast_1d(numeric("v", v))
        V = np.zeros((*steps, m, m)) if V is None else numeric("V", V)
        if V.ndim > 1 and V.shape[-1] == V.shape[-2]:
            if np.tril(V, -1).any() != np.triu(V, 1).any() and np.abs(V - V.mT).max() > _LOPSIDED * np.abs(V).max():
                raise InvalidProblem(
                    "V is triangular, like a standard deviation (a Cholesky factor) in place of the covariance. "
                    "Give the covariance, V V'."
                )
            V = without_dust(symmetric("V", V))
        L = None if filter_gains is None else frozen(numeric("filter_gains", filter_gains))
        vars(self).update(filter_gains=L, K=frozen(K), v=frozen(v), V=frozen(V))

    @staticmethod
    def from_history(problem: Problem, gains: Any, mean: Any, on: str = "noise") -> "Policy":
        """The deterministic policy u = mean + gains·ξ, over all steps at once. `mean` holds the N mean inputs.

        `gains` is Nm × (N + 1)n, and its block row k may use the first k + 1 blocks of ξ. With `on="noise"`, ξ is
        (x_0 − μ_0, w_0, …, w_{N−1}). With "state" it is (x_0 − μ_0, …, x_N − μ_N), and with "open-loop" it is the
        uncontrolled state, y_0 = x_0 − μ_0 and y⁺ = Ay + w. On another plant it keeps `problem` as its model.
        """
        return with_history(validated_history(problem, gains, mean, on), problem)

    def __call__(self, x: Any, k: int = 0, rng: np.random.Generator | None = None) -> Array:
        """The input at step k for the state x, or for each row of x: K_k x + v_k, and with `rng` its noise too."""
        if self.history:
            raise InvalidProblem("A policy on the history needs past states too; use policy.history.controller().")
        m, n = self.K.shape[-2:]
        x = np.atleast_1d(numeric("x", x))
        if x.shape[-1] != n:
            raise InvalidProblem(f"x has shape {x.shape}; it must have {n} entries, or a row of {n} for each sample.")
        N = next((len(X) for key, X in varying(vars(self), LAW).items() if key != "filter_gains"), None)
        k = whole_number("k", k, 0, 2**53 if N is None else N - 1)
        K, v, V = (X[k if N else 0] for X in _stacks(self, N or 1, n, m))
        u: Array = x @ K.T + v
        return u if rng is None else u + rng.standard_normal(u.shape) @ root(V).T

    def __repr__(self) -> str:
        if self.history:
            return f"Policy(gains: {self.history.gains.shape}, on={self.history.on!r})"
        return f"Policy(K: {self.K.shape}, v: {self.v.shape}, V: {self.V.shape})"


def with_history(history: History, problem: Problem) -> Policy:
    policy = Policy(*history.markov(problem))
    vars(policy)["history"] = history
    return policy


def over_horizon(policy: Policy, problem: Problem) -> Policy:
    """The policy with one entry for each step of the problem. One on the history gets the moments that it has there."""
    if policy.history:
        return with_history(policy.history, problem)
    K, v, V = _stacks(policy, *problem.B.shape)
    if (L := policy.filter_gains) is not None:
        if problem.measurement_matrix is None:
            raise InvalidProblem("The policy has filter_gains, but the problem has no measurement_matrix; remove them.")
        N, q, n = problem.measurement_matrix.shape
        if L.shape != (N, n, q):
            L = np.broadcast_to(shaped("filter_gains", unflattened(L, n, q), n, q, N), (N, n, q))
    return policy if K is policy.K and L is policy.filter_gains else Policy(K, v, V, L)


def _stacks(policy: Policy, N: int, n: int, m: int) -> tuple[Array, Array, Array]:
    K, v, V = policy.K, policy.v, policy.V
    if (K.shape, v.shape, V.shape) == ((N, m, n), (N, m), (N, m, m)):
        return K, v, V
    if m == 1:
        K = K[:, None] if K.shape == (N, n) else K
        V = V.reshape(N, 1, 1) if V.shape in ((N,), (N, 1), (1, N)) else V
    elif V.shape == (N, m) and m != N:
        V = V[..., None] * np.eye(m)
    K = shaped("K", K, m, n, N)
    V = shaped("V", square(V, m), m, m, N) if V.any() else np.zeros((m, m))
    v = vectors("v", v if v.any() else None, m, N)
    return np.broadcast_to(K, (N, m, n)), v, np.broadcast_to(V, (N, m, m))


@dataclass(frozen=True, eq=False)
class ConstraintReport:
    """One constraint along the horizon. Each array has an entry for each of `steps`.

    `margin` is the slack that is left, in the constraint's own standard deviations: 0 where it binds, and negative
    where it is violated. `risk` is the true probability of crossing, for a chance constraint. `multiplier` is the
    cost of tightening the bound by one unit, where a solver gave it: a number, a vector or a matrix for each step.
    """

    kind: str
    on: str
    steps: tuple[int, ...]
    margin: Array
    risk: Array | None
    multiplier: Array | None
    name: str | None = None

    @property
    def binds(self) -> tuple[int, ...]:
        """The steps at which no slack is left."""
        return tuple(step for step, margin in zip(self.steps, self.margin, strict=True) if margin <= DEFAULT.policy)

    def describe(self) -> str:
        """One line on where it binds or is violated."""
        worst = int(np.argmin(self.margin))
        opening = f"{self.kind} on the {self.on}"
        opening = f'"{self.name}", {opening}' if self.name else opening
        if self.margin[worst] < -DEFAULT.landing:
            risk = "" if self.risk is None else f", where the true risk is {self.risk[worst]:.6g}"
            return (
                f"{opening}, "
                f"violated by {-self.margin[worst]:.2g} standard deviations at step {self.steps[worst]}{risk}"
            )
        if self.binds:
            return f"{opening}, binds at {listed_steps(self.binds)}"
        return f"{opening}, slack by at least {self.margin[worst]:.2g} standard deviations"


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summarized):
    """A method's policy, and the terminal weight ½x'Fx that it is the LQR policy of.

    The judge computed `cost` and `kl` from the policy, and the margins of `constraints`, which has a report for each
    of the problem's. `stats` says how the method fared.
    """

    method: str
    policy: Policy
    F: Array | None
    cost: float
    kl: float | None
    stats: Table
    constraints: tuple[ConstraintReport, ...] = ()
    # What the method returned, for warm starts and sensitivities. No file holds it.
    _answer: "Answer | None" = field(default=None, kw_only=True)

    def __getstate__(self) -> Table:
        """A method's iterate may hold anything, so a copy keeps only the policy and the multipliers."""
        return vars(self) | {"_answer": self._answer and self._answer._replace(iterate=None)}

    def _summary(self) -> Summary:
        return f"Solution by {self.method}", [
            ("cost", self.cost),
            ("KL", self.kl),
            ("landing error", roughly(self.stats.get("landing_error"))),
            ("gains", f"K of shape {self.policy.K.shape}"),
            *((f"constraint {i}", report.describe()) for i, report in enumerate(self.constraints)),
        ]


class Multipliers(NamedTuple):
    """A solver's dual point, or a ray of them. The judge takes it as an estimate and nothing more.

    `terminal` is the free part of F, on the outputs. `limits` and `variances` have an entry for each constraint at each
    of its steps, in order, and then one for the fuel at each step. With z the constrained rows, the Lagrangian gains:

    | kind        | `limits`        | `variances`     | term                                                    |
    |-------------|-----------------|-----------------|---------------------------------------------------------|
    | mean        | ν               | 0               | ν'(mean z − value)                                      |
    | covariance  | Λ ⪰ 0           | 0               | tr Λ(Cov z − at_most)                                   |
    | chance      | [λ]             | ρ               | λ(mean z − b) + ρ·var z, where 2ρσ = λq                 |
    | joint       | λ for each face | ρ for each face | As chance, each face at its own q                       |
    | norm        | [λ, *y]         | Λ ⪰ 0           | y'(mean z − center) − λ·radius + tr Λ Cov z, where      |
    |             |                 |                 | ‖y‖ ≤ λ, Λ lies on the widest axes and 2σ_max·tr Λ = λr |
    | fuel        | [λ, *y]         | Λ ⪰ 0           | As norm, with λ = fuel_weight and no radius             |

    Where σ is zero, the equations that tie a variance's weight to λ need only hold with ≤. `risks` has, for each joint
    constraint, the multiplier of its total risk: λσ/φ(q) on every face and step.
    """

    terminal: Array | None
    limits: tuple[Array, ...] = ()
    variances: tuple[Any, ...] = ()
    risks: tuple[float, ...] = ()
    refereed: dict[int, Any] | None = None  # the referee's own, by constraint, as the judge holds them


CONVERGED = "converged"


class Answer(NamedTuple):
    """What a method returns, before the judge has seen it.

    The same method takes it back as the `start` of a nearby problem. `iterate` is whatever it wants to keep for that,
    and no one else reads it.

    `status` is CONVERGED if the method claims, by its own residuals, that this is the optimum. Otherwise it says why
    the method stopped, and the policy and the multipliers are the best that it had.
    """

    policy: Policy
    F: Array | None
    stats: Table
    multipliers: Multipliers | None = None
    iterate: Any = None
    status: str = CONVERGED


# Told after each iteration of a method: how many it has taken, and the relative error that it still has to remove.
OnProgress = Callable[[int, float], None]


class Convention(Protocol):
    """What stands in for ε = 0. It is a definition of the answer, so the caller states it for both sides.

    `closed_form.vanishing` states it, and `checks` hands it to the others.
    """

    NOISE_SHARE: float

    def level(self, effort: float, price: float, unit_cost: float) -> float: ...
