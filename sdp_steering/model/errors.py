"""What users are told: errors, and notes on input that was used, though perhaps not as its author meant.

Each message names the cause and, where there is one, the fix. Verdicts repeat the notes.
"""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Shape = tuple[int, ...]


class SteeringError(Exception):
    """The base of every error that this package raises on purpose."""


class InvalidProblem(SteeringError, ValueError):
    """A problem, policy, file or setting that cannot be used as given."""


class WrongShape(InvalidProblem):
    """`fit` has the key, the shape of one value, and the number of steps if it may have a value for each."""

    fit: tuple[str, Shape, int | None]


class Infeasible(SteeringError):
    """No policy exists. `witness` is the proof, which the judge has verified."""

    def __init__(self, message: str, witness: Any = None) -> None:
        super().__init__(message)
        self.witness = witness


class SolverFailed(SteeringError):
    """A method has no answer that it claims is optimal. The problem may still have one."""


class Diverged(SolverFailed):
    """A method's multipliers grew without end along `ray`, which suggests that no policy exists."""

    def __init__(self, message: str, ray: Any = None) -> None:
        super().__init__(message)
        self.ray = ray


class HypothesisNotMet(SteeringError):
    """Raised by a conjecture on a problem that it says nothing about. The message names the hypothesis."""


class InputWarning(UserWarning):
    """Input that was used, though perhaps not as its author meant."""


def wrong_shape(name: str, shape: Shape, one: Shape, steps: int | None, time_last: bool = False) -> WrongShape:
    is_number = one == (1,)
    needed = "a number" if is_number else str(one)
    hint = ""
    if steps:
        wanted, turned = ((*one, steps), (steps, *one)) if time_last else ((steps, *one), (*one, steps))
        each = "one matrix" if len(one) == 2 else "one"
        needed += f", or {(steps,) if is_number else wanted} with {each} a step"
        if shape == turned and time_last:
            hint = ' Time looks to be on the first axis, but time_axis is "last".'
        elif shape == turned:
            turn = f"{name}.T" if len(one) == 1 else f"np.moveaxis({name}, -1, 0)"
            hint = f' Time looks to be on the last axis: use {turn}, or in a file time_axis = "last".'
        elif shape in ((*one, steps + 1), (steps + 1, *one)) or (is_number and shape == (steps + 1,)):
            hint = f" It has {steps + 1} for {steps} steps; remove the one that belongs to no step, such as the last."
    if len(one) == 2 and shape == one[::-1]:
        hint = " It looks transposed; transpose it."
    error = WrongShape(f"{name} has shape {shape}; it must be {needed}.{hint}")
    error.fit = name, one, steps
    return error


# Thousands of constraints with one slip each would bury the verdict.
_MOST = 50
# Each message, and whether it is told quietly.
Notes = dict[str, bool]
_collecting: ContextVar[Notes | None] = ContextVar("notes", default=None)


def note(message: str, quietly: bool = False) -> None:
    """Hands the message to whoever is collecting notes, or else warns with it. Told `quietly`, it is only logged."""
    if (notes := _collecting.get()) is not None:
        if len(notes) < _MOST:
            notes[message] = quietly
    elif quietly:
        logging.getLogger("sdp_steering").info("%s", message)
    else:
        # The warning points at the user's own line.
        level = 1
        frame = inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").startswith(("sdp_steering.", "contextlib")):
            level = level + 1
            frame = frame.f_back
        warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def collected(prefix: str = "") -> Iterator[Notes]:
    """The notes that are made inside. They are passed on with `prefix`, unless the input is refused."""
    notes: Notes = {}
    outer = _collecting.set(notes)
    try:
        yield notes
    finally:
        _collecting.reset(outer)
    for message, quietly in notes.items():
        note(prefix + message, quietly)


@contextmanager
def blaming(place: str) -> Iterator[Notes]:
    """Names the place, such as a file or a constraint, in every error and note."""
    try:
        with collected(f"{place}: ") as notes:
            yield notes
    except InvalidProblem as error:
        raise InvalidProblem(f"{place}: {error}") from None
