"""Numbers and matrices that arrive as text: `1e-3` from YAML, `[1 0; 0 1]` or `0.3*eye(2)` or `Inf` from MATLAB."""

import re
from typing import Any

import numpy as np

from ..model import MAX_STATES, InvalidProblem, brief

_NUMBER = r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|\.?(?i:inf|infinity)|∞)"
_MULTIPLE = re.compile(
    rf"""(?!\[)(?:(?P<factor>{_NUMBER})\s*\*\s*|(?P<minus>-)\s*)?
    (?: (?P<matrix>\[[^()*]*\]'?)
      | diag\((?P<diagonal>\[[^()]*\])\)
      | (?P<name>eye|zeros|ones|[iI]nf)\(\s*(?P<rows>\d{{1,4}})\s*(,\s*(?P<columns>\d{{1,4}})\s*)?\) )""",
    re.VERBOSE,
)


def from_text(key: str, value: Any) -> Any:
    """`value` with every string in it replaced by the number or matrix that it spells."""
    if isinstance(value, str):
        return _parse(key, value)
    if not isinstance(value, list) or not any(isinstance(item, str | list) for item in value):
        return value
    # YAML splits an unquoted MATLAB matrix at its commas, and at nothing else. It leaves no bracket in the pieces.
    if all(isinstance(item, str) and "[" not in item for item in value) and (len(value) == 1 or ";" in "".join(value)):
        return _parse(key, "[" + ", ".join(value) + "]")
    return [from_text(key, item) for item in value]


def _parse(key: str, original: str) -> Any:
    text = original.replace("−", "-").replace("–", "-").strip().rstrip(";").strip()
    if re.fullmatch(_NUMBER, text):
        return _number(key, text)
    if re.fullmatch(r"[+-]?\d[\d.]*,\d+(?:[eE][+-]?\d+)?", text):
        raise InvalidProblem(
            f"{key} holds {brief(original)}, which may be one number or two. Write a decimal point, or brackets."
        )
    if (called := _called(key, text)) is not None:
        return called
    if re.search(r"[*^/()]", text):
        raise InvalidProblem(
            f"{key} holds {brief(original)}, and arithmetic is not run. Write the numbers, or one number times a "
            "matrix in brackets, diag([...]), eye(n), zeros(n,m) or ones(n,m)."
        )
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


@np.errstate(all="ignore")  # a product that is not finite is for the problem to refuse
def _called(key: str, text: str) -> Any:
    """A multiple of a matrix in brackets, eye, diag, zeros, ones or inf, or None for any other text."""
    if not (call := _MULTIPLE.fullmatch(text)):
        return None
    factor = _number(key, call["factor"] or ("-1" if call["minus"] else "1"))
    if call["matrix"]:
        return factor * np.array(_parse(key, call["matrix"]))
    if call["diagonal"]:
        entries = np.atleast_2d(_parse(key, call["diagonal"]))
        is_vector = entries.size == max(entries.shape) <= MAX_STATES
        return np.diag(factor * entries.ravel()) if is_vector else None
    rows = int(call["rows"])
    columns = int(call["columns"] or call["rows"])
    if rows * columns > MAX_STATES**2:
        raise InvalidProblem(
            f"{key} holds {brief(text)}, which is larger than the limit of {MAX_STATES} by {MAX_STATES}."
        )
    if call["name"] == "eye":
        return np.where(np.eye(rows, columns), factor, 0.0)
    return np.full((rows, columns), factor * {"zeros": 0.0, "ones": 1.0}.get(call["name"], np.inf) + 0.0)


def _number(key: str, word: str) -> float:
    if not re.fullmatch(_NUMBER, word):
        raise InvalidProblem(f"{key} holds {brief(word)}, which is not a number such as 0.5 or 1e-3.")
    return float(word.lower().replace("d", "e").replace(".inf", "inf").replace("∞", "inf"))
