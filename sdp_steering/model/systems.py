"""A state-space object of python-control or scipy.signal in, a Problem's keys out. Imports neither library."""

import re
from typing import Any

import numpy as np

from ..numerics import Array, sym
from .errors import InvalidProblem
from .tables import Table
from .validation import covariance, number, numeric, vector

# Two time steps this near each other are the same one, typed or computed twice.
_SAME_STEP = 1e-12


def _held(A: Array, B: Array) -> Array:
    """The dynamics of (x, u) while u is held."""
    return np.pad(np.hstack([A, B]), [(0, B.shape[1]), (0, 0)])


def zero_order_hold(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    from scipy.linalg import expm

    n = len(A)
    step = expm(_held(A, B) * dt)
    return step[:n, :n], step[:n, n:]


def _integral(A: Array, X: Array, dt: float) -> Array:
    """∫₀^dt exp(As) X exp(A's) ds, by Van Loan's block exponential on a short step and then by doubling.

    The block holds exp(−A·step), which on the whole step would overflow for a fast stable mode.
    """
    from scipy.linalg import expm

    n = len(A)
    size = np.abs(X).max() or 1.0
    doublings = int(np.log2(1 + np.linalg.norm(A, 1) * dt)) + 1
    block = expm(np.block([[-A, X / size], [0 * A, A.T]]) * (dt / 2**doublings))
    Phi = block[n:, n:].T
    total = Phi @ block[:n, n:]
    for _ in range(doublings):
        total = total + Phi @ total @ Phi.T
        Phi = Phi @ Phi
    return sym(total) * size


def _sampled(A: Array, B: Array, dt: float, rates: Table) -> Table:
    from scipy.linalg import block_diag

    n, m = B.shape
    found = dict(zip("AB", zero_order_hold(A, B, dt), strict=True))
    if "noise_intensity" in rates:
        found["W"] = _integral(A, covariance("noise_intensity", rates["noise_intensity"], n), dt)
    if "continuous_drift" in rates:
        drift = vector("continuous_drift", rates["continuous_drift"], n)
        found["drift"] = zero_order_hold(A, drift[:, None], dt)[1][:, 0]
    if rates.keys() & {"continuous_Q", "continuous_R"}:
        Q = covariance("continuous_Q", rates.get("continuous_Q", 0), n)
        R = covariance("continuous_R", rates.get("continuous_R", 1), m)
        weight = _integral(_held(A, B).T, block_diag(Q, R), dt)
        found |= {"Q": weight[:n, :n], "cross_weight": weight[:n, n:], "R": weight[n:, n:]}
    return found


def _is_continuous(system: Any) -> bool:
    scipy_classes = {base.__name__ for base in type(system).__mro__ if base.__module__.startswith("scipy.")}
    if scipy_classes:  # scipy tells by the class, and lets a discrete system have any dt
        return "dlti" not in scipy_classes
    if system.dt is None:
        raise InvalidProblem("The system's dt is None, so it may be continuous or discrete; set it to 0 or a step.")
    return not system.dt


def discretized(system: Any, dt: float | None, rates: Table, fields: Table) -> Table:
    """The keys that the system and the `rates`, which are for each unit of time, give, with the user's own `fields`."""
    if hasattr(system, "dynamics") and not hasattr(system, "A"):
        raise InvalidProblem("system is nonlinear; use NonlinearProblem.from_system.")
    if not all(hasattr(system, key) for key in ("A", "B", "dt")):
        raise InvalidProblem(
            f"system is a {type(system).__name__}; it must be a state-space system. "
            "Convert it with control.ss(system) or system.to_ss()."
        )
    if dt is not None and not (dt := number("dt", dt)) > 0:
        raise InvalidProblem(f"dt is {dt:g}; it must be above 0.")
    A = numeric("A", system.A)
    B = numeric("B", system.B)
    found: Table = {"A": A, "B": B}
    if _is_continuous(system):
        if dt is None:
            raise InvalidProblem("The system is continuous; give dt, the time step to sample it with.")
        found = _sampled(A, B, dt, rates)
    elif rates:
        raise InvalidProblem(
            f"The system is discrete, so {min(rates)} does not apply; give W, Q, R and drift per step."
        )
    elif dt is not None and system.dt and system.dt is not True and abs(dt - system.dt) > _SAME_STEP * dt:
        raise InvalidProblem(f"The system is already discrete with step {system.dt:g}, but dt is {dt:g}; drop dt.")
    if twice := [key for key in found if fields.get(key) is not None]:
        raise InvalidProblem(f"{twice[0]} is given per step, and follows from the system or its rates too; keep one.")
    for kind in ("state", "input"):  # python-control's signal names, unless they are its defaults x[0], x[1], …
        names = getattr(system, f"{kind}_labels", None) or ()
        if not all(re.fullmatch(r"[xu]\[\d+\]", name) for name in names):
            fields = {f"{kind}_names": names} | fields
    return fields | found
