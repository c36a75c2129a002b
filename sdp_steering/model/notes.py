"""Notes on input that was used, though perhaps not as its author meant. Verdicts repeat them."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import InputWarning

# Thousands of constraints with one slip each would bury the verdict.
_MOST = 50
_collecting: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(message: str) -> None:
    """Hands the message to whoever is collecting notes, or else warns with it."""
    if (notes := _collecting.get()) is None:
        # The warning points at the user's own line.
        level, frame = 1, inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").startswith(("sdp_steering.", "contextlib")):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, InputWarning, stacklevel=level)
    elif message not in notes and len(notes) < _MOST:
        notes.append(message)


@contextmanager
def collected(prefix: str = "") -> Iterator[list[str]]:
    """The notes that are made inside. They are passed on with `prefix`, unless the input is refused."""
    notes: list[str] = []
    outer = _collecting.set(notes)
    try:
        yield notes
    finally:
        _collecting.reset(outer)
    for message in notes:
        note(prefix + message)
