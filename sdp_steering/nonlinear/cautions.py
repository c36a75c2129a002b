"""What happens between the steps, where neither the judge nor the samples look."""

from dataclasses import replace

import numpy as np

from ..judge.measures import Measures
from ..model.constraints import label
from ..model.policy import Policy
from .dynamics import Dynamics, DynamicsError
from .model import Path, Settling, dynamics_in
from .obstacles import cuts

# An ODE is integrated too coarsely if twice the substeps move a mean by this many standard deviations.
_COARSE = 0.01
# The least spread that a state is taken to have, as a share of its range.
_LEAST_SPREAD = 1e-3


def cautions(problem: Settling, policy: Policy, measures: Measures) -> tuple[str, ...]:
    found = [
        f"between steps {step} and {step + 1} the mean cuts {depth:.0%} of the radius into "
        f"{label(index, problem.constraints[index])}, which holds only at the steps: take more steps, or give a guess"
        for index, step, depth in cuts(problem.constraints, Path(measures.mu, measures.input_mu))
    ]
    dynamics = dynamics_in(problem)
    if dynamics and dynamics.dt and not (shift := _shift(dynamics, policy, measures)) <= _COARSE:
        found.append(
            f"the ODE needs more than {dynamics.substeps} substeps: twice as many move a mean by {shift:.2g} times its "
            "spread"
        )
    return tuple(found)


def _shift(dynamics: Dynamics, policy: Policy, measures: Measures) -> float:
    finer, x = replace(dynamics, substeps=2 * dynamics.substeps), [measures.mu[0]]
    try:
        for k, (K, v) in enumerate(zip(policy.K, policy.v, strict=True)):
            x.append(finer.advance(x[-1][None], (K @ x[-1] + v)[None], np.array([k]))[0])
    except DynamicsError:
        return np.inf
    spread = np.sqrt(np.diagonal(measures.Sigma, axis1=1, axis2=2)) + _LEAST_SPREAD * np.ptp(measures.mu, axis=0)
    return float(np.max(np.abs(x - measures.mu) / np.where(spread > 0, spread, np.inf)))
