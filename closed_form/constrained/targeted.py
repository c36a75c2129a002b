"""A target with no other constraint. The shortcuts of `stable` come first, and the driver takes over where they jam."""

from collections.abc import Callable
from contextlib import suppress

from ..arithmetic import FLOAT_BITS
from ..stable import solver as stable
from ..stable.solver import Optimum, SteeringFailed
from ..stable.spec import Spec
from .solver import solve_by_interior_point

# Past this many states the driver's Newton system is slower than the shortcuts are in high precision.
_MOST_STATES = 24
# Where more digits fail, as they do at a tie, the driver's own answer stands if its residuals are this small.
_TOLERATED = 1e-9


def unconstrained(
    spec: Spec, bits: int = FLOAT_BITS, with_offsets: bool = True, progress: Callable[[int, float], None] | None = None
) -> Optimum:
    if stable.has_formula(spec) or len(spec.mu0) > _MOST_STATES:
        return stable.solve(spec, bits, with_offsets)
    found = _covariances(spec, bits, progress)
    return stable.offset(spec, found, bits) if with_offsets else found


def _covariances(spec: Spec, bits: int, progress: Callable[[int, float], None] | None) -> Optimum:
    found = None
    with suppress(SteeringFailed):
        found = stable.solve(spec, with_offsets=False, most_bits=FLOAT_BITS)
        if bits == FLOAT_BITS:
            return found
    if found is None:
        with suppress(SteeringFailed):
            found = solve_by_interior_point(spec, progress)
    try:
        # More digits refine the weight, and tell its true error.
        return stable.solve(
            spec, max(bits, stable.HIGH_BITS), False, near=(found.weight, found.epsilon) if found else None
        )
    except SteeringFailed:
        if found is None or bits > FLOAT_BITS or found.error > _TOLERATED:
            raise
        return found
