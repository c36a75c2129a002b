"""The last bit of a huge gain can decide whether a policy lands. A near miss goes in, and a neighbour comes out.

Without this, the verdict on such a problem would depend on how the machine's BLAS happens to round.
"""

from dataclasses import replace

import numpy as np

from ..judge.assessment import Assessment
from ..judge.facts.plant import spreads, work
from ..numerics.arrays import Array

# A neighbour lands with a chance of about tolerance / miss, so a miss of more tolerances than tries is hopeless.
_TRIES = 32
# Each try is a high-precision pass, which past this many multiplications takes a second.
_MOST_WORK = 3e5
# A last bit is worth changing if it moves the landing by this share of the tolerance.
_MATTERS = 0.1


def rounded_to_land(judged: Assessment) -> Assessment:
    """A feasible policy whose gains are within one unit in the last place of these, if one is found; else `judged`."""
    problem, policy, tolerances = judged.problem, judged.policy, judged.tolerances
    if judged.lands or judged.landing_error > _TRIES * tolerances.landing or work(problem) > _MOST_WORK:
        return judged
    last_bits = np.spacing(policy.K) * (_last_bit_effect(judged) > _MATTERS * tolerances.landing)
    if not last_bits.any():
        return judged
    rng = np.random.default_rng(0)
    for _ in range(_TRIES):
        neighbour = replace(policy, K=policy.K + last_bits * rng.integers(-1, 2, last_bits.shape))
        if (tried := Assessment(problem, neighbour, tolerances, judged.hint)).is_feasible:
            return tried
    return judged


def _last_bit_effect(judged: Assessment) -> Array:
    """How far the last bit of each gain can move the whitened terminal state."""
    moments = judged.moments
    of_input = np.linalg.norm(moments.target.left @ moments.carry[1:] @ judged.problem.B, axis=1)
    of_state = spreads(moments.spread.T[:-1])
    effect: Array = of_input[:, :, None] * np.abs(np.spacing(judged.policy.K)) * of_state[:, None, :]
    return effect
