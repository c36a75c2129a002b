"""`check --vary`: one problem becomes an instance for each point of a grid."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..api.vary import grid
from ..files.matrices import from_text
from ..files.reading import about
from ..files.text import parse_yaml
from ..files.writing import plain
from ..model import InvalidProblem
from .entries import point_words
from .suites import Plan

_RANGE = re.compile(r"([^:]+):([^:]+):([0-9]{1,5})(:log)?")
_FORMS = "Write KEY=0.1,1,10 or KEY=FIRST:LAST:COUNT, with :log after it for equal ratios."


def _values(key: str, text: str) -> list[Any]:
    if ":" not in text:
        listed = parse_yaml(f"[{text}]")
        return listed if key == "terminal" else [from_text(key, value) for value in listed]
    try:
        first, last, count, is_log = _RANGE.fullmatch(text).groups()  # type: ignore[union-attr]
        with np.errstate(all="raise"):
            spaced = (np.geomspace if is_log else np.linspace)(float(first), float(last), int(count))
    except (AttributeError, ValueError, FloatingPointError):
        raise InvalidProblem(f"It is no range. {_FORMS}") from None
    return [float(f"{value:.8g}") for value in spaced]


def apply_grid(plan: Plan, settings: Sequence[str]) -> None:
    """Replaces the plan's one instance by its grid.

    Each point is solved afresh, as any instance is, so that no result depends on the order or on `--jobs`.
    """
    if len(plan) != 1:
        raise InvalidProblem("--vary takes one problem: a file, a plant, or one instance such as gentle:0:3.")
    [base], axes = plan, {}
    for setting in settings:
        key, _, text = map(str.strip, setting.partition("="))
        with about(f"--vary {setting}"):
            if not text or key in axes:
                raise InvalidProblem(f"Give each key once, with its values. {_FORMS}")
            axes[key] = _values(key, text)
    plan.parts = [
        replace(base, name=" ".join([base.name, *point_words(point)]), loaded=problem, point=plain(point))
        for point, problem in grid(base.problem(), axes)
    ]
