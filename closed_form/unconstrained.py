"""A target alone. The routes of `stable` come first, and the interior-point method takes over where they jam."""

from collections.abc import Callable
from contextlib import suppress

from .arithmetic import FLOAT_BITS
from .constrained import solver
from .constrained.solver import Progress
from .stable import solver as stable
from .stable.optimum import Optimum, SteeringFailed
from .stable.spec import Spec

# Past this many states the driver's Newton system is slower than the shortcuts are in high precision.
_MOST_STATES = 24


def unconstrained(spec: Spec, bits: int, with_offsets: bool, progress: Progress) -> Optimum:
    """Where no precision is enough, the best policy comes back as `stalled`."""
    found = _or_best(_covariances, spec, bits, progress)
    return _or_best(stable.offset, spec, found, bits) if with_offsets else found


def _or_best(solve: Callable[..., Optimum], *arguments: object) -> Optimum:
    try:
        return solve(*arguments)
    except SteeringFailed as failure:
        if failure.best is None:
            raise
        return failure.best


def _covariances(spec: Spec, bits: int, progress: Progress) -> Optimum:
    if spec.has_formula or len(spec.mu0) > _MOST_STATES:
        return stable.solve(spec, bits)
    found = None
    with suppress(SteeringFailed):
        found = stable.solve(spec, most_bits=FLOAT_BITS)
        if bits == FLOAT_BITS:
            return found
    if found is None:
        with suppress(SteeringFailed):
            found = solver.solve(spec, progress=progress)
    try:
        # More digits refine the weight, and tell its true error.
        return stable.solve(spec, max(bits, stable.HIGH_BITS), near=found)
    except SteeringFailed:
        if found is None or bits > FLOAT_BITS:
            raise
        return found  # more digits fail at a tie
