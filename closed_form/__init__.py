"""Ito & Kashima's maximum-entropy density control as a library: arrays in, arrays out.

A is stacked (N, n, n) and B is (N, n, m). `steer` is the stable route to the optimal policy.
"""

from .gramians import controllability_gramian, reachability_gramian, transitions
from .lyapunov import boundary_matrices, coupled_lyapunov, lyapunov_policy
from .mean import mean_steering
from .riccati import lqr_policy, riccati_sweep
from .steering import Steering, SteeringFailed, steer
