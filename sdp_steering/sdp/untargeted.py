"""The SDP without its terminal constraint: for a target that prices nothing, or a bound that turns out to be slack."""

from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from ..numerics import sweeps
from ..numerics.arrays import EPS, TINY
from ..numerics.linalg import correlation, norms
from ..numerics.wide import FLOAT_BITS, cholesky, inverse, lift, lower, precision
from .newton import Exact, Iterate
from .path import Progress
from .polish import ladder
from .program import Program
from .scaling import Frame


def without_target(program: Program) -> Progress[Iterate] | None:
    """The optimum for F = 0, if it is inside the target. Newton's step on its conditions estimates its error."""
    F = np.zeros((len(program.target.white),) * 2)
    for bits, goal in ladder(program):
        with precision(bits), suppress(LinAlgError):
            data = Exact(program, bits)
            terminal = data.target.terminal_weight(lift(F, bits))
            K, H = sweeps.lqr(data.stages, terminal)
            C = lower(inverse(cholesky(H))).mT
            frame = Frame(program, lower(K), C * np.sqrt(program.epsilon))
            if len(F) and not np.linalg.norm(frame.landed, 2) <= 1:
                return None
            slope, again = sweeps.gradients(data.stages, K, terminal)
            step = norms(C @ C.mT @ lower(slope) @ frame.T[:-1]).max() / (norms(frame.K @ frame.T[:-1]).max() + TINY)
            error = float(max(step, np.abs(C.mT @ lower(again - H) @ C).max()))
            if bits == FLOAT_BITS:  # an ill-conditioned H loses digits that its own residual does not show
                error = max(error, EPS * float(np.linalg.cond(correlation(H)[0]).max()))
            if error <= goal:
                return Progress(Iterate(frame, H, F, None), 0.0, 1, bits, error, program.epsilon)
        if bits == FLOAT_BITS and len(F) and program.has_free_input:
            break
    return None
