"""Walls that share one risk: Σ P(a·z > b) ≤ risk, summed over the faces and the steps."""

from .. import validation
from .kind import Kind, Table, bounds, compact, risks, row_matrix


def _validate(given: Table, size: int, count: int) -> Table:
    a = row_matrix("a", given["a"], size, count)
    b = bounds("b", given["b"], a.shape[-2], count)
    return {"a": a, "b": compact(b), "risk": risks({"risk": validation.number("risk", given["risk"])}, 1)}


JOINT = Kind({"a": 3, "b": 2, "risk": -1}, ("a", "b", "risk"), _validate, "b", open_ended="b")
