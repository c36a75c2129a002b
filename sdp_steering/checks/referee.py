"""The true optimum, in high precision: it says which side is wrong, and by how much.

The closed form only proposes a terminal weight. The judge's own sweep turns that into a policy and checks that
it lands, which proves it optimal.
"""

import numpy as np

from ..judge.measures import Measures
from ..model.errors import SolverFailed
from ..model.policy import Policy
from ..model.problem import Problem
from ..model.tolerances import Tolerances
from ..model.validation import first_indefinite
from ..numerics import lqr
from ..numerics.linalg import reach_axes, reached, sym, times
from ..numerics.wide import Array, lift, lower, precision, solve, stack
from .methods import steer

_BITS = 384
# Far above what a correct weight leaves, except where the target matches an unreachable part to rounding.
_RESIDUAL = 1e-11


def true_optimum(problem: Problem, tolerances: Tolerances) -> Measures:
    """Raises SolverFailed unless the optimum is verified, and still fit to measure others by once rounded."""
    policy, F = _verified(problem)
    truth = Measures(problem, policy, tolerances.landing / 100)
    if not truth._lands(tolerances.landing) or truth._cost_shift(F) > tolerances._shift:
        raise SolverFailed(f"rounded to float64, the optimum misses by {truth.landing_error:.1e}, too much to judge by")
    return truth


def _verified(problem: Problem) -> tuple[Policy, Array]:
    proposal = steer(problem, bits=_BITS)
    bits = 2 * proposal.bits
    with precision(bits):
        data, F, epsilon = lqr.Data.of(problem, bits), lift(proposal.F, bits), proposal.epsilon
        try:
            K, H = lqr.lqr(data, F)
            H_inv = stack([solve(H_k, np.eye(problem.m)) for H_k in H])
            closed, V = data.A + data.B @ K, H_inv * epsilon
            v = _offsets(data, closed, H_inv) if problem.uses("mu0", "muN") else K[..., 0] * 0
        except np.linalg.LinAlgError:
            raise SolverFailed("the proposed terminal weight is inadmissible") from None
        Sigma = lqr.covariances(closed, data.Sigma0, data.B @ V @ data.B.mT + data.W)
        excess = lower(sym(data.white @ Sigma[-1] @ data.white.T) - np.eye(problem.n))
        residual = np.abs(excess).max()
        if problem.terminal == "at-most":
            weight = lower(solve(data.white.T, solve(data.white.T, F).T))
            weight = weight / max(np.abs(weight).max(), problem.epsilon, 1e-300)
            signs = np.linalg.eigvalsh(excess)[-1], -np.linalg.eigvalsh(weight)[0]
            residual = max(*signs, np.abs(weight @ excess).max())
        mu, u = lqr.means(data, K, v)
        residual = max(residual, np.abs(lower(data.white @ (mu[-1] - data.muN))).max())
        if first_indefinite(problem.Sigma0, strict=True) is not None:
            # Gains on states that never occur can be huge, and rounding them would spoil the rest.
            ridge = lift(problem.SigmaN, bits) * 2.0**-150
            K = stack([solve(S + ridge, S @ K_k.T).T for S, K_k in zip(Sigma[:-1], K, strict=True)])
            v = u - times(K, mu[:-1])
    if not residual <= _RESIDUAL:
        raise SolverFailed(f"the high-precision optimum leaves a residual of {residual:.1e}")
    return Policy(lower(K), lower(v), lower(sym(V))), proposal.F


def _offsets(data: lqr.Data, closed: Array, H_inv: Array) -> Array:
    Psi = lqr.to_terminal(closed, data.white)
    pushes = Psi[1:] @ data.B
    axes, values = reach_axes(lower(pushes))
    axes = lift(axes[:, reached(values)], data.bits)
    pushes = axes.T @ pushes
    miss = axes.T @ (Psi[0] @ data.mu0 - data.white @ data.muN)
    multiplier = solve((pushes @ H_inv @ pushes.mT).sum(axis=0), miss[:, None])
    return -times(H_inv, (pushes.mT @ multiplier)[..., 0])
