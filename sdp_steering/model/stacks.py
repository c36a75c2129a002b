"""A problem's sizes, and its matrices that may differ from step to step."""

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from . import validation
from .errors import InvalidProblem

MAX_STATES = MAX_INPUTS = 1000
MAX_HORIZON = 1_000_000
MAX_ENTRIES = 200_000_000  # N (n + m)²

# The keys that may differ from step to step, with their number of axes when they do.
_OPTIONAL_STACKS = ("noise_matrix", "measurement_matrix", "measurement_noise", "mean_Q", "mean_R")
STACKS = dict.fromkeys(("A", "B", "Q", "R", "W", "cross_weight", *_OPTIONAL_STACKS), 3) | {"drift": 2, "reference": 2}


def validated(given: dict[str, Array], N: int, n: int, m: int) -> dict[str, Any]:
    """Every matrix that may vary with time, as a read-only stack or None."""
    found: dict[str, Array] = {
        key: validation.shaped(key, given[key], n, size, N) for key, size in (("A", n), ("B", m))
    }

    def covariance(key: str, default: float, size: int, strict: bool = False) -> Array:
        X = given.get(key, np.array(default))
        X = X.reshape(N, 1, 1) if size == 1 and X.size == N == max(X.shape, default=1) else validation.square(X, size)
        X = validation.shaped(key, X, size, size, N)
        return validation.definite(key, X, strict)

    found |= {"Q": covariance("Q", 0.0, n), "R": covariance("R", 1.0, m), "W": covariance("W", 0.0, n)}
    found |= {key: covariance(key, 0.0, size) for key, size in (("mean_Q", n), ("mean_R", m)) if key in given}
    S = given.get("cross_weight", np.zeros(1))
    S = np.zeros((n, m)) if not S.any() else S.reshape(n, m) if S.size == n * m and S.ndim < 2 and 1 in (n, m) else S
    found["cross_weight"] = validation.shaped("cross_weight", S, n, m, N)
    if (D := given.get("noise_matrix")) is not None:
        if D.ndim == 1 and D.size > 1:
            raise InvalidProblem(
                "noise_matrix is a flat list, which may be one column or a diagonal. "
                "Write it with a row for each state."
            )
        D = D.item() * np.eye(n) if D.size == 1 else D
        transposed = D.ndim == 2 and D.shape[1] == n
        D = found["noise_matrix"] = validation.shaped("noise_matrix", D, n, D.shape[0 if transposed else -1], N)
        found["W"] = D @ D.mT
    if (C := given.get("measurement_matrix")) is not None:
        C = np.atleast_2d(C)
        found["measurement_matrix"] = validation.with_columns("measurement_matrix", C, n, N)
        check_size(N, n, C.shape[-2])
        found["measurement_noise"] = covariance("measurement_noise", 0.0, C.shape[-2], strict=True)
    stacks = {key: np.broadcast_to(validation.frozen(X), (N, *X.shape[-2:])) for key, X in found.items()}
    return dict.fromkeys(_OPTIONAL_STACKS) | stacks


def dimensions(N: Any, steps: dict[str, Array]) -> tuple[int, int, int]:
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
        hint = " It looks transposed; transpose it." if m == n else ""
        raise InvalidProblem(f"B has shape {B.shape}; it must have {n} rows, one for each state of A.{hint}")
    check_size(N, n, m)
    return N, n, m


def check_size(N: int, n: int, m: int) -> None:
    if n > MAX_STATES or m > MAX_INPUTS or N * (n + m) ** 2 > MAX_ENTRIES:
        raise InvalidProblem(
            f"The problem has n = {n}, m = {m} and N = {N}, past the limits: n and m at most {MAX_STATES}, "
            f"and N(n + m)² at most {MAX_ENTRIES:,}. Use a smaller model or a longer time step."
        )
