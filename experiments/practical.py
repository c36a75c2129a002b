"""Are problems decided that are written as an engineer would: real plants and units, saturation, a known start?"""

from typing import NamedTuple

import numpy as np
from scipy.signal import StateSpace

from sdp_steering import Constraint, Problem, box, evaluate, solve

from .common import by_family, checked


class Plant(NamedTuple):
    """In continuous time. `sigma` is a usual uncertainty of each state, and `effort` a usual size of an input."""

    A: list | np.ndarray
    B: list | np.ndarray
    dt: float
    start: list
    goal: list
    sigma: list
    effort: float


def pendulum(rng: np.random.Generator) -> Plant:
    """Hanging or upright, in radians and newton metres."""
    mass, length, side = rng.uniform(0.2, 2), rng.uniform(0.3, 1.5), rng.choice([-1, 1])
    A, B = [[0, 1], [side * 9.81 / length, -0.1]], [[0], [1 / (mass * length**2)]]
    return Plant(A, B, 0.05, [rng.uniform(0.1, 0.4), 0], [0, 0], [0.02, 0.05], 3 * mass * length)


def quadrotor(rng: np.random.Generator) -> Plant:
    """In a vertical plane near hover: position, height and pitch, driven by two rotors in newtons."""
    mass, inertia, A, B = rng.uniform(0.5, 2), rng.uniform(0.005, 0.02), np.eye(6, k=3), np.zeros((6, 2))
    A[3, 2], B[4], B[5] = -9.81, 1 / mass, np.array([0.2, -0.2]) / inertia
    goal = [rng.uniform(0.5, 3), 10 + rng.uniform(-1, 1), 0, 0, 0, 0]
    return Plant(A, B, 0.1, [0, 10, 0, 0, 0, 0], goal, [0.05, 0.05, 0.01, 0.05, 0.05, 0.02], mass)


def orbit(rng: np.random.Generator) -> Plant:
    """Clohessy and Wiltshire's relative motion in the orbit's plane, in metres and newtons."""
    rate, mass, A = 1.1e-3, rng.uniform(100, 1000), np.eye(4, k=2)
    A[2, 0], A[2, 3], A[3, 2] = 3 * rate**2, 2 * rate, -2 * rate
    start = [rng.uniform(-100, 100), rng.uniform(-1000, -200), 0, 0]
    return Plant(A, np.eye(4, 2, k=-2) / mass, 60, start, [0, -10, 0, 0], [5, 5, 0.02, 0.02], mass / 500)


def rooms(rng: np.random.Generator) -> Plant:
    """Three rooms in a row with a heater at each end, in kelvin above the outside and watts."""
    capacity, between, loss = rng.uniform(1e6, 3e6), rng.uniform(100, 300), rng.uniform(20, 60)
    A = between * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]]) - loss * np.eye(3)
    B = np.array([[1, 0], [0, 0], [0, 1]])
    return Plant(A / capacity, B / capacity, 1800, [10, 9, 11], [18, 17, 18], [0.5] * 3, 2000)


def _unlimited(plant: Plant, rng: np.random.Generator) -> Problem:
    (n, m), variances = np.shape(plant.B), np.square(plant.sigma)
    keys = {
        "N": int(rng.integers(12, 26)),
        "mu0": plant.start,
        "muN": plant.goal,
        "Sigma0": variances * (rng.random() < 0.7),
        "W": variances * 1e-3 * (rng.random() < 0.7),
        "R": plant.effort**-2.0,
        "epsilon": rng.choice([0, 0, 1e-4, 1e-2]),
        "terminal": rng.choice(["at-most", "at-most", "equal", "free"]),
    }
    if rng.random() < 0.3:
        keys |= {"Q": 1e-3 / variances, "reference": plant.goal}
    keys |= {"QN": 1 / variances} if keys["terminal"] == "free" else {"SigmaN": variances * rng.uniform(0.3, 1)}
    return Problem.from_system(StateSpace(plant.A, plant.B, np.eye(n), np.zeros((n, m))), dt=plant.dt, **keys)


def problem(rng: np.random.Generator) -> Problem:
    """Its limits cut into what the optimum without them uses, so most of them bind, and a few conflict."""
    plant = (pendulum, quadrotor, orbit, rooms)[rng.integers(4)](rng)
    free = _unlimited(plant, rng)
    used, risk, share = evaluate(free, solve(free).policy), rng.choice([0.05, 0.01, 1e-3]), rng.uniform(0.8, 0.97)
    inputs = np.abs(used.input_mu) + 3 * np.sqrt(np.diagonal(used.input_Sigma, axis1=1, axis2=2))
    state = int(rng.integers(free.n // 2, free.n))  # a speed, or a room's temperature
    peak = (np.abs(used.mu[1:-1, state]) + 3 * np.sqrt(np.abs(used.Sigma[1:-1, state, state]))).max()
    bound, row = np.where(np.arange(free.n) == state, peak * (1 + share) / 2, 1e9), np.eye(free.n)[state]
    limits = {
        "saturation": box(-share * inputs.max(), share * inputs.max(), risk=risk, on="input"),
        "thrust": [Constraint("norm", on="input", radius=share * np.linalg.norm(inputs, axis=1).max(), risk=risk)],
        "a limit on one state, and 1e9 for none": box(-bound, bound, risk=risk),
        "a joint risk": [Constraint("joint", a=[row, -row], b=[bound[state]] * 2, risk=risk)],
    }
    chosen = rng.choice(list(limits), rng.integers(1, 3), replace=False)
    fuel = {"fuel_weight": 1 / plant.effort} if rng.random() < 0.25 else {}
    return free.replace(constraints=[each for name in chosen for each in limits[name]], **fuel)


def run() -> str:
    entries = checked("experiments.practical:problem", "--count", "400", "--seed", "2026", "--referee")
    return f"Pendulums, quadrotors, orbits and heated rooms, in SI units. {by_family('practical', entries)}"
