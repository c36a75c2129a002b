"""The paper's example, and plants from their physics. Each docstring gives the units and the parameters' source.

Horizons, covariances and ε are illustrative choices of ours, and so are metres and seconds where a source has no units.
Continuous plants are sampled with a zero-order hold.
"""

from collections.abc import Callable

import numpy as np

from ..api.verbs import AnyProblem
from ..model import Constraint, Problem, Table, box, polytope, zero_order_hold
from ..numerics import Array

Plant = Callable[[], AnyProblem]


def labelled(title: str, states: str, inputs: str) -> Table:
    return {"name": title, "state_names": states.split(", "), "input_names": inputs.split(", ")}


def springs(masses: int) -> Array:
    """The stiffness of a chain of unit masses and springs between two walls."""
    return np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)


def sampled(dt: float, forcing: Array, stiffness: Array | float = 0, damping: Array | float = 0) -> tuple[Array, Array]:
    """A and B of q'' = forcing·u + stiffness·q + damping·q', with the state (q, q')."""
    n = len(forcing)
    A = np.eye(2 * n, k=n)
    A[n:, :n], A[n:, n:] = stiffness, damping
    return zero_order_hold(A, np.vstack([0 * forcing, forcing]), dt)


def paper() -> Problem:
    """The example of Ito & Kashima, Section VII. It has no units."""
    return Problem(
        [[0.9, 0.1], [0.05, 1.2]],
        [0, 0.22],
        50,
        [[7, 3], [3, 5]],
        0.3,
        epsilon=1.0,
        name="The example of Ito and Kashima",
    )


def double_integrator() -> Problem:
    """A free mass of 1 kg (nominal), from Newton's second law, sampled at 0.1 s.
    State: position (m), velocity (m/s). Input: force (N)."""
    labels = labelled("A free mass", "position (m), velocity (m/s)", "force (N)")
    return Problem(*sampled(0.1, np.eye(1)), 40, [1, 0.5**2], 0.1**2, epsilon=0.1, mu0=[-5, 0], **labels)


def rendezvous() -> Problem:
    """The Clohessy-Wiltshire equations about a circular orbit 400 km up, sampled at 30 s.
    State: radial, along-track and cross-track offsets (m), then their rates (m/s). Input: acceleration (mm/s^2).
    GM = 3.986004418e14 m^3/s^2 and the Earth's radius 6378137 m are those of WGS 84 (EPSG:7030)."""
    rate = np.sqrt(3.986004418e14 / (6378137.0 + 400e3) ** 3)
    coriolis = 2 * rate * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    A, B = sampled(30, 1e-3 * np.eye(3), rate**2 * np.diag([3, 0, -1]), coriolis)
    start = np.repeat([20, 0.05], 3)
    end = np.repeat([1, 0.01], 3)
    labels = labelled(
        "A rendezvous in low orbit",
        "radial (m), along-track (m), cross-track (m), "
        "radial rate (m/s), along-track rate (m/s), cross-track rate (m/s)",
        "radial (mm/s²), along-track (mm/s²), cross-track (mm/s²)",
    )
    return Problem(A, B, 40, start**2, end**2, epsilon=0.01, mu0=[100, -1000, 50, 0, 0, 0], **labels)


def spacecraft() -> Problem:
    """`rendezvous`, with errors in proportion to the thrust: 3% in magnitude, and 2° in pointing about each axis.
    Those are the proportional terms of the Gates model, at sizes of ours. The target is a tighter bound."""
    problem = rendezvous()
    errors = [0.03 * np.eye(3), *(np.radians(2) * np.cross(np.eye(3), axis) for axis in np.eye(3))]
    terms = [{"B": problem.B[0] @ error} for error in errors]
    end = np.repeat([0.25, 0.002], 3)
    name = "A rendezvous with execution errors"
    return problem.replace(SigmaN=end**2, terminal="at-most", multiplicative_noise=terms, name=name)


def cart_pole() -> Problem:
    """A uniform pole on a cart, linearized upright and sampled at 0.02 s.
    State: cart position (m), pole angle (rad), then their rates. Input: force on the cart (N).
    Cart 1 kg, pole 0.1 kg, half-length 0.5 m and g = 9.8 m/s^2 are those of Gymnasium's CartPole."""
    cart, pole, half, g = 1.0, 0.1, 0.5, 9.8
    inertia = np.linalg.inv([[cart + pole, pole * half], [pole * half, 4 / 3 * pole * half**2]])
    A, B = sampled(0.02, inertia[:, :1], inertia * [0, pole * g * half])
    start, end = np.square([[0.2, 0.05, 0.1, 0.1], [0.05, 0.01, 0.05, 0.05]])
    labels = labelled("A pole on a cart", "position (m), angle (rad), velocity (m/s), angle rate (rad/s)", "force (N)")
    return Problem(A, B, 100, start, end, epsilon=0.5, **labels)


def mass_spring() -> Problem:
    """Four masses of 1 kg in a chain between walls, with springs of 1 N/m and drag of 0.05 N s/m (all nominal),
    from Hooke's law, sampled at 0.5 s.
    State: four displacements (m), then four velocities (m/s). Input: forces on the two end masses (N)."""
    A, B = sampled(0.5, np.eye(4)[:, [0, 3]], springs(4), -0.05 * np.eye(4))
    labels = labelled(
        "Four masses in a chain",
        "position 1 (m), position 2 (m), position 3 (m), position 4 (m), "
        "velocity 1 (m/s), velocity 2 (m/s), velocity 3 (m/s), velocity 4 (m/s)",
        "force 1 (N), force 4 (N)",
    )
    return Problem(A, B, 40, 0.5**2, 0.1**2, epsilon=0.05, **labels)


