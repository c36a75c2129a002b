"""Three numbers that move with a policy's gains, noise and offsets, where its cost moves only to second order.

Stored runs are compared by these, so their definition is part of the format, and borrows no scale from the judge.
"""

import numpy as np

from ..judge import Assessment, Measures
from ..model import Problem, axes, is_singular, output_matrix
from ..numerics import FLOAT_BITS, Array, norms, reciprocal, root, times, to_terminal

# Keeps the fingerprint of a policy that does nothing at zero.
_OF_UNIT_INPUT = 1e-2


def fingerprint(judged: Assessment) -> Array:
    problem = judged.problem
    policy = judged.policy
    measures = Measures(judged)
    R = _input_metric(problem)
    is_measured = problem.measurement_matrix is not None
    feedback = measures.input_Sigma - policy.V if is_measured else policy.K @ measures.Sigma[:-1] @ policy.K.mT
    sizes = [np.sqrt(np.abs(np.sum(R @ X * R, axis=(1, 2)))) for X in (feedback, policy.V)]
    sums = np.array([*sizes, norms(times(R, measures.input_mu)[:, None])]) @ (1.5 + np.sin(np.arange(problem.N)))
    carry = to_terminal(problem.A + problem.B @ policy.K, output_matrix(problem))
    effect = norms(_whitening(problem) @ carry[1:] @ problem.B @ np.linalg.pinv(R, rtol=0)).max()
    found: Array = sums / (sums.sum() + _OF_UNIT_INPUT / (effect or 1.0))
    return found


def _input_metric(problem: Problem) -> Array:
    """A root of R. Where R leaves an input free, its effect on the state is added, at R's size."""
    if not is_singular(problem.R):
        return root(problem.R).mT
    pushes = problem.B * reciprocal(np.abs(problem.B).max(axis=(0, 2)))[:, None]
    effect = pushes.mT @ pushes
    return root(problem.R + effect * (np.abs(problem.R).max() or 1.0) / (np.abs(effect).max() or 1.0)).mT


def _whitening(problem: Problem) -> Array:
    if problem.SigmaN is None or problem.terminal == "free":
        return np.zeros((1, len(problem.muN)))
    L, left, _ = axes(problem.SigmaN, FLOAT_BITS)
    return np.linalg.pinv(L, rtol=0) if problem.terminal == "wasserstein" else left
