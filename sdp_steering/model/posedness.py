"""Refuses a problem whose keys are each valid, but whose cost has no minimum or no finite value."""

import numpy as np

from ..numerics import FLOAT_BITS, RANK_CUT, Array, distinct, reciprocal, significant_product
from . import targets
from .errors import InvalidProblem
from .tables import Table
from .validation import LARGEST, direction, first_indefinite, is_singular


def check(keys: Table) -> None:
    """`keys` are a problem's validated fields."""
    E = np.eye(keys["n"]) if keys["outputs"] is None else keys["outputs"]
    of_means = tuple(key if keys[f"mean_{key}"] is None else f"mean_{key}" for key in "QR")
    for Q_key, R_key in dict.fromkeys([("Q", "R"), of_means]):
        if distinct(keys["cross_weight"]).any():
            _check_cross_weight(keys, Q_key, R_key)
        if not keys["fuel_weight"] and is_singular(distinct(keys[R_key])):  # fuel prices every input
            _check_free_inputs(keys, Q_key, R_key, E)
    if keys["epsilon"] and targets.KINDS[keys["terminal"]].hard and is_singular(keys["SigmaN"]):
        # With ε > 0, no input may reach a direction that the target pins.
        pinned = targets.axes(keys["SigmaN"], FLOAT_BITS).pinned
        if mover := last_mover(keys, pinned @ E, keys["N"]):
            k, row = mover
            raise InvalidProblem(
                f"SigmaN is not positive definite: it pins the direction {direction(pinned[row])}, "
                f"which the input at step {k} moves. That input's noise would have to vanish, so with epsilon > 0 the "
                "cost is infinite. Give SigmaN some variance there or set epsilon = 0; for the process that ends at a "
                "point, use closed_form.pinned_process."
            )


def _check_cross_weight(keys: Table, Q_key: str, R_key: str) -> None:
    weights = keys[Q_key], keys[R_key], keys["cross_weight"]
    count = max(len(distinct(X)) for X in weights)
    Q, R, S = (X[:count] for X in weights)
    if (k := first_indefinite(np.block([[Q, S], [S.mT, R]]), strict=False)) is not None:
        raise InvalidProblem(
            f"cross_weight is too large for {Q_key} and {R_key}{f' at step {k}' if count > 1 else ''}: "
            f"[[{Q_key}, S], [S', {R_key}]] must be positive semidefinite. Reduce it, or raise {Q_key} or {R_key}."
        )


def _check_free_inputs(keys: Table, Q_key: str, R_key: str, E: Array) -> None:
    """An input that R does not price must show up in a later cost, or in the outputs Ex that the end prices."""
    if (QN := keys["QN"]) is None:
        # A target sees every output alike, whatever its units: each is measured by how far the inputs move it.
        A = np.abs(distinct(keys["A"])).max(axis=0)
        reach = np.abs(distinct(keys["B"])).max(axis=(0, 2))
        for _ in reach:  # a state that no input moves directly is moved through the others
            reach = np.where(reach > 0, reach, np.minimum(A @ reach, LARGEST))
        moved = np.abs(E) @ reach
        QN = np.diag(np.where(moved > 1 / LARGEST, moved, 1.0) ** -2.0) * (keys["terminal"] != "free")
    P = E.T @ QN @ E
    for k in reversed(range(keys["N"])):
        A, B, Q, R, S = (keys[key][k] for key in ("A", "B", Q_key, R_key, "cross_weight"))
        # Only the null space of P matters, so it is scaled to be of R's size.
        terms = np.abs(B).T @ np.abs(P) @ np.abs(B)
        size = (R.trace() or 1.0) / (terms.trace() or 1.0)
        scale = reciprocal(np.sqrt(np.diagonal(R + size * terms)))
        H = R + size * B.T @ P @ B
        values, axes = np.linalg.eigh(H * scale * scale[:, None])
        if values[0] <= RANK_CUT:
            aside = "" if keys["noise_gains"] is None else ", apart from the multiplicative noise that it makes"
            along = direction(axes[:, 0] * np.where(scale > 0, scale, 1.0))
            raise InvalidProblem(
                f"{R_key} is not positive definite, and the input along {along} at step {k} costs nothing and changes "
                f"nothing that is priced or targeted{aside}, so no value of it is best. Give it a cost in {R_key}, "
                "set fuel_weight, or remove it."
            )
        K = -np.linalg.solve(H, size * B.T @ P @ A + S.T)
        closed = A + B @ K
        P = Q + K.T @ R @ K + S @ K + K.T @ S.T + size * closed.T @ P @ closed


def last_mover(keys: Table, rows: Array, step: int) -> tuple[int, int] | None:
    """The last step whose input moves rows·x at `step`, and one row that it moves."""
    for k in reversed(range(step if len(rows) else 0)):
        moved = significant_product(rows, keys["B"][k]).any(axis=1)
        if moved.any():
            return k, int(moved.argmax())
        rows = rows @ keys["A"][k]
        rows = rows * reciprocal(np.abs(rows).max(axis=1, keepdims=True))
    return None
