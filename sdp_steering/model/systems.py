"""A and B from the state-space objects of python-control and scipy.signal, importing neither."""

from typing import Any

import numpy as np

from ..numerics.wide import Array
from . import validation
from .errors import InvalidProblem


def zero_order_hold(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    from scipy.linalg import expm

    n, m = B.shape
    step = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
    return step[:n, :n], step[:n, n:]


def discrete_matrices(system: Any, dt: float | None) -> tuple[Array, Array]:
    if not all(hasattr(system, key) for key in ("A", "B", "dt")):
        raise InvalidProblem(
            f"system is a {type(system).__name__}; it must be a state-space system. "
            "Convert it with control.ss(system) or system.to_ss()."
        )
    if dt is not None and not (dt := validation.number("dt", dt)) > 0:
        raise InvalidProblem(f"dt is {dt:g}; it must be above 0.")
    A, B = validation.numeric("A", system.A), validation.numeric("B", system.B)
    # dt = None means continuous to scipy, and unspecified to python-control.
    from_scipy = any(base.__module__.startswith("scipy.") for base in type(system).__mro__)
    if system.dt is None and not from_scipy:
        raise InvalidProblem("The system's dt is None, so it may be continuous or discrete; set it to 0 or a step.")
    if not system.dt:
        if dt is None:
            raise InvalidProblem("The system is continuous; give dt, the time step to sample it with.")
        return zero_order_hold(A, B, dt)
    if dt is not None and system.dt is not True and not np.isclose(dt, system.dt, rtol=1e-12, atol=0):
        raise InvalidProblem(f"The system is already discrete with step {system.dt:g}, but dt is {dt:g}; drop dt.")
    return A, B
