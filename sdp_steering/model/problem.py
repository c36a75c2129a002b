"""The steering problem, validated once. Everything else trusts a Problem."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.wide import Array
from . import systems, validation
from .errors import InvalidProblem

MAX_STATES = MAX_INPUTS = 1000
MAX_HORIZON = 1_000_000
MAX_ENTRIES = 200_000_000  # N (n + m)²


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """Minimize Σ E[½ x'Qx + ½ u'Ru − ε H(π(·|x))] subject to x⁺ = Ax + Bu + N(0, W), from N(mu0, Sigma0)
    to N(muN, SigmaN).

    A, B, Q, R and W are one matrix or N of them stacked time-first, and read back as stacks. A symmetric
    matrix may be given as a scalar or a diagonal, and a single input's B as a flat list. N may be left out
    when a stack fixes it. `terminal` is "equal", or "at-most" to make SigmaN an upper bound.
    """

    A: Array
    B: Array
    N: int
    Sigma0: Array
    SigmaN: Array
    epsilon: float
    mu0: Array
    muN: Array
    Q: Array
    R: Array
    W: Array
    terminal: str
    name: str | None

    def __init__(
        self,
        A: Any,
        B: Any,
        N: Any = None,
        Sigma0: Any = None,
        SigmaN: Any = None,
        epsilon: Any = None,
        mu0: Any = None,
        muN: Any = None,
        Q: Any = None,
        R: Any = None,
        W: Any = None,
        terminal: str = "equal",
        name: str | None = None,
    ) -> None:
        if hasattr(A, "dt"):
            raise InvalidProblem("A is a system, not a matrix; use Problem.from_system(system, ...).")
        required = {"A": A, "B": B, "Sigma0": Sigma0, "SigmaN": SigmaN, "epsilon": epsilon}
        if missing := [key for key, value in required.items() if value is None]:
            raise InvalidProblem(
                f"The problem has no {' or '.join(missing)}; it needs A, B, N, Sigma0, SigmaN and epsilon."
            )
        if not isinstance(terminal, str) or terminal not in ("equal", "at-most"):
            raise InvalidProblem(f'terminal is {validation.brief(terminal)}; it must be "equal" or "at-most".')
        if name is not None and not isinstance(name, str):
            raise InvalidProblem(f"name is {validation.brief(name)}; it must be text.")
        epsilon = validation.number("epsilon", epsilon)
        if epsilon < 0:
            raise InvalidProblem(f"epsilon is {epsilon:g}; it must be 0 or more.")

        given = {"A": A, "B": B, "Q": 0 if Q is None else Q, "R": 1 if R is None else R}
        given["W"] = 0 if W is None else W
        steps = {key: validation.numeric(key, value) for key, value in given.items()}
        N, n, m = _dimensions(N, steps)
        values = {"N": N, "epsilon": epsilon, "terminal": terminal, "name": name}
        for key, rows, columns in (("A", n, n), ("B", n, m), ("Q", n, n), ("R", m, m), ("W", n, n)):
            X = steps[key] if key in "AB" else validation.square(steps[key], rows)
            X = validation.shaped(key, X, rows, columns, N)
            X = X if key in "AB" else validation.definite(key, X, strict=key == "R")
            values[key] = np.broadcast_to(validation.frozen(X), (N, rows, columns))
        for key, value in (("Sigma0", Sigma0), ("SigmaN", SigmaN)):
            X = validation.shaped(key, validation.square(validation.numeric(key, value), n), n, n)
            values[key] = validation.frozen(validation.definite(key, X, strict=key == "SigmaN"))
        values |= {"mu0": validation.vector("mu0", mu0, n), "muN": validation.vector("muN", muN, n)}
        self.__dict__.update(values)

    @classmethod
    def from_system(cls, system: Any, *, dt: float | None = None, **fields: Any) -> "Problem":
        """A problem on a python-control or scipy.signal state-space system.

        A continuous system needs `dt` and is sampled with a zero-order hold. Every other field is per step.
        """
        return cls(*systems.discrete_matrices(system, dt), **fields)

    @property
    def n(self) -> int:
        return int(self.B.shape[1])

    @property
    def m(self) -> int:
        return int(self.B.shape[2])

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed."""
        return Problem(**(self.given | changes))

    @cached_property
    def given(self) -> dict[str, Any]:
        """The fields that differ from their defaults, with constant stacks as one matrix."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        for key in "ABQRW":
            if not values[key].strides[0] or self.N == 1:
                values[key] = values[key][0]
        defaults = {key: not values[key].any() for key in ("mu0", "muN", "Q", "W")}
        defaults["R"] = bool((values["R"] == np.eye(self.m)).all())
        defaults |= {"terminal": self.terminal == "equal", "name": self.name is None}
        return {key: value for key, value in values.items() if not defaults.get(key)}

    def uses(self, *keys: str) -> bool:
        """Whether any of these keys differs from its default."""
        return any(key in self.given for key in keys)

    @cached_property
    def digest(self) -> str:
        """Identifies the content, whatever the name."""
        digest = hashlib.sha256()
        for key, value in self.given.items():
            if isinstance(value, np.ndarray):
                digest.update(f"{key}{value.shape}".encode() + (value + 0.0).astype("<f8").tobytes())
            elif key != "name":
                digest.update(f"{key}={value!r}".encode())
        return digest.hexdigest()[:20]

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, tuple(
            self.given.get(field.name, "equal" if field.name == "terminal" else None) for field in fields(self)
        )

    def __repr__(self) -> str:
        return f"Problem(n={self.n}, m={self.m}, N={self.N}, epsilon={self.epsilon:g}, name={self.name!r})"


def _dimensions(N: Any, steps: dict[str, Array]) -> tuple[int, int, int]:
    """N, n and m, checked against the limits. Gives a scalar A and a flat B their matrix shapes."""
    if N is None:
        N = next((len(X) for X in steps.values() if X.ndim == 3), None)
        if N is None:
            raise InvalidProblem("The problem has no N; give the number of steps.")
    N = validation.whole_number("N", N, 1, MAX_HORIZON)
    A = steps["A"] = steps["A"].reshape(1, 1) if steps["A"].size == 1 else steps["A"]
    if A.ndim not in (2, 3) or (A.shape[-1] != A.shape[-2] and A.shape != (len(A), len(A), N)):
        raise InvalidProblem(f"A has shape {A.shape}; it must be square (n, n), or (N, n, n) with one a step.")
    n = A.shape[-2]
    B = steps["B"]
    if B.ndim < 2 or B.shape == (1, n):
        if n > 1 and B.size != n:
            raise InvalidProblem(f"B has shape {B.shape}; it must have {n} rows, one for each state of A.")
        B = steps["B"] = B.reshape(n, -1)
    m = B.shape[1] if B.shape == (n, B.shape[1], N) and B.shape[:2] != (N, n) else B.shape[-1]
    if B.ndim == 2 and len(B) != n:
        hint = " It looks transposed." if m == n else ""
        raise InvalidProblem(f"B has shape {B.shape}; it must have {n} rows, one for each state of A.{hint}")
    check_size(N, n, m)
    return N, n, m


def check_size(N: int, n: int, m: int) -> None:
    if n > MAX_STATES or m > MAX_INPUTS or N * (n + m) ** 2 > MAX_ENTRIES:
        raise InvalidProblem(
            f"The problem has n = {n}, m = {m} and N = {N}, past the limits: n and m at most {MAX_STATES}, "
            f"and N(n + m)² at most {MAX_ENTRIES:,}. Use a smaller model or a longer time step."
        )
