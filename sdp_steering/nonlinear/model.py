"""The steering problem with nonlinear dynamics, validated once."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..model import (
    FIELDS,
    MAX_INPUTS,
    NO_LIMIT,
    BaseProblem,
    InvalidProblem,
    Problem,
    Summary,
    Table,
    note,
    output_matrix,
    present,
    refusal,
    unknown_key,
    validation,
)
from ..numerics import Array
from ..sampling.loop import System
from ..sampling.sources import sources_for
from .derivatives import scattered
from .dynamics import READINGS, Dynamics, NonlinearSystem, UserFunction
from .keys import FUNCTIONS, ODE_KEYS, check_function, dynamics_of, keys_of_system, state_count

MAX_ENTRIES = 2_000_000  # N·substeps·(n + m)², the derivatives of one linearization
MAX_SAMPLES = 1_000_000
# What its file may hold beside the keys of a Problem.
FILE_KEYS = ("inputs", *ODE_KEYS, "noise_function", "vectorized", "guess_states", "guess_inputs", "samples")
_FROM_LINEARIZATION = ("A", "B", "drift")
_SHARED = {*FIELDS} - {*_FROM_LINEARIZATION}
_NOISE = {"W", "noise_matrix", "noise_intensity"}


class NonlinearProblem(BaseProblem):
    """Steer x⁺ = step(x, u, k) + N(0, W), which has this many `inputs`.

    The other keys are those of `Problem`, but for A, B and drift, and read back in the same way. W may be a function
    W(x, u, k) of the mean state and input.

    For dx = rate(x, u, t)·dt + dw give `rate` in place of `step`, the sampling time `dt`, and `noise_intensity` with
    Cov dw = noise_intensity·dt. The input is held over each step, which is `substeps` Runge–Kutta steps.

    `jacobian`, with the same arguments, returns the derivatives (by x, by u). Without it they are computed. With
    `vectorized`, step or rate takes and returns one point to a column, which is much faster. `guess_states` and
    `guess_inputs` say where to linearize first. `samples` is how many paths of the true dynamics check each answer.
    """

    guess_states: Array | None = None
    guess_inputs: Array | None = None
    samples: int | None = None
    _own: Table
    _dynamics: Dynamics

    def __init__(
        self,
        step: UserFunction | None = None,
        inputs: Any = None,
        *,
        rate: UserFunction | None = None,
        dt: Any = None,
        substeps: Any = None,
        noise_intensity: Any = None,
        jacobian: UserFunction | None = None,
        vectorized: bool = False,
        guess_states: Any = None,
        guess_inputs: Any = None,
        samples: Any = None,
        **keys: Any,
    ) -> None:
        own = present(locals())
        del own["self"], own["keys"]
        if callable(keys.get("W")):
            own["W"] = keys.pop("W")
        if inputs is None:
            raise InvalidProblem("The problem has no inputs; give the number of entries of u.")
        m = own["inputs"] = validation.whole_number("inputs", inputs, 1, MAX_INPUTS)
        own["vectorized"] = validation.flag("vectorized", own.get("vectorized", False))
        shared, epsilon = _shared_part(keys, n := state_count(keys | own), m)
        dynamics = dynamics_of(own, n, m)
        N = shared.N
        if len(_NOISE & {*own, *shared.given}) > 1:
            raise InvalidProblem("The process noise is given twice; keep one of W, noise_matrix and noise_intensity.")
        if N * dynamics.substeps * (n + m) ** 2 > MAX_ENTRIES:
            raise InvalidProblem(
                f"The problem has n = {n}, m = {m}, N = {N} and {dynamics.substeps} substeps, past the limit of "
                f"{MAX_ENTRIES:,} for N·substeps·(n + m)². Use a smaller model or a longer time step."
            )
        for key, size, count in (("guess_states", n, N + 1), ("guess_inputs", m, N)):
            if key in own:
                stack = vars(self)[key] = validation.vectors(key, own[key], size, count)
                own[key] = stack if stack.strides[0] else stack[0]  # one value for all steps suits another N too
        if samples is not None:
            count = own["samples"] = vars(self)["samples"] = validation.whole_number("samples", samples, 0, MAX_SAMPLES)
            if 0 < count < 100:
                raise InvalidProblem(f"samples is {count}; give at least 100, or 0 for no sampling.")
            if count:
                sources_for(shared, count, 0)  # too many are refused now, and not after the solve
        own |= {key: getattr(dynamics, key) for key in ODE_KEYS if key in own}
        vars(self).update(epsilon=epsilon, _own=own, _shared=shared, _dynamics=dynamics)

        # A function that has no value on the guess is refused now, and not in the middle of a solve.
        guess = first_guess(self)
        dynamics.advance(*guess)
        dynamics.noise_at(*guess)
        x, u = _probes(self)
        check_function(dynamics.function, dynamics.points(x, u, 0))

    @classmethod
    def from_system(cls, system: Any, **keys: Any) -> "NonlinearProblem":
        """A problem on a python-control nonlinear system, with its signal names. A continuous one needs `dt`."""
        return cls(**keys_of_system(system, keys))

    @classmethod
    def from_table(cls, table: Mapping[str, Any], dynamics: Any) -> "NonlinearProblem":
        """A problem from a file's keys, which hold no code, and from what the caller names as its `dynamics`.

        That is a dict of such keys as step or rate, jacobian and W; a python-control system; or a bare function, which
        is the rate if the file has dt.
        """
        keys = dict(table)
        if dynamics is None:
            raise InvalidProblem(
                "The problem is nonlinear, and a file holds no code. Name its function: --dynamics module:function, "
                "or load(path, step=function)."
            )
        if keys.pop("noise_function", None) and not (isinstance(dynamics, Mapping) and "W" in dynamics):
            raise InvalidProblem('The problem\'s W is a function. Name a dict of both: {"step": ..., "W": ...}.')
        if hasattr(dynamics, "dynamics"):
            return cls.from_system(dynamics, **keys)
        if not isinstance(dynamics, Mapping):
            key, other = ("rate", "step") if "dt" in keys else ("step", "rate")
            dynamics = {key: dynamics}
            note(
                f"{key} is how the function was read, since the file has {'no ' * (key == 'step')}dt: {READINGS[key]}. "
                f'To say which it is, use --dynamics {other}=module:function, or load(path, step={{"{other}": f}}).'
            )
        elif "step" in dynamics and keys.pop("dt", None) is not None:
            note("dt is not used, since the function was named as a step.")
        return cls(**keys | dict(dynamics))

    def __getattr__(self, key: str) -> Any:
        if key in _SHARED or key in ("n", "m"):
            return getattr(vars(self)["_shared"], key)
        raise AttributeError(f"A NonlinearProblem has no {key}")

    def _arguments(self) -> Table:
        shared = {key: value for key, value in linear_part(self)._arguments().items() if key in _SHARED}  # noqa: SLF001
        return shared | {"epsilon": self.epsilon, "mu0": self.mu0} | self._own

    def _outdated(self, changes: Mapping[str, Any]) -> set[str]:
        outdated = super()._outdated(changes)
        if changes.keys() & _NOISE:
            outdated |= _NOISE
        return outdated | {"step", "rate", "jacobian"} if changes.keys() & {"step", "rate"} else outdated

    def _later(self, k: int) -> Table:
        later, own = linear_part(self)._later(k), self._own  # noqa: SLF001
        for key in own.keys() & FUNCTIONS:
            later[key] = partial(_delayed, own[key], k if key == "W" else k * own.get("dt", 1))
        return later | {key: X[k:] for key, X in own.items() if key.startswith("guess") and X.ndim == 2}

    @cached_property
    def given(self) -> Table:
        """What a file holds: the keys that differ from their defaults, without the functions."""
        stored = self._arguments() | {"noise_function": "W" in self._own}
        # A flag that is set is stored as 1.
        return {key: 1 if x is True else x for key, x in stored.items() if not callable(x) and x is not False}

    def _content(self) -> Iterator[bytes]:
        """The functions enter by their values at a few points."""
        dynamics = self._dynamics
        x, u = _probes(self)
        values: list[Any] = [
            dynamics.function.where_defined(dynamics.points(x, u, np.arange(len(u)) % self.N)),
            dynamics.noise_at(*first_guess(self)),
            dynamics.noise_intensity,
            dynamics.dt,
            dynamics.substeps,
            self.epsilon,
            self.guess_states,
            self.guess_inputs,
        ]
        text = [X is None or [f"{x + 0.0:.7e}" for x in np.ravel(X)] for X in values]
        yield f"{linear_part(self).digest}{text}".encode()

    def _summary(self) -> Summary:
        heading, rows = linear_part(self)._summary()  # noqa: SLF001
        return f"Nonlinear{heading}", [*(dict(rows) | {"epsilon": self.epsilon, "dynamics": self._dynamics}).items()]


def _delayed(f: UserFunction, delay: float, x: Any, u: Any, when: Any) -> Any:
    return f(x, u, when + delay)


# What is solved by successive convexification: nonlinear dynamics, or a linear problem with a keep-out.
Linearizable: TypeAlias = NonlinearProblem | Problem


class Path(NamedTuple):
    """Mean states (N + 1, n) and mean inputs (N, m)."""

    x: Array
    u: Array

    @property
    def z(self) -> Array:
        """A row (x_k, u_k) for each step k = 0..N, with u_N = 0."""
        return np.hstack([self.x, np.vstack([self.u, 0 * self.u[:1]])])


def dynamics_in(problem: Linearizable) -> Dynamics | None:
    return vars(problem).get("_dynamics")


def linear_part(problem: Linearizable) -> Problem:
    """A Problem with the same cost, ends and constraints. For a nonlinear one its A, B and ε mean nothing."""
    found: Problem = vars(problem).get("_shared", problem)
    return found


def system_of(problem: Linearizable) -> System:
    """The true dynamics, as the sampler takes them."""
    linear = linear_part(problem)
    dynamics = dynamics_in(problem)
    return NonlinearSystem(linear, dynamics) if dynamics else System(linear)


def finer(problem: Linearizable) -> Linearizable | None:
    """The ODE with four times the substeps, and so 1/256 of their error; or None if it is no ODE, or past a limit."""
    if (dynamics := dynamics_in(problem)) and dynamics.dt:
        with suppress(InvalidProblem):
            return problem.replace(substeps=4 * dynamics.substeps)
    return None


class Diverges(InvalidProblem):
    """The policy has no path to linearize about."""


def driven(problem: Linearizable, v: Array, K: Array | None = None, farthest: float = np.inf) -> Path:
    """Where the inputs v, or Kx + v, lead from mu0 with no noise. A state beyond `farthest` Diverges."""
    system = system_of(problem)
    x = np.tile(problem.mu0, (len(v) + 1, 1))
    u = v.copy()
    with np.errstate(all="ignore"):
        for k in range(len(v)):
            if K is not None:
                u[k] += K[k] @ x[k]
            x[k + 1] = system.advance(x[[k]], u[[k]], k)
            if not (size := np.abs(x[k + 1]).max()) <= farthest:
                raise Diverges(f"The policy diverges: with no noise, a state is {size:.0e} at step {k + 1}.")
    return Path(x, u)


def first_guess(problem: Linearizable) -> Path:
    """The user's states, or where the user's inputs lead; or else a straight line to the target, with no input."""
    part = linear_part(problem)
    x, u = (getattr(problem, key, None) for key in ("guess_states", "guess_inputs"))
    if x is None and u is not None:
        return driven(problem, u)
    if x is None:
        E = output_matrix(part)
        aims = part.terminal != "free" or part.QN is not None
        x = np.linspace(part.mu0, part.mu0 + aims * np.linalg.pinv(E) @ (part.muN - E @ part.mu0), part.N + 1)
    return Path(x, np.zeros((part.N, part.m)) if u is None else u)


def scale_of(problem: Linearizable, path: Path) -> Array:
    """For each state, its travel plus its standard deviation; and for each input, its size plus that of a unit cost."""
    part = linear_part(problem)
    deviation = np.sqrt(part.Sigma0.diagonal())
    weight = part.R.max(axis=0).diagonal()
    if part.SigmaN is not None and not deviation.all():  # a state that is known at the start may not be at the end
        ends = (part.SigmaN * (part.SigmaN < NO_LIMIT)).diagonal()
        deviation = np.where(deviation > 0, deviation, np.abs(np.linalg.pinv(output_matrix(part))) @ np.sqrt(ends))
    travel = np.ptp(path.x, axis=0) + np.where(deviation > 0, deviation, 1.0)
    return np.concatenate([travel, np.abs(path.u).max(axis=0) + np.where(weight > 0, weight, 1.0) ** -0.5])


def _shared_part(keys: Table, n: int, m: int) -> tuple[Problem, float]:
    """The keys that a Problem has too, validated by one with stand-in dynamics; and ε.

    Whether a cost is well posed depends on the dynamics, so each linearization is asked that. The stand-in has every
    input move every state, and no entropy, which is the case that refuses least.
    """
    if linear := [key for key in _FROM_LINEARIZATION if key in keys]:
        raise InvalidProblem(f"{linear[0]} has no meaning in a nonlinear problem; it comes from the function.")
    if unknown := [key for key in keys if key not in _SHARED]:
        names = sorted({*_SHARED, *FILE_KEYS, *FUNCTIONS} - {"noise_function"})
        raise unknown_key(unknown[0], names, keys, {})
    if missing := [key for key in ("N", "Sigma0", "epsilon") if keys.get(key) is None]:
        raise InvalidProblem(f"The problem has no {' or '.join(missing)}; it needs inputs, N, Sigma0 and epsilon.")
    if (epsilon := validation.number("epsilon", keys["epsilon"])) < 0:
        raise InvalidProblem(f"epsilon is {epsilon:g}; it must be 0 or more.")
    B = 1 / (1.0 + np.abs(np.arange(n)[:, None] - np.arange(m)))
    keys = keys | {"epsilon": 0.0}
    shared = Problem(np.eye(n), B, **keys)
    if shared.noise_gains is not None:
        raise refusal("nonlinear dynamics", "a function W(x, u, k) of the means approximates it")
    return shared, epsilon


def _probes(problem: NonlinearProblem) -> list[Array]:
    """States and inputs near the first guess, in general position. Their number is neither n nor m."""
    guess = first_guess(problem)
    size = problem.n + problem.m
    z = guess.z[np.arange(size + 1) % problem.N] + 0.1 * scattered(size + 1, size) * scale_of(problem, guess)
    return np.hsplit(z, [problem.n])
