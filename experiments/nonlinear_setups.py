"""Nonlinear and obstacle set-ups from papers and their public code, restated from their physics.

Each docstring credits its source. Those sources are deterministic, so spreads, noise and risks are ours.
"""

import numpy as np

from sdp_steering import Constraint, NonlinearProblem, Problem, box
from sdp_steering.model.systems import zero_order_hold

_MASS = np.eye(6, k=3), np.eye(6, 3, k=-3)  # a point in space, driven by an acceleration
_POSITION, _VELOCITY = np.eye(3, 6), np.eye(3, 6, k=3)


def lane_change(speed: float = 10.0, wheelbase: float = 3.0, guess: bool = True) -> NonlinearProblem:
    """The car and the two ends of python-control's documentation. Steering is nearly free."""

    def step(x, u, k):
        return x + np.array([u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[0] / wheelbase * np.tan(u[1])])

    keys = {"mu0": [0, -2, 0], "muN": [10 * speed, 2, 0], "guess_inputs": [speed, 0] if guess else None}
    keys |= dict.fromkeys(("Sigma0", "SigmaN"), (0.01, 0.01, 1e-4))
    return NonlinearProblem(step, 2, vectorized=True, N=10, epsilon=0, terminal="at-most", samples=0, **keys)


def earth_mars(spread: float = 1.0, N: int = 40) -> NonlinearProblem:
    """ThomasClb/SODA's low-thrust transfer: 1000 kg, 0.5 N, a specific impulse of 2000 s and 348.795 days.

    Without noise it ends at 603.935 kg. Lengths are in AU, the mass in tonnes, and the cost is the fuel in kg.
    """
    length = 149597870.7
    speed = (132712440018 / length) ** 0.5
    units, dt = np.repeat([length, speed], 3), 348.795 * 86400 * speed / length / N
    push, exhaust = 0.5e-6 * length / speed**2, 2000 * 9.80665e-3 / speed

    def rate(x, u, t):
        gravity = -x[:3] / (x[:3] ** 2).sum(axis=0) ** 1.5
        thrust = np.sqrt((u**2).sum(axis=0) + 1e-8)
        return np.array([*x[3:6], *(gravity + push * u / x[6]), -push / exhaust * thrust])

    keys = {"mu0": [*([-140699693, -51614428, 980, 9.774596, -28.07828, 4.337725e-4] / units), 1]}
    keys |= {"muN": [-172682023, 176959469, 7948912, -16.427384, -14.860506, 9.21486e-2] / units}
    keys |= {"Sigma0": [1e-10 * spread**2] * 6 + [0], "SigmaN": 1e-8, "outputs": np.eye(6, 7), "terminal": "at-most"}
    keys |= {"R": 0, "fuel_weight": 1000 * push / exhaust * dt, "fuel_risk": 0.05, "guess_inputs": [1e-6] * 3}
    limit = Constraint("norm", on="input", radius=1, risk=0.05 / N)
    return NonlinearProblem(rate=rate, dt=dt, inputs=3, vectorized=True, N=N, epsilon=0, constraints=limit, **keys)


def quadrotor() -> Problem:
    """Past two pillars in 2.5 s, with at most 23.2 m/s² of thrust: from UW-ACL/SCPToolbox.jl, the code of Malyuta and
    others, arXiv 2106.09125. Their least thrust and their tilt are left out."""
    N, pillars = 30, [([1, 2], 1 / 2), ([2, 5], 1 / 1.5)]
    A, B = zero_order_hold(*_MASS, 2.5 / N)
    limits = [Constraint("keep-out", E=np.eye(2, 6), center=at, radius=r, risk=0.01) for at, r in pillars]
    limits.append(Constraint("norm", on="input", radius=23.2, risk=0.01))
    keys = {"muN": [2.5, 6, 0, 0, 0, 0], "W": np.repeat([0, 1e-4], 3), "drift": -9.81 * B[:, 2], "constraints": limits}
    return Problem(A, B, N, 1e-3, 2e-3, 0, terminal="at-most", **keys)


