"""What becomes of constraints when the horizon changes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .constraints import Constraint, label, stacks_of, steps_of
from .display import listed_steps
from .notes import note
from .steps import Relative


def later(constraints: Sequence[Constraint], k: int, N: int) -> Iterator[Constraint]:
    """Those that are left from step k on, with steps that count from there. The state at k is the new start, so a
    constraint on it has passed."""
    for index, constraint in enumerate(constraints):
        steps = np.array(steps_of(constraint, N)) - k
        if (left := steps >= (constraint.on == "state")).any():
            if constraint.kind == "joint" and not left.all():
                note(f"{label(index, constraint)} keeps its whole risk in the tail. Subtract what earlier steps spent.")
            stacks = {key: X[left] for key, X in stacks_of(constraint).items()}
            yield replace(constraint, steps=constraint.steps and steps[left].tolist(), **stacks)


def note_fixed_steps(constraints: Sequence[Constraint], before: int, after: int) -> None:
    for index, constraint in enumerate(constraints):
        if constraint.steps and not isinstance(constraint.steps, Relative):
            note(
                f"N went from {before} to {after}, and {label(index, constraint)} stays at "
                f'{listed_steps(constraint.steps)}. Steps such as "N-3" follow the end, and tail(k) drops the first k.'
            )
