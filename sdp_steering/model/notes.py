"""Notes on input that was used, though perhaps not as its author meant. Verdicts repeat them."""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import InputWarning, InvalidProblem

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
        level, frame = 1, inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").startswith(("sdp_steering.", "contextlib")):
            level, frame = level + 1, frame.f_back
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
