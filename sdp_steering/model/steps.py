"""The steps of a constraint as people write them: numbers, ranges such as "3:10" or "1:N", "all", or a mask."""

import re
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from . import validation
from .errors import InvalidProblem
from .notes import note

# Constraints times their steps.
MAX_LIMITS = 200_000
# A longer list of nothing but zeros and ones is a mask that lost its type, and not steps 0 and 1 over and over.
_LONGEST_REPEAT = 3
# A step that was computed as t/dt is this near a whole number.
_ROUNDING = 1e-9


class Relative(tuple[int, ...]):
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


def least_count(value: Any, N: int) -> int:
    """A quick lower bound on how many steps these are, whether or not they are valid."""
    if value is None:
        return N - 1
    if isinstance(value, range):
        return len(value[: MAX_LIMITS + 1])
    if isinstance(value, str):
        return _spelt_count(value, N)
    if isinstance(value, np.ndarray):
        return value.size if value.size > N + 1 else int(np.count_nonzero(value))
    if not isinstance(value, list | tuple):
        return 1
    if len(value) > N + 1:  # no mask is so long
        return len(value)
    return sum(_spelt_count(x, N) if isinstance(x, str) else isinstance(x, int | float) and x > 0 for x in value)


@lru_cache(maxsize=64)
def _spelt_count(text: str, N: int) -> int:
    if (words := len(text.replace(",", " ").replace(";", " ").split(maxsplit=3 * MAX_LIMITS + 3))) > 3 * MAX_LIMITS:
        return words
    try:
        runs = _runs(text, N, N - 1)
    except InvalidProblem:
        return 0
    return max((len(run) for run in runs if 0 <= run[0] <= N and 0 < run[-1] <= N), default=0)


def validated(value: Any, on: str, N: int) -> tuple[int, ...]:
    value = value.text if isinstance(value, Relative) else value
    steps, parts = _resolved(value, on, N), value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(part, str) and re.search("N|end|(?i:all)", part) for part in parts):
        return steps
    relative = Relative(steps)
    relative.text = ", ".join(part if isinstance(part, str) else ", ".join(map(str, np.ravel(part))) for part in parts)
    return relative


def _resolved(value: Any, on: str, N: int) -> tuple[int, ...]:
    last = N if on == "state" else N - 1
    if (mask := _mask(value)) is not None:
        return _chosen(mask, on, last)
    parts = list(value) if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, str | range) for part in parts):
        runs = [run for part in parts for run in _runs(part, N, last)]
        for end in (end for run in runs for end in (run[0], run[-1])):
            _check_step(end, on, last)
        check_count(sum(map(len, runs)))
        value = list(chain.from_iterable(runs))
        value = list(dict.fromkeys(value)) if len(value) > len(runs) else value  # ranges may overlap
    if isinstance(value, np.ndarray) and not value.size:
        raise InvalidProblem("steps is empty, so it chooses no step; remove the constraint, or give it steps.")
    if (steps := validation.numeric("steps", value)).size != max(steps.shape, default=1):
        note('steps has both rows and columns, and each entry is read as a step. For windows, write "3:8, 12:15".')
    steps = steps.ravel()
    steps = np.where(np.abs(steps - np.round(steps)) < _ROUNDING, np.round(steps), steps)
    if len(steps) > max(_LONGEST_REPEAT, N - 2) and set(steps) <= {0, 1}:
        chosen = _chosen(steps == 1, on, last)
        note("steps holds only zeros and ones, and is read as a mask.")
        return chosen
    for step in steps[(steps != np.round(steps)) | (steps < 0) | (steps > last)][:1]:
        _check_step(step, on, last)
    return tuple(steps.astype(int).tolist())


def _check_step(step: float, on: str, last: int) -> None:
    if step == int(step) and 0 <= step <= last:
        return
    hint = ""
    if step == last + 1:
        hint = (
            f' Steps count from 0, and the last {on} is {last}, or "end". '
            "If yours count from 1, as in MATLAB, subtract 1."
        )
    elif step < 0:
        hint = ' To count from the end, write "N" or "N-1".'
    raise InvalidProblem(f"steps holds {step:.12g}; each must be a whole number from 0 to {last}.{hint}")


def _mask(value: Any) -> Any:
    if isinstance(value, list | tuple) and value:
        if all(isinstance(item, str) and item.lower() in ("true", "false") for item in value):  # from YAML
            return np.array([item.lower() == "true" for item in value])
        if all(isinstance(item, bool | np.bool_) for item in value):
            return np.array(value)
    return np.asarray(value) if hasattr(value, "__array__") and np.asarray(value).dtype == bool else None


def _chosen(mask: Any, on: str, last: int) -> tuple[int, ...]:
    if mask.size != last + 1 or max(mask.shape, default=1) != mask.size:
        raise InvalidProblem(
            f"steps is a mask of {mask.size} entries; it needs one for each {on} from step 0 to {last}, "
            f"which is {last + 1}. Or list the steps, counting from 0."
        )
    if not mask.any():
        raise InvalidProblem("steps is a mask that chooses no step; remove the constraint.")
    return tuple(np.flatnonzero(mask).tolist())


def _runs(part: Any, N: int, last: int) -> list[range]:
    if isinstance(part, range):
        if not part:
            raise InvalidProblem(f"steps holds {part}, which is empty; give it entries.")
        return [part]
    if not isinstance(part, str):
        part = " ".join(map(repr, validation.numeric("steps", part).ravel().tolist()))
    text = re.sub(r" ?: ?", ":", " ".join(part.replace("−", "-").split()))
    words = re.findall(r"[^ ,;\[\]()']+", re.sub(r"(N|end) ?([-+]) ?", r"\1\2", text))
    return [_run(word, N, last) for word in words or [part]]


def _run(word: str, N: int, last: int) -> range:
    """MATLAB's first:last or first:stride:last, with both ends included."""
    if word.lower() == "all":
        return range(last + 1)
    ends = [_index(term, N, last) for term in word.split(":")]
    numbers = [end for end in ends if end is not None]
    if len(numbers) < len(ends) or len(ends) > 3:
        raise InvalidProblem(
            f'steps holds {validation.brief(word)}. Write whole numbers, a range with both ends such as "3:10" or '
            '"1:N", or "all".'
        )
    first, final, stride = numbers[0], numbers[-1], numbers[1] if len(numbers) == 3 else 1
    if not stride or (len(numbers) == 3 and stride > final and word[-1].isdigit() and "N" not in word):
        raise InvalidProblem(f'steps holds {word!r}. The stride goes in the middle, as in MATLAB: "2:3:11".')
    if not (run := range(first, final + (1 if stride > 0 else -1), stride)):
        raise InvalidProblem(f"steps holds {word!r}, which is empty; put the earlier step first.")
    return run


def _index(term: str, N: int, last: int) -> int | None:
    if named := re.fullmatch(r"(N|end)([-+]\d{1,9})?", term):
        return (N if named[1] == "N" else last) + int(named[2] or 0)
    is_number = re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?([eE][-+]?\d{1,2})?", term)
    return int(float(term)) if is_number and float(term).is_integer() else None
