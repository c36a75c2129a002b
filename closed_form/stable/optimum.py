"""What the solvers return, or raise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import FLOAT_BITS, Array, Floats, gram, narrow, sym
from .spec import Spec
from .system import System


class SteeringFailed(ArithmeticError):
    """No precision within reach gave a policy that meets the target. `best` is the nearest to it, if there was any."""

    def __init__(self, cause: str, best: "Optimum | None" = None) -> None:
        super().__init__(cause)
        self.best = best and replace(best, stalled=cause)


@dataclass(frozen=True)
class Optimum:
    """The policy and how it was found. `weight` is the whitened F to every digit, and `on_outputs` its part on the
    outputs; `F` is the whole terminal weight on the state. `stalled` says why it may not be the optimum."""

    K: Floats
    v: Floats
    V: Floats
    filter_gains: Floats | None
    F: Floats
    on_outputs: Floats
    weight: Array
    epsilon: float
    error: float = np.inf
    bits: int = FLOAT_BITS
    route: str = "newton"
    newton_steps: int = 0
    noise_share: float = 0.0  # of the vanishing ε, whichever ε this was solved at
    carry: Floats | None = None  # |Φ(N,k)|, whitened
    multipliers: tuple[Any, ...] = ()
    iterate: Any = None
    stalled: str | None = None


def described(spec: Spec, system: System, weight: Array, K: Array, C: Array, epsilon: float, **how: Any) -> Optimum:
    """The answer in float64, as yet without offsets. `how` has the fields that tell how it was found."""
    E = spec.outputs
    on_outputs = system.target.on_outputs(weight)
    K = narrow(K)
    V = narrow(sym(gram(C)) * epsilon)
    F = narrow(E.T @ (on_outputs + system.target.fixed) @ E)
    if not all(np.isfinite(X).all() for X in (K, V, F)):
        raise LinAlgError("the policy overflows float64")
    gains = None if system.filter is None else narrow(system.filter.gains)
    return Optimum(K, np.zeros(K.shape[:2]), V, gains, F, narrow(on_outputs), weight, epsilon, **how)
