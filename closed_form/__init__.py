"""Ito & Kashima's maximum-entropy density control as a library: arrays in, arrays out.

A is stacked (N, n, n) and B is (N, n, m). `steer` is the stable route to the optimal policy.
"""

from .printed.gramians import controllability_gramian, reachability_gramian, transitions
from .printed.lyapunov import boundary_matrices, coupled_lyapunov, lyapunov_policy
from .printed.mean import mean_steering
from .printed.riccati import lqr_policy, riccati_sweep
from .processes.brownian import BrownianBridge, brownian_bridge, bw_uvp
from .processes.continuous import ContinuousBridge, continuous_bridge
from .processes.pinned import pinned_process
from .processes.process import Process, controlled_process
from .processes.schrodinger import bridge, kl_split
from .stable.optimum import SteeringFailed
from .stable.steering import Steering, steer

__all__ = [
    "BrownianBridge",
    "ContinuousBridge",
    "Process",
    "Steering",
    "SteeringFailed",
    "boundary_matrices",
    "bridge",
    "brownian_bridge",
    "bw_uvp",
    "continuous_bridge",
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
