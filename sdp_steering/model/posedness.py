"""Refuses a problem whose keys are each valid, but whose cost has no minimum or no finite value."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..numerics.arrays import RANK_CUT, Array
from ..numerics.linalg import distinct, reciprocal
from ..numerics.sweeps import Stages
from . import validation
from .constraints import Limit, label
from .errors import InvalidProblem


def check_cross_weight(stages: Stages, Q_key: str = "Q", R_key: str = "R") -> None:
    if stages.S is None:
        return
    count = len(stages.S) if any(X.strides[0] for X in (stages.Q, stages.R, stages.S)) else 1
    Q, R, S = stages.Q[:count], stages.R[:count], stages.S[:count]
    if (k := validation.first_indefinite(np.block([[Q, S], [S.mT, R]]), strict=False)) is not None:
        raise InvalidProblem(
            f"cross_weight is too large for {Q_key} and {R_key}{f' at step {k}' if count > 1 else ''}: "
            f"[[{Q_key}, S], [S', {R_key}]] must be positive semidefinite. Reduce it, or raise {Q_key} or {R_key}."
        )


def has_free_input(stages: Stages) -> bool:
    return validation.first_indefinite(distinct(stages.R), strict=True) is not None


def target_weight(stages: Stages, outputs: Array) -> Array:
    """A weight that sees every output alike, whatever its units: each is measured by how far the inputs move it."""
    A, reach = np.abs(distinct(stages.A)).max(axis=0), np.abs(distinct(stages.B)).max(axis=(0, 2))
    for _ in reach:  # a state that no input moves directly is moved through the others
        reach = np.where(reach > 0, reach, np.minimum(A @ reach, validation.LARGEST))
    moved = np.abs(outputs) @ reach
    return np.diag(np.where(moved > 1 / validation.LARGEST, moved, 1.0) ** -2.0)


def check_free_inputs(stages: Stages, terminal: Array, R_key: str = "R") -> None:
    """An input that R does not price must show up in a later cost, or in what the `terminal` weight sees."""
    P = terminal
    for k in reversed(range(len(stages.A))):
        A, B, R = stages.A[k], stages.B[k], stages.R[k]
        # Only the null space of P matters, so it is scaled to be of R's size.
        terms = np.abs(B).T @ np.abs(P) @ np.abs(B)
        size = (R.trace() or 1.0) / (terms.trace() or 1.0)
        scale = reciprocal(np.sqrt(np.diagonal(R + size * terms)))
        H = R + size * B.T @ P @ B
        values, axes = np.linalg.eigh(H * scale * scale[:, None])
        if values[0] <= RANK_CUT:
            along = validation.direction(axes[:, 0] * np.where(scale > 0, scale, 1.0))
            raise InvalidProblem(
                f"{R_key} is not positive definite, and the input along {along} at step {k} costs nothing and changes "
                f"nothing that is priced or targeted, so no value of it is best. Give it a cost in {R_key}, set "
                "fuel_weight, or remove it."
            )
        S = np.zeros(B.shape) if stages.S is None else stages.S[k]
        K = -np.linalg.solve(H, size * B.T @ P @ A + S.T)
        closed = A + B @ K
        P = stages.Q[k] + K.T @ R @ K + S @ K + K.T @ S.T + size * closed.T @ P @ closed


def _last_mover(stages: Stages, rows: Array, step: int) -> tuple[int, int] | None:
    """The last step whose input moves rows·x at `step`, and one row that it moves."""
    for k in reversed(range(step if len(rows) else 0)):
        moved = (np.abs(rows @ stages.B[k]) > RANK_CUT * np.abs(rows) @ np.abs(stages.B[k])).any(axis=1)
        if moved.any():
            return k, int(moved.argmax())
        rows = rows @ stages.A[k]
        rows = rows * reciprocal(np.abs(rows).max(axis=1, keepdims=True))
    return None


def check_pinned(stages: Stages, pinned: Array, outputs: Array) -> None:
    """With ε > 0, no input may reach a direction that the target pins."""
    if mover := _last_mover(stages, pinned @ outputs, len(stages.A)):
        k, row = mover
        raise InvalidProblem(
            f"SigmaN is not positive definite: it pins the direction {validation.direction(pinned[row])}, "
            f"which the input at step {k} moves. That input's noise would have to vanish, so with epsilon > 0 the "
            "cost is infinite. Give SigmaN some variance there or set epsilon = 0; for the process that ends at a "
            "point, use closed_form.pinned_process."
        )


def _touching(limits: Sequence[Limit]) -> Iterator[tuple[Limit, Limit, Array]]:
    """Each pair of opposite walls with no gap between them, and the normal of the second."""
    seen: dict[tuple[bool, int, bytes], Limit] = {}
    for limit in (each for each in limits if each.kind in ("chance", "joint")):
        sizes = np.abs(limit.rows).max(axis=1, keepdims=True)
        for face in np.c_[limit.rows, limit.bound] / sizes + 0.0:  # adding 0 turns -0 into 0
            if other := seen.get((limit.on_input, limit.step, (0.0 - face).tobytes())):
                yield other, limit, face[:-1]
            seen[limit.on_input, limit.step, face.tobytes()] = limit


def missing_gap(stages: Stages, limits: Sequence[Limit]) -> str | None:
    """With ε > 0, walls must leave room for the noise of every input that reaches them."""
    for first, second, normal in _touching(limits):
        if not any(wall.quantile or wall.risk < 0.5 for wall in (first, second)):
            continue  # with no margin they hold only the mean
        if not second.on_input and not _last_mover(stages, normal[None], second.step):
            continue
        walls = " and ".join(dict.fromkeys(label(wall.source, wall) for wall in (first, second)))
        coast = "to switch an input off, make its column of B zero at those steps; " * second.on_input
        return (
            f"the walls of {walls} leave no gap: they pin the {'input' if second.on_input else 'state'} along "
            f"{validation.direction(normal)} at step {second.step}. The input's noise would have to vanish, so with "
            f"epsilon > 0 the cost is infinite. Widen the gap or set epsilon = 0; {coast}"
            'to fix only the mean, use kind = "mean"'
        )
    return None
