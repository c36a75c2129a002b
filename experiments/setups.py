"""Set-ups from papers and their public code, restated from their physics. Each docstring credits its source."""

import numpy as np

from sdp_steering import Constraint, MixtureProblem, Problem, box, polytope
from sdp_steering.model.systems import zero_order_hold


def liu() -> Problem:
    """Liu, Rapakoulias and Tsiotras, arXiv 2211.00618. Their cost has no factor ½, so Q and R are doubled."""
    ends = {"mu0": [30, -5], "Sigma0": [[5, -1], [-1, 1]], "SigmaN": [[0.5, -0.4], [-0.4, 2]]}
    return Problem(
        [[1, 0.2], [0, 1]], [0.02, 0.2], 30, epsilon=0, Q=1, R=2, noise_matrix=[[0.4, 0], [0.4, 0.6]], **ends
    )


def _clohessy_wiltshire(rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Motion relative to a circular orbit of this angular rate, driven by an acceleration."""
    coriolis = 2 * rate * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    return np.block([[np.zeros((3, 3)), np.eye(3)], [rate**2 * np.diag([3, 0, -1]), coriolis]]), np.eye(6, 3, k=-3)


def walled_rendezvous(thrust: float = 30.0, robust: bool = False) -> Problem:
    """Renganathan, Pilipovsky and Tsiotras's 100 kg chaser, in m, m/s and N, with the thrust limit of their code.

    With `robust` it has their paper's covariances and risks, which hold for any distribution. Without, it has their
    code's, and Gaussian walls.
    """
    A, B = _clohessy_wiltshire(np.sqrt(3.986e14 / 7178.1e3**3))
    cone, N = np.pad([[-1, 1, 0], [0, 1, 1], [1, 1, 0], [0, 1, -1]], ((0, 0), (0, 3))), 15
    if robust:
        walls = [Constraint("chance", steps="1:N", a=a, b=6, risk=1 / 400, distribution="any") for a in cone]
        faces = np.vstack([np.eye(3), -np.eye(3)])
        walls += [Constraint("chance", "input", a=a, b=thrust, risk=1 / 600, distribution="any") for a in faces]
    else:
        walls = polytope(cone, 6, 0.05 / N, steps="1:N") + box([-thrust] * 3, [thrust] * 3, 0.05 / N, on="input")
    start = np.repeat([0.1, 0.01], 3) * (4 if robust else 1)
    keys = {"Q": np.repeat([20, 2], 3), "R": 2000, "noise_matrix": np.diag(np.repeat([1e-4, 5e-8], 3))}
    keys |= {"mu0": [100, -120, 90, 0, 0, 0], "terminal": "at-most", "constraints": walls}
    return Problem(*zero_order_hold(A, B / 100, 4.0), N, start, start / 2, 0, **keys)


def fuel_rendezvous(length: float = 100.0, time: float = 30.0) -> Problem:
    """Kumagai and Oguri's ΔV99 rendezvous, from a draft of arXiv 2601.22348, in units of `length` m and `time` s.

    The cost is in those units of speed.
    """
    from scipy.signal import StateSpace

    A, B = _clohessy_wiltshire(time * np.sqrt(3.986004418e14 / 7228e3**3))
    units, dt = np.repeat([length, length / time], 3), 30 / time
    return Problem.from_system(
        StateSpace(A, B, np.eye(6), np.zeros((6, 3))),
        dt=dt,
        noise_intensity=np.repeat([0, 1e-6 * time**3 / length**2], 3),
        N=14,
        mu0=[-3000, 126, 0, 0, 0, 0] / units,
        muN=[0, 50, 0, 0, 0, 0] / units,
        Sigma0=(np.repeat([100, 1], 3) / units) ** 2,
        SigmaN=(np.repeat([10, 0.1], 3) / units) ** 2,
        terminal="at-most",
        epsilon=0,
        R=0,
        fuel_weight=dt,
    )


def ring_of_eight(noise: float = 1.0) -> MixtureProblem:
    """The notebook of georgeRapa/GMMflow: one Gaussian to eight on a circle, by 200 Euler steps.

    `noise` is the variance that each state gains in unit time.
    """
    dt, angles = 1 / 200, np.arange(8) * np.pi / 4
    A = np.eye(4) + dt * np.array([[0, -2, 1, 0], [2, 0, 0, 1], [0, -1, 0, 0], [1, 0, 0, 0]])
    ends = {"weightsN": np.full(8, 1 / 8), "SigmaN": np.tile(0.2 * np.eye(4), (8, 1, 1)), "Sigma0": 0.4}
    ends["muN"] = 10 * np.c_[np.cos(angles), np.sin(angles), np.zeros((8, 2))]
    return MixtureProblem(A=A, B=dt * np.eye(4, 2, k=-2), N=200, R=2 * dt, W=noise * dt, epsilon=0, **ends)
