import numpy as np
import pytest
from flint import arb_mat
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

from closed_form import SteeringFailed, brownian_bridge, continuous_bridge
from closed_form.arithmetic import inv, narrow, precision, sqrtm, widen
from experiments import stiff_bridges
from tests.helpers import relative

SIGMA0, SIGMA1 = np.array([[2, 0.7], [0.7, 1]]), np.array([[0.5, -0.2], [-0.2, 3]])
MU0, MU1 = np.array([1.0, -2]), np.array([0.0, 3])
SADDLE, PUSH, COST = np.array([[0.0, 1], [4, 0.5]]), np.array([[0.0], [1]]), np.diag([1.0, 0.5])


def published_gain(A, B, Sigma0, Sigma1, epsilon, Q, T, t, bits):
    """−B'Π(t) by Chen, Georgiou and Pavon's formula for Π(0), carried along the Hamiltonian's flow."""
    with precision(bits):
        A, B, Sigma0, Sigma1, Q = map(widen, (A, B, Sigma0, Sigma1, Q))
        n, H = len(A), arb_mat(np.block([[A, -(B @ B.T)], [-Q, -A.T]]).tolist())
        Phi, so_far = (widen(np.array((H * time).exp().tolist(), dtype=object)) for time in (T, t))
        S, back, half = sqrtm(Sigma0), inv(Phi[:n, n:]), widen(np.eye(n)) * epsilon / 2
        radical = sqrtm(half @ half + S @ back @ Sigma1 @ back.T @ S)
        Pi = half @ inv(Sigma0) - back @ Phi[:n, :n] - inv(S) @ radical @ inv(S)
        X = so_far[:, :n] + so_far[:, n:] @ Pi
        return narrow(-(B.T @ X[n:] @ inv(X[:n])))


@pytest.mark.parametrize("t", [0, 0.3, 1])
@pytest.mark.parametrize("sigma", [0, 0.7])
def test_without_dynamics_it_is_the_brownian_bridge(t, sigma):
    ours = continuous_bridge(np.zeros((2, 2)), np.eye(2), SIGMA0, SIGMA1, sigma**2, mu0=MU0, mu1=MU1)
    theirs, x = brownian_bridge(MU0, SIGMA0, MU1, SIGMA1, sigma), np.array([[0.3, 2], [1, -1], [0, 0]])
    assert ours.sigma == pytest.approx(theirs.sigma)
    for one, other in zip((*ours.coupling, *ours.marginal(t)), (*theirs.coupling, *theirs.marginal(t)), strict=True):
        assert relative(one, other) < 1e-14
    assert relative(ours.drift(t, x), theirs.drift(t, x)) < 1e-14


@pytest.mark.parametrize("T", [1e-6, 1.0, 30.0, 200.0])
@pytest.mark.parametrize("Q", [0 * COST, COST])
@pytest.mark.parametrize("share", [0, 0.5, 1 - 1e-12, 1])
def test_it_is_the_published_formula_in_multiprecision(T, Q, share):
    ours = continuous_bridge(SADDLE, PUSH, SIGMA0, SIGMA1, 0.3, Q, T=T).control(share * T, np.eye(2)).T
    assert relative(ours, published_gain(SADDLE, PUSH, SIGMA0, SIGMA1, 0.3, Q, T, share * T, 4096)) < 1e-14


@pytest.mark.parametrize("Sigma0", [SIGMA0, 0 * SIGMA0])
def test_its_drift_carries_the_start_through_the_marginals_to_the_end(Sigma0):
    bridge = continuous_bridge(SADDLE, PUSH, Sigma0, SIGMA1, 0.3, COST, MU0, MU1, T=1.5)

    def rates(t, y):
        mean, Sigma, cross = y[:2], y[2:6].reshape(2, 2), y[6:].reshape(2, 2)
        velocity = bridge.drift(t, mean)
        F = (bridge.drift(t, mean + np.eye(2)) - velocity).T
        return np.concatenate([velocity, F @ Sigma + Sigma @ F.T + 0.3 * PUSH @ PUSH.T, cross @ F.T], axis=None)

    start = np.concatenate([MU0, Sigma0, Sigma0], axis=None)
    middle, end = solve_ivp(rates, (0, 1.5), start, "DOP853", [0.6, 1.5], rtol=1e-7, atol=1e-9).y.T
    assert relative(middle[:6], np.concatenate(bridge.marginal(0.6), axis=None)) < 1e-5
    assert relative(end, np.concatenate([MU1, SIGMA1, bridge.cross], axis=None)) < 1e-5


