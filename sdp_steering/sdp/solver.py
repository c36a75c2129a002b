"""The `sdp` method: scale by a guess, solve with SCS, polish."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from ..model.errors import SolverFailed
from ..model.policy import Policy
from ..model.problem import Problem
from ..model.validation import first_indefinite
from ..numerics import lqr
from ..numerics.linalg import norms, pseudo_inverse, sym
from ..numerics.wide import Array, lower
from .conic import ConicAnswer, solve_conic
from .means import offsets
from .newton import Iterate
from .polish import polish
from .scaling import Frame, Guess, guess

# SCS's point is only near the cone. It is drawn toward the guess until it is this far inside.
_INSIDE = 0.02


def solve_sdp(problem: Problem) -> tuple[Policy, Array, dict[str, Any]]:
    with np.errstate(all="ignore"):
        try:
            start = guess(problem)
        except LinAlgError:
            raise SolverFailed("no guess to scale the SDP by: the LQR sweep breaks down in float64") from None
        conic = solve_conic(start)
        first, share = _interior(start, conic)
        progress = polish(problem, first, start.level)
        frame, F = progress.point.frame, lqr.Data.of(problem).weight(lower(progress.point.F))
        K = _on_all_states(frame, F)
        v, mean_error = offsets(start, K)
        V = sym(frame.C @ frame.C.mT) * bool(progress.epsilon)
        moved = norms((frame.K - first.frame.K) @ frame.T[:-1]) + norms(frame.C - first.frame.C)
        spread = np.hypot(norms(frame.K @ frame.T[:-1]), norms(frame.C))
    stats = {
        "conic_status": conic.status,
        "conic_iterations": conic.iterations,
        "conic_epsilon": float(start.level),
        "conic_share": share,
        "polish_steps": progress.steps,
        "polish_moved": float(moved.max() / spread.max()),
        "epsilon": progress.epsilon,
        "bits": progress.bits,
        "error_estimate": max(progress.error, mean_error),
    }
    return Policy(K, v, V), F, stats


def _interior(start: Guess, conic: ConicAnswer) -> tuple[Iterate, float]:
    """The polish's first point, and the share of it that is SCS's answer."""
    frame, problem, share = start.frame, start.frame.problem, 0.0
    identity = np.eye(problem.n)
    F, S = start.level * identity, identity if problem.terminal == "at-most" else None
    if conic.X is not None:
        step = conic.X - np.eye(problem.n + problem.m)
        share = float((1 - _INSIDE) / max(-np.linalg.eigvalsh(step).min(), 1 - _INSIDE))
        frame, _ = frame.moved(share * step)
        F = conic.F if S is None and conic.F is not None else F
    Z = np.broadcast_to(start.level * np.eye(problem.m), frame.C.shape)
    return Iterate(frame, Z, F, S), share


def _on_all_states(frame: Frame, F: Array) -> Array:
    """The moments fix K only on the states that occur. Elsewhere, take it from the multipliers."""
    problem, T = frame.problem, frame.T[:-1]
    if first_indefinite(problem.Sigma0, strict=True) is None:
        return frame.K
    with suppress(LinAlgError):
        unused = np.eye(problem.n) - T @ pseudo_inverse(T)
        unused[np.trace(unused, axis1=1, axis2=2) < 0.5] = 0
        change = (lqr.lqr(lqr.Data.of(problem), F)[0] - frame.K) @ unused
        # A gain far larger than the others would only add rounding.
        if np.abs(change).max() <= 1e3 * np.abs(frame.K).max():
            return frame.K + change
    return frame.K
