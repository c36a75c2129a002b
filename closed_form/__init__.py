"""Ito & Kashima's maximum-entropy density control as a library: arrays in, arrays out.

A is stacked (N, n, n) and B is (N, n, m). `steer` is the stable route to the optimal policy.
"""

from .gramians import controllability_gramian, reachability_gramian, transitions
from .lyapunov import boundary_matrices, coupled_lyapunov, lyapunov_policy
from .mean import mean_steering
from .pinned import pinned_process
from .process import Process, controlled_process
from .riccati import lqr_policy, riccati_sweep
from .schrodinger import bridge, kl_split
from .steering import Steering, SteeringFailed, steer

__all__ = [
    "Process",
    "Steering",
    "SteeringFailed",
    "boundary_matrices",
    "bridge",
    "controllability_gramian",
    "controlled_process",
    "coupled_lyapunov",
    "kl_split",
    "lqr_policy",
    "lyapunov_policy",
    "mean_steering",
    "pinned_process",
    "reachability_gramian",
    "riccati_sweep",
    "steer",
    "transitions",
]