def test_the_middle_of_a_very_long_horizon_is_the_stationary_regulator():
    bridge = continuous_bridge(SADDLE, PUSH, SIGMA0, SIGMA1, 0.3, COST, MU0, MU1, T=1e9)
    gain = -PUSH.T @ solve_continuous_are(SADDLE, PUSH, COST, 1)
    assert relative(bridge.control(5e8, np.eye(2)).T, gain) < 1e-13


def test_the_units_of_the_state_change_nothing():
    d = np.array([1e-8, 1e8])
    both = np.outer(d, d)
    plain = continuous_bridge(SADDLE, PUSH, SIGMA0, SIGMA1, 0.3, COST, MU0, MU1, T=5)
    system = SADDLE * np.outer(d, 1 / d), PUSH * d[:, None]
    scaled = continuous_bridge(*system, SIGMA0 * both, SIGMA1 * both, 0.3, COST / both, MU0 * d, MU1 * d, T=5)
    assert relative(scaled.marginal(2).covariance / both, plain.marginal(2).covariance) < 1e-13
    assert relative(scaled.control(2, MU0 * d), plain.control(2, MU0)) < 1e-13


def test_an_uncontrollable_system_is_refused():
    with pytest.raises(SteeringFailed, match="not controllable"):
        continuous_bridge(np.eye(2), [1, 1], 1, 1, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.zeros((3, 2, 2))}, "A has shape"),
        ({"B": [1, 2, 3]}, "B has shape"),
        ({"Sigma0": [[1, 2], [2, 1]]}, "Sigma0 must be symmetric and positive semidefinite"),
        ({"Sigma0": 0, "epsilon": 0}, "Sigma0 must be positive definite"),
        ({"Sigma1": [1, 0]}, "Sigma1 must be positive definite"),
        ({"Q": np.nan}, "Q must hold finite"),
        ({"mu1": "far"}, "mu1 must be a real number"),
        ({"T": 0}, "T above 0"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        continuous_bridge(**{"A": SADDLE, "B": PUSH, "Sigma0": 1, "Sigma1": 1, "epsilon": 1} | change)


def test_a_state_must_be_a_row_and_a_summed_time_may_end_the_horizon():
    bridge = continuous_bridge(SADDLE, PUSH, SIGMA0, SIGMA1, 0.3, T=2)
    assert relative(bridge.marginal(sum([0.1] * 20)).covariance, SIGMA1) == 0
    for t, x in ((1, [[1], [2]]), (1, [1]), (2.001, [1, 2])):
        with pytest.raises(ValueError, match="it must be"):
            bridge.drift(t, x)


@pytest.mark.parametrize("T", [2, 3, 30, 300])
def test_without_noise_a_motor_is_coupled_by_a_map(T):
    """Position and speed, with a time constant of 20 ms. Between unit covariances the map is orthogonal."""
    cross = continuous_bridge([[0, 1], [0, -50]], [0, 50], 1, 1, 0, T=T).cross
    assert relative(cross.T @ cross, np.eye(2)) < 1e-13


def test_a_fast_mode_keeps_its_gain():
    bridge = continuous_bridge([[0, 1], [-2, -60]], [0, 1], 1, 1, 0, T=3)
    assert bridge.control(2.1, np.eye(2)).ravel() == pytest.approx([1.961, 119.967], abs=1e-3)


@pytest.mark.parametrize("seed", [1, 6, 11])
def test_a_stiff_bridge_matches_mpmath(seed):
    assert stiff_bridges.error(*stiff_bridges.draw(seed)) < 1e-12


def test_a_horizon_beyond_the_last_precision_is_refused():
    with pytest.raises(SteeringFailed, match="Shorten T"):
        continuous_bridge([[0, 1], [0, -50]], [0, 50], 1, 1, 0, T=1e5)
