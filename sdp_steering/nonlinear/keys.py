"""Validates the keys that only a nonlinear problem has: its functions, and how an ODE is sampled."""

import re
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..model import MAX_STATES, InvalidProblem, Table, validation
from ..numerics import Array
from .dynamics import Dynamics, Function, Points

FUNCTIONS = ("step", "rate", "jacobian", "W")
ODE_KEYS = ("dt", "substeps", "noise_intensity")
SUBSTEPS = 4
MAX_SUBSTEPS = 1000
# Two ways to compute one value, such as a sum in another order, differ by less than this share of it.
_SAME = 1e-9
# The same in float32, where a batch of columns may be summed in another order than one alone.
_SAME_IN_BATCHES = 1e-5


def state_count(keys: Table) -> int:
    """n, from the first key that shows it. A lone number may stand for a multiple of I, or for zeros."""
    at_the_end = ("muN", "SigmaN") if keys.get("outputs") is None else ("outputs",)
    sizes = []
    for key in ("state_names", "mu0", "Sigma0", "Q", *at_the_end, "guess_states"):
        with suppress(ValueError):  # ragged, which that key's own check reports
            sizes += [size for size in np.shape(keys.get(key, 0)) if size > 1][-1:]
    return validation.whole_number("The number of states", sizes[0] if sizes else 1, 1, MAX_STATES)


def dynamics_of(own: Table, n: int, m: int) -> Dynamics:
    if ("step" in own) == ("rate" in own):
        raise InvalidProblem("Give the dynamics once: step(x, u, k) for the next state, or rate(x, u, t) and dt.")
    for key in FUNCTIONS:
        if hasattr(own.get(key), "dynamics"):
            raise InvalidProblem(f"{key} is a system, not a function; use NonlinearProblem.from_system(system, ...).")
        if key in own and not callable(own[key]):
            raise InvalidProblem(f"{key} is {validation.brief(own[key])}; it must be a function.")
    name, clock = ("step", "k") if "step" in own else ("rate", "t")
    function = Function(name, own[name], n, (n,), own["vectorized"], clock)
    jacobian = Function("jacobian", own["jacobian"], n, (n, n + m), clock=clock) if "jacobian" in own else None
    if name == "step":
        if stray := [key for key in ODE_KEYS if key in own]:
            raise InvalidProblem(f"{stray[0]} belongs to an ODE; give the function as rate, or remove {stray[0]}.")
        return Dynamics(function, jacobian, W=own.get("W"))

    if "dt" not in own:
        raise InvalidProblem("The dynamics are an ODE; give dt, the time step to sample it with.")
    if not (dt := validation.number("dt", own["dt"])) > 0:
        raise InvalidProblem(f"dt is {dt:g}; it must be above 0.")
    if (substeps := validation.whole_number("substeps", own.get("substeps", SUBSTEPS), 2, MAX_SUBSTEPS)) % 2:
        raise InvalidProblem(f"substeps is {substeps}; it must be even, since Simpson's rule integrates the noise.")
    if (intensity := own.get("noise_intensity")) is not None:
        intensity = validation.covariance("noise_intensity", intensity, n)
    return Dynamics(function, jacobian, dt, substeps, intensity, own.get("W"))


def check_function(function: Function, points: Points) -> None:
    """A function that draws noise, or mixes its columns as a norm without an axis does, is not the dynamics."""
    together = function.where_defined(points)
    alone = np.vstack([function.where_defined(points.taken([i])) for i in range(len(together))])
    repeats = np.array_equal(together, function.where_defined(points), equal_nan=True)
    if (off := np.abs(together - alone) > (_SAME_IN_BATCHES if repeats else _SAME) * np.fmax.reduce(abs(alone))).any():
        point, entry = np.argwhere(off)[0]
        where = function.where(points, point)
        told = f"entry {entry} is {alone[point, entry]:.9g} {where}, but {together[point, entry]:.9g}"
        if repeats:
            raise InvalidProblem(
                f"{function.name} is not vectorized: {told} beside other columns. Give each sum or norm axis=0, or "
                "leave out vectorized."
            )
        raise InvalidProblem(
            f"{function.name} is not repeatable: {told} in another call. Leave the noise out of it, and give W."
        )


def _of_system(system: Any, period: float, x: Array, u: Array, when: float) -> Any:
    """A python-control system's update function, with our order of arguments. `period` turns a step into a time."""
    return system.dynamics(when * period, x, u)


def keys_of_system(system: Any, keys: Table) -> Table:
    """The keys that a python-control system gives, with the user's own."""
    if not all(hasattr(system, key) for key in ("dynamics", "ninputs", "nstates", "dt")):
        raise InvalidProblem(f"system is a {type(system).__name__}; it must be a python-control system, from nlsys.")
    if not system.ninputs or not system.nstates:
        raise InvalidProblem("The system does not say how many states and inputs it has; give nlsys both.")
    if system.dt is None:
        raise InvalidProblem("The system's dt is None, so it may be continuous or discrete; set it to 0 or a step.")
    found: Table = {"inputs": system.ninputs, "mu0": np.zeros(system.nstates)}
    for kind in ("state", "input"):
        names = getattr(system, f"{kind}_labels")
        if not all(re.fullmatch(r"[xu]\[\d+\]", name) for name in names):
            found[f"{kind}_names"] = names
    if not system.dt:
        return found | keys | {"rate": partial(_of_system, system, 1.0)}
    if keys.get("dt") is not None and system.dt is not True and not np.isclose(keys["dt"], system.dt, _SAME, 0):
        raise InvalidProblem(f"The system is already discrete with step {system.dt:g}; drop dt.")
    return found | keys | {"step": partial(_of_system, system, float(system.dt)), "dt": None}