def quadrotor() -> Problem:
    """A rigid quadrotor linearized at hover, sampled at 0.05 s.
    State: x, y, z (m), roll, pitch, yaw (rad), then their rates.
    Input: thrust above hover (10 mN), and roll, pitch and yaw torques (0.1 mN m).
    Mass 0.027 kg and inertia (1.4, 1.4, 2.17)e-5 kg m^2 are the Crazyflie 2's,
    from cf2x.urdf in gym-pybullet-drones."""
    tilt = np.zeros((6, 6))
    forcing = np.eye(6, 4, k=-2) * [1e-2 / 0.027, 1e-4 / 1.4e-5, 1e-4 / 1.4e-5, 1e-4 / 2.17e-5]
    tilt[0, 4] = 9.81
    tilt[1, 3] = -9.81
    start = np.repeat([0.2, 0.1, 0.1, 0.2], 3)
    end = np.repeat([0.02, 0.02, 0.05, 0.1], 3)
    labels = labelled(
        "A quadrotor near hover",
        "x (m), y (m), z (m), roll (rad), pitch (rad), yaw (rad), x rate (m/s), y rate (m/s), z rate (m/s), "
        "roll rate (rad/s), pitch rate (rad/s), yaw rate (rad/s)",
        "thrust (10 mN), roll torque (0.1 mN·m), pitch torque (0.1 mN·m), yaw torque (0.1 mN·m)",
    )
    return Problem(
        *sampled(0.05, forcing, tilt), 40, start**2, end**2, epsilon=0.02, muN=[1, 0.5, 0.5] + [0] * 9, **labels
    )


def input_delay() -> Problem:
    """The double integrator's 1 kg mass, whose force arrives two steps of 0.1 s late (nominal). A is singular.
    State: position (m), velocity (m/s), the force acting now and the next one (N). Input: commanded force (N)."""
    A = np.eye(4, k=1)  # each force moves up one place
    A[:2, :3] = np.hstack(sampled(0.1, np.eye(1)))
    labels = labelled(
        "A mass whose force arrives late",
        "position (m), velocity (m/s), acting force (N), next force (N)",
        "commanded force (N)",
    )
    return Problem(A, [0, 0, 0, 1], 40, [1, 0.25, 0.1, 0.1], [0.01, 0.01, 0.2, 0.2], epsilon=0.1, **labels)


def corridor() -> Problem:
    """A planar double integrator in a narrowing corridor, after Renganathan, Pilipovsky and Tsiotras, at 0.2 s.
    State: x, y and their rates. Input: accelerations. B is as they print it, with dt^2 where the hold gives dt^2/2.
    The system, the weights, the ends, the walls and their joint risk of 0.1 are theirs.
    Ours: epsilon = 0, Gaussian noise, and the risk divided evenly between the walls at each step."""
    dt = 0.2
    start = np.array([0.1, 0.1, 0.01, 0.01])
    A = np.eye(4) + dt * np.eye(4, k=2)
    B = np.kron([[dt**2], [dt]], np.eye(2))
    return Problem(
        A,
        B,
        15,
        start,
        0.25 * start,
        0.0,
        [-10, 1, 0, 0],
        Q=[10, 10, 1, 1],
        R=1000,
        terminal="at-most",
        noise_matrix=0.001,
        constraints=polytope([[0.2, 1, 0, 0], [0.2, -1, 0, 0]], 0.2, risk=0.1),
        **labelled("A narrowing corridor", "x (m), y (m), x rate (m/s), y rate (m/s)", "x push (m/s²), y push (m/s²)"),
    )


def waypoints() -> Problem:
    """A planar triple integrator through two waypoints, after Rapakoulias and Tsiotras (arXiv 2302.14296), at 0.1 s.
    State: x, y, their rates and their accelerations. Input: jerks.
    The system, the noise, the ends and the limits on x, y and the inputs are theirs, and the waypoints are near theirs.
    Ours: Q, R, the risk of 0.005 at each wall, epsilon = 0, and the target as a bound."""
    dt = 0.1
    none = [None] * 4
    limits = [*box([-3, -7, *none], [25, 7, *none], risk=0.02), *box(-25, 25, risk=0.02, on="input")]
    stops = Constraint("mean", steps=[20, 40], E=np.eye(2, 6), value=[[13, 5], [7, -5]])
    return Problem(
        np.eye(6) + dt * np.eye(6, k=2),
        dt * np.eye(6, 2, k=-4),
        60,
        1,
        0.1,
        0.0,
        [20, 0, 0, 0, 0, 0],
        Q=0.001,
        R=0.01,
        terminal="at-most",
        noise_matrix=0.1,
        constraints=[*limits, stops],
        **labelled(
            "A flight through two waypoints",
            "x (m), y (m), x rate (m/s), y rate (m/s), x acceleration (m/s²), y acceleration (m/s²)",
            "x jerk (m/s³), y jerk (m/s³)",
        ),
    )


def by_name(*plants: Plant) -> dict[str, Plant]:
    return {plant.__name__.replace("_", "-"): plant for plant in plants}


# Those of a plain `check`. Users diff its runs across releases, so a new plant does not join them.
BASIC_PLANTS = by_name(
    paper, double_integrator, rendezvous, cart_pole, mass_spring, quadrotor, input_delay, corridor, waypoints
)
PLANTS = BASIC_PLANTS | by_name(spacecraft)
