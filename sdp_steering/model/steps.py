"""The steps of a constraint as people write them: numbers, ranges such as "3:10" or "1:N", "all", or a mask."""

import re
from itertools import chain
from typing import Any

import numpy as np

from .errors import InvalidProblem, note
from .validation import brief, nearly_whole, numeric

# Constraints times their steps.
MAX_LIMITS = 200_000
# A longer list of nothing but zeros and ones is a mask that lost its type, and not steps 0 and 1 over and over.
_LONGEST_REPEAT = 3

Steps = tuple[int, ...]


class Relative(Steps):
    """Steps that were written in terms of N. They keep their `text`, so that they follow a change of horizon."""

    text: str


def check_count(count: int) -> None:
    if count > MAX_LIMITS:
        raise InvalidProblem(
            f"constraints has more than the limit of {MAX_LIMITS:,}, counting each of their steps. "
            "Constrain fewer steps, or use a longer time step."
        )


def default(on: str, N: int) -> range:
    return range(on == "state", N)


def validated(value: Any, on: str, N: int) -> Steps | None:
    """None stays None, for the default steps."""
    if value is None:
        if not default(on, N):
            raise InvalidProblem("With N = 1 there is no state between the two ends; give steps = [1], or remove it.")
        return None
    value = getattr(value, "text", value)
    last = N - (on == "input")
    parts = value if isinstance(value, list | tuple) else [value]
    if parts and all(str(part).lower() in ("true", "false") for part in parts):  # YAML's are text
        value = np.char.lower(np.array(parts, str)) == "true"
    if hasattr(value, "__array__") and (mask := np.asarray(value)).dtype == bool:
        return _chosen(mask, on, last)
    if not any(isinstance(part, str | range) for part in parts):
        return _numbers(value, on, N, last)
    text = ", ".join(map(_as_text, parts))
    plain = re.sub(r"(N|end) ?([-+]) ?", r"\1\2", re.sub(r" ?: ?", ":", " ".join(text.replace("−", "-").split())))
    check_count(len(words := re.findall(r"[^ ,;\[\]()']+", plain)))
    runs = [_run(word, on, N, last) for word in words or [text]]
    check_count(count := sum(map(len, runs)))
    steps = Relative(dict.fromkeys(chain(*runs)) if count > len(runs) else chain(*runs))  # ranges may overlap
    steps.text = text
    return steps if re.search("N|end|(?i:all)", text) else tuple(steps)


def _as_text(part: Any) -> str:
    if isinstance(part, range):
        if not part:
            raise InvalidProblem(f"steps holds {part}, which is empty; give it entries.")
        return f"{part[0]}:{part.step if part[0] + part.step <= part[-1] else np.sign(part.step)}:{part[-1]}"
    return part if isinstance(part, str) else ", ".join(f"{x:.12g}" for x in numeric("steps", part).flat)


def _numbers(value: Any, on: str, N: int, last: int) -> Steps:
    if isinstance(value, np.ndarray) and not value.size:
        raise InvalidProblem("steps is empty, so it chooses no step; remove the constraint, or give it steps.")
    if (steps := numeric("steps", value)).squeeze().ndim > 1:
        note('steps has both rows and columns, and each entry is read as a step. For windows, write "3:8, 12:15".')
    steps = nearly_whole(steps.ravel())
    if len(steps) > max(_LONGEST_REPEAT, N - 2) and set(steps) <= {0, 1}:
        note("steps holds only zeros and ones, and is read as a mask.")
        return _chosen(steps == 1, on, last)
    return tuple(_step(step, on, last) for step in steps.tolist())


def _step(step: float, on: str, last: int) -> int:
    if step == int(step) and 0 <= step <= last:
        return int(step)
    hint = ' To count from the end, write "N" or "N-1".' * (step < 0)
    if step == last + 1:
        hint = (
            f' Steps count from 0, and the last {on} is {last}, or "end". '
            "If yours count from 1, as in MATLAB, subtract 1."
        )
    raise InvalidProblem(f"steps holds {step:.12g}; each must be a whole number from 0 to {last}.{hint}")


def _chosen(mask: Any, on: str, last: int) -> Steps:
    if mask.size != last + 1 or mask.squeeze().ndim > 1:
        raise InvalidProblem(
            f"steps is a mask of {mask.size} entries; it needs one for each {on} from step 0 to {last}, "
            f"which is {last + 1}. Or list the steps, counting from 0."
        )
    if not mask.any():
        raise InvalidProblem("steps is a mask that chooses no step; remove the constraint.")
    return tuple(np.flatnonzero(mask).tolist())


def _run(word: str, on: str, N: int, last: int) -> range:
    """MATLAB's first:last or first:stride:last, with both ends included."""
    if word.lower() == "all":
        return range(last + 1)
    numbers = []
    for term in word.split(":", 2):
        if named := re.fullmatch(r"(N|end)([-+]\d{1,9})?", term):
            numbers.append((N if named[1] == "N" else last) + int(named[2] or 0))
        elif re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?([eE][-+]?\d{1,2})?", term) and float(term).is_integer():
            numbers.append(int(float(term)))
        else:
            raise InvalidProblem(
                f'steps holds {brief(word)}. Write whole numbers, a range with both ends such as "3:10" or '
                '"1:N", or "all".'
            )
    first = numbers[0]
    final = numbers[-1]
    stride = numbers[1] if len(numbers) == 3 else 1
    if not stride or (len(numbers) == 3 and stride > max(final, 1) and word[-1].isdigit() and "N" not in word):
        raise InvalidProblem(f'steps holds {word!r}. The stride goes in the middle, as in MATLAB: "2:3:11".')
    if not (run := range(first, final + (1 if stride > 0 else -1), stride)):
        raise InvalidProblem(f"steps holds {word!r}, which is empty; put the earlier step first.")
    for end in (run[0], run[-1]):
        _step(end, on, last)
    return run