def free_flyer() -> Problem:
    """The translation of the same code's 7.2 kg robot in the space station, in m and N: 200 s, three balls, 20 mN and
    0.4 m/s, from a known start. One box stands for the corner between the station's two long rooms."""
    N, balls = 30, [[8.5, -0.15, 5], [11.2, 1.84, 5], [11.3, 3.8, 4.8]]
    A, B = zero_order_hold(_MASS[0], _MASS[1] / 7.2, 200 / N)
    limits = [Constraint("keep-out", E=_POSITION, center=at, radius=0.3, risk=0.01) for at in balls]
    limits += [Constraint("keep-out", E=np.eye(2, 6), lower=[0, 1], upper=[10, 10], risk=0.01, name="corner")]
    limits += [
        Constraint("norm", on="input", radius=0.02, risk=0.01),
        Constraint("norm", E=_VELOCITY, radius=0.4, risk=0.01),
    ]
    limits += box([6, -1, 3.75] + [None] * 3, [12, 7, 5.75] + [None] * 3, 0.01)
    keys = {"mu0": [6.5, -0.2, 5, 0.035, 0.035, 0], "muN": [11.3, 6, 4.5, 0, 0, 0], "W": np.repeat([0, 1e-7], 3)}
    return Problem(A, B, N, 0, np.repeat([1e-3, 1e-5], 3), 0, terminal="at-most", constraints=limits, **keys)


def rocket_landing() -> NonlinearProblem:
    """The same code's landing on Mars, in m, kg and N, here in 75 s at the least squared thrust. Its least thrust is a
    keep-out on the input. The planet's rotation and the cones on pointing and approach are left out."""
    full = 6 * 3100 * np.cos(np.radians(27))

    def rate(x, u, t):
        flow = np.sqrt((u**2).sum(axis=0)) / (225 * 9.807 * np.cos(np.radians(27)))
        return np.array([*x[3:6], u[0] / x[6], u[1] / x[6], u[2] / x[6] - 3.7114, -flow])

    limits = [
        Constraint(kind, on="input", center=0 * np.ones(3), radius=share * full, risk=0.01)
        for kind, share in (("norm", 0.8), ("keep-out", 0.3))
    ]
    limits.append(Constraint("chance", a=-np.eye(7)[2], b=0, risk=0.01, name="ground"))
    keys = {"mu0": [2000, 0, 1500, 80, 30, -75, 1905], "Sigma0": [25, 25, 25, 0.1, 0.1, 0.1, 0], "R": 1e-8}
    keys |= {"outputs": np.eye(6, 7), "SigmaN": np.repeat([1, 0.04], 3), "terminal": "at-most", "constraints": limits}
    keys |= {"noise_intensity": [0, 0, 0, 1e-3, 1e-3, 1e-3, 0], "guess_inputs": [0, 0, 7000]}
    return NonlinearProblem(rate=rate, dt=3, inputs=3, vectorized=True, N=25, epsilon=0, **keys)


def van_der_pol() -> NonlinearProblem:
    """CasADi's example of direct multiple shooting, with its cost taken at the steps."""
    limits = [*box([-1], [1], 0.02, on="input"), Constraint("chance", a=[-1, 0], b=0.25, risk=0.01, steps="1:N")]
    keys = {"mu0": [0, 1], "Sigma0": 1e-4, "noise_intensity": 1e-5, "Q": 1, "terminal": "free", "constraints": limits}

    def rate(x, u, t):
        return np.array([(1 - x[1] ** 2) * x[0] - x[1] + u[0], x[0]])

    return NonlinearProblem(rate=rate, dt=0.5, inputs=1, vectorized=True, N=20, epsilon=0, **keys)


def cart_pole() -> NonlinearProblem:
    """The swing-up of Kelly's introduction to trajectory optimization: 1 m along in 2 s, with at most 20 N."""
    cart, pole, length, g = 1.0, 0.3, 0.5, 9.81

    def rate(x, u, t):
        sin, cos = np.sin(x[1]), np.cos(x[1])
        along = (u[0] + pole * sin * (length * x[3] ** 2 + g * cos)) / (cart + pole * sin**2)
        return np.array([x[2], x[3], along, -(along * cos + g * sin) / length])

    limits = [*box([-20], [20], 0.02, on="input"), *box([-2] + [None] * 3, [2] + [None] * 3, 0.02)]
    keys = {"mu0": np.zeros(4), "muN": [1, np.pi, 0, 0], "Sigma0": 1e-4, "SigmaN": 1e-3, "terminal": "at-most"}
    keys |= {"noise_intensity": [0, 0, 1e-5, 1e-5], "constraints": limits}
    return NonlinearProblem(rate=rate, dt=0.08, inputs=1, vectorized=True, N=25, epsilon=0, **keys)


RESTATED = quadrotor, free_flyer, rocket_landing, van_der_pol, cart_pole
