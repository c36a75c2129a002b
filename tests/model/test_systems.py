import control
import numpy as np
import pytest
from scipy import signal
from scipy.integrate import quad_vec
from scipy.linalg import expm

from sdp_steering import InvalidProblem, Problem
from tests.helpers import relative

A, B, C, D = np.array([[0, 1], [-4, -0.5]]), np.array([[0], [1.0]]), np.array([[1.0, 0]]), np.zeros((1, 1))
REST = {"N": 5, "Sigma0": 1, "SigmaN": 1, "epsilon": 1}


def test_rates_are_discretized_exactly():
    G, Q, R, dt = np.diag([0.1, 2]), np.diag([3.0, 1]), 0.5, 0.4
    problem = Problem.from_system(
        control.ss(A, B, C, D),
        dt=dt,
        noise_intensity=G,
        continuous_Q=Q,
        continuous_R=R,
        continuous_drift=[0, -9.81],
        **REST,
    )
    held = np.block([[A, B], [np.zeros((1, 3))]])
    weight = quad_vec(lambda s: expm(held * s).T @ np.diag([3, 1, R]) @ expm(held * s), 0, dt)[0]
    assert relative(problem.W[0], quad_vec(lambda s: expm(A * s) @ G @ expm(A * s).T, 0, dt)[0]) < 1e-12
    assert (
        relative(np.block([[problem.Q[0], problem.cross_weight[0]], [problem.cross_weight[0].T, problem.R[0]]]), weight)
        < 1e-12
    )
    assert relative(problem.drift[0], -9.81 * problem.B[0, :, 0]) < 1e-14


def test_a_fast_mode_does_not_overflow():
    problem = Problem.from_system(control.ss(-1e5, 1, 1, 0), dt=1, noise_intensity=2, **REST)
    assert problem.W[0].item() == pytest.approx(1e-5, rel=1e-12)


@pytest.mark.parametrize("dt", [None, 0, True, 0.1])
def test_a_discrete_scipy_system_is_not_sampled_again(dt):
    system = signal.dlti(A, B, C, D)
    system.dt = dt
    assert (Problem.from_system(system, dt=0.1, **REST).A == A).all()
    with pytest.raises(InvalidProblem, match="is discrete"):
        Problem.from_system(system, noise_intensity=1, **REST)


def test_names_come_from_python_control():
    problem = Problem.from_system(control.ss(A, B, C, D, states=["angle", "rate"], inputs=["torque"]), dt=0.1, **REST)
    assert (problem.state_names, problem.input_names) == (("angle", "rate"), ("torque",))
    assert Problem.from_system(control.ss(A, B, C, D), dt=0.1, **REST).state_names is None


def test_a_nonlinear_system_is_sent_to_its_own_class():
    with pytest.raises(InvalidProblem, match=r"NonlinearProblem\.from_system"):
        Problem.from_system(control.nlsys(lambda t, x, u, params: u - x**3, states=1, inputs=1), dt=0.1)
