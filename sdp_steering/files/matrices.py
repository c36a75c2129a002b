"""Numbers and matrices that arrive as text: `1e-3` from YAML, `[1 0; 0 1]` or `0.3*eye(2)` from MATLAB."""

import re
from typing import Any

import numpy as np

from ..model.errors import InvalidProblem
from ..model.problem import MAX_STATES
from ..model.validation import brief

_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_CALL = re.compile(rf"(?:({_NUMBER})\s*\*\s*)?(?:eye\(\s*(\d{{1,4}})\s*\)|diag\((\[[^()]*\])\))")


def from_text(key: str, value: Any) -> Any:
    """`value` with every string in it replaced by the number or matrix that it spells."""
    if isinstance(value, str):
        return _parse(key, value)
    if not isinstance(value, list) or not any(isinstance(item, str | list) for item in value):
        return value
    if all(isinstance(item, str) for item in value):
        # YAML splits an unquoted MATLAB matrix at its commas, and at nothing else.
        if len(value) == 1 or any(";" in item for item in value):
            parsed = _parse(key, "[" + ", ".join(value) + "]" if "[" not in value[0] else value[0])
            return [parsed] if len(value) == 1 and "[" in value[0] else parsed
        return [_parse(key, item) for item in value]
    return [from_text(key, item) for item in value]


def _parse(key: str, original: str) -> Any:
    text = original.replace("−", "-").replace("–", "-").strip().rstrip(";").strip()
    if re.fullmatch(_NUMBER, text):
        return _number(key, text)
    if re.fullmatch(r"[+-]?\d[\d.]*,\d+(?:[eE][+-]?\d+)?", text):
        raise InvalidProblem(
            f"{key} holds {brief(original)}, which may be one number or two. Write a decimal point, or brackets."
        )
    if (call := _CALL.fullmatch(text)) and int(call[2] or 0) <= MAX_STATES:
        diagonal = np.ones(int(call[2])) if call[2] else _parse(key, call[3])
        if all(isinstance(x, float) for x in diagonal) and len(diagonal) <= MAX_STATES:
            return _number(key, call[1] or "1") * np.diag(diagonal)
    transposed = text.endswith("]'")
    body = text.removesuffix("'") if transposed else text
    body = body[1:-1] if body.startswith("[") and body.endswith("]") else body
    if body.lstrip().startswith("["):  # nested rows, as NumPy prints them
        body = re.sub(r"\][\s,]*\[", ";", " ".join(body.split()))[1:].removesuffix("]")
    lines = re.split(r"[;\n]", re.sub(r"\.\.\.[^\n]*\n", " ", body))
    rows = [[_number(key, word) for word in line.replace(",", " ").split()] for line in lines if line.strip()]
    if len({len(row) for row in rows}) > 1:
        raise InvalidProblem(f"{key} has rows of different lengths in {brief(original)}; make them equal.")
    return np.array(rows).T if transposed else rows[0] if len(rows) == 1 else rows


def _number(key: str, word: str) -> float:
    if not re.fullmatch(_NUMBER, word):
        raise InvalidProblem(f"{key} holds {brief(word)}, which is not a finite number such as 0.5 or 1e-3.")
    return float(word.lower().replace("d", "e"))
