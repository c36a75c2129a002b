"""A problem's sizes, and its keys that may differ from step to step."""

from typing import Any

import numpy as np

from .errors import InvalidProblem, note
from .tables import Table
from .validation import covariance, numeric, shaped, unflattened, vectors, whole_number, with_columns

MAX_STATES = MAX_INPUTS = 1000
MAX_HORIZON = 1_000_000
MAX_ENTRIES = 200_000_000  # N (n + m)²

# The keys that may differ from step to step, with their number of axes when they do.
STACKS = dict.fromkeys(
    (
        "A",
        "B",
        "Q",
        "R",
        "W",
        "cross_weight",
        "noise_matrix",
        "measurement_matrix",
        "measurement_noise",
        "mean_Q",
        "mean_R",
    ),
    3,
) | {"drift": 2, "reference": 2}


def validated(keys: Table) -> Table:
    """N, n and m, and each of STACKS that is given or has a default, as a read-only stack."""
    keys = {"Q": 0, "R": 1, "W": 0, "cross_weight": 0} | keys
    given = {key: numeric(key, keys[key]) for key in STACKS if key in keys}
    N, n, m = dimensions(keys.get("N"), given)
    S = given["cross_weight"]
    given["cross_weight"] = unflattened(S, n, m) if S.any() else np.zeros((n, m))
    found = {key: shaped(key, given[key], n, size, N) for key, size in (("A", n), ("B", m), ("cross_weight", m))}
    for key in ("Q", "R", "W", "mean_Q", "mean_R"):
        if key in given:
            found[key] = covariance(key, given[key], m if "R" in key else n, N)
    if (D := given.get("noise_matrix")) is not None:
        if D.ndim == 1 and D.size > 1:
            raise InvalidProblem(
                "noise_matrix is a flat list, which may be one column or a diagonal. "
                "Write it with a row for each state."
            )
        D = D.item() * np.eye(n) if D.size == 1 else D
        transposed = D.ndim == 2 and D.shape[1] == n
        D = found["noise_matrix"] = shaped("noise_matrix", D, n, D.shape[0 if transposed else -1], N)
        found["W"] = D @ D.mT
    if (C := given.get("measurement_matrix")) is not None:
        C = found["measurement_matrix"] = with_columns("measurement_matrix", np.atleast_2d(C), n, N)
        check_size(N, n, q := C.shape[-2])
        found["measurement_noise"] = covariance("measurement_noise", given["measurement_noise"], q, N, True)
    stacks = {key: np.broadcast_to(X, (N, *X.shape[-2:])) for key, X in found.items()}
    stacks |= {key: vectors(key, given.get(key), n, N) for key in ("drift", "reference")}
    return stacks | {"N": N, "n": n, "m": m}


def dimensions(N: Any, given: Table) -> tuple[int, int, int]:
    """N, n and m, checked against the limits. Gives a scalar A and a flat B their matrix shapes."""
    if N is None and not (N := next((len(X) for key, X in given.items() if X.ndim == 3 == STACKS[key]), 0)):
        raise InvalidProblem("The problem has no N; give the number of steps.")
    N = whole_number("N", N, 1, MAX_HORIZON)
    A = given["A"] = given["A"].reshape(1, 1) if given["A"].size == 1 else given["A"]
    if A.ndim not in (2, 3) or (A.shape[-1] != A.shape[-2] and A.shape != (len(A), len(A), N)):
        raise InvalidProblem(f"A has shape {A.shape}; it must be square (n, n), or (N, n, n) with one a step.")
    n = A.shape[-2]
    B = given["B"]
    if n == 1 < N and B.shape == (N,):
        note(f"B is a flat list of {N}, and is read as {N} inputs. Write [[...]] for that, or [[[b]], ...] by step.")
    if (B.ndim < 2 and n in (1, B.size)) or B.shape == (1, n):
        B = given["B"] = B.reshape(n, -1)
    if B.ndim < 3 and B.shape[:1] != (n,):
        hint = " It looks transposed; transpose it." * (B.shape[1:] == (n,))
        raise InvalidProblem(f"B has shape {B.shape}; it must have {n} rows, one for each state of A.{hint}")
    m = B.shape[1] if B.shape == (n, B.shape[1], N) and B.shape[:2] != (N, n) else B.shape[-1]
    check_size(N, n, m)
    return N, n, m


def check_size(N: int, n: int, m: int) -> None:
    if n > MAX_STATES or m > MAX_INPUTS or N * (n + m) ** 2 > MAX_ENTRIES:
        raise InvalidProblem(
            f"The problem has n = {n}, m = {m} and N = {N}, past the limits: n and m at most {MAX_STATES}, "
            f"and N(n + m)² at most {MAX_ENTRIES:,}. Use a smaller model or a longer time step."
        )
