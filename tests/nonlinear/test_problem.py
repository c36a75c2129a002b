import pickle

import control
import numpy as np
import pytest

from sdp_steering import InvalidProblem, NonlinearProblem, Policy, Problem, evaluate, load, save, simulate, solve
from tests.helpers import relative

KEYS = {"N": 8, "epsilon": 0.01, "mu0": [0, 0], "muN": [1, 0], "Sigma0": 0.01, "SigmaN": 0.005}
STILL = Policy(np.zeros((1, 2)), [0.3], [[0.01]])


def step(x, u, k):
    return np.array([x[0] + 0.3 * x[1], x[1] + 0.3 * (u[0] - np.sin(x[0]))])


def jacobian(x, u, k):
    return [[1, 0.3], [-0.3 * np.cos(x[0]), 1]], [0, 0.3]


def test_the_users_jacobian_gives_the_same_answer():
    own, computed = (solve(NonlinearProblem(step, 1, jacobian=J, **KEYS)) for J in (jacobian, None))
    assert (own.stats["derivatives"], computed.stats["derivatives"]) == ("the user's Jacobian", "complex steps")
    assert relative(own.policy.K, computed.policy.K) < 1e-9


def test_a_wrong_jacobian_is_named_by_entry_and_step():
    def wrong(x, u, k):
        A, B = jacobian(x, u, k)
        return A, np.multiply(B, 1.0001 if k == 5 else 1)

    with pytest.raises(InvalidProblem, match=r"∂step\[1\]/∂u\[0\] is 0.30003 at step 5, with x = .* give 0.3\b"):
        solve(NonlinearProblem(step, 1, jacobian=wrong, **KEYS))


def test_a_function_that_drops_imaginary_parts_gets_differences_and_the_same_answer():
    def plant(size):
        return NonlinearProblem(lambda x, u, k: step(x, u, k) - 0.05 * size(x + 3) * x, 1, **KEYS)

    dropped, kept = solve(plant(np.linalg.norm)), solve(plant(lambda x: np.sqrt(x @ x)))
    assert "drops imaginary parts" in dropped.stats["derivatives"] and kept.stats["derivatives"] == "complex steps"
    assert relative(dropped.policy.K, kept.policy.K) < 1e-9


@pytest.mark.parametrize(
    ("at_step_3", "message"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: [0, np.nan], r"returned \[0, nan\]"),
        (lambda: np.zeros(3), r"returned shape \(3,\)"),
        (lambda: 0.0, r"returned shape \(\)"),
        (lambda: None, "returned None"),
        (lambda: [1j, 0], "returned complex numbers"),
    ],
)
def test_a_broken_function_is_reported_with_its_step_and_arguments(at_step_3, message):
    with pytest.raises(InvalidProblem, match=rf"step {message} at step 3, with x = \[0.375, 0\], u = \[0\]"):
        NonlinearProblem(lambda x, u, k: at_step_3() if k == 3 else x, 1, **KEYS)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"A": np.eye(2)}, "A has no meaning"),
        ({"sigma0": 1}, "'sigma0' is unknown. Did you mean Sigma0"),
        ({"dt": 0.1}, "dt belongs to an ODE"),
        ({"rate": step}, "Give the dynamics once"),
        ({"step": None, "rate": step}, "give dt"),
        ({"step": None, "rate": step, "dt": 1, "substeps": 3}, "must be even"),
        ({"step": None, "rate": step, "dt": 1, "noise_intensity": 1, "W": 1}, "given twice"),
        ({"step": "module:function"}, "must be a function"),
        ({"step": lambda x, u: x}, r"called as step\(x, u, k\)"),
        ({"step": lambda x, u, k: x * np.linalg.norm(x), "vectorized": True}, "is not vectorized"),
        ({"step": lambda x, u, k: x if u[0] > 0 else -x, "vectorized": True}, "may not be vectorized"),
        ({"step": lambda x, u, k: x + np.random.default_rng().normal()}, "is not repeatable"),
        ({"W": lambda x, u, k: -1.0}, "W returned no covariance at step 0"),
        ({"inputs": None}, "no inputs"),
        ({"guess_states": np.ones((8, 2))}, "guess_states has shape"),
        ({"samples": 5}, "at least 100"),
        ({"N": 1000, "samples": 1_000_000}, "samples is 1,000,000, above the limit"),
        ({"N": 500_000}, "past the limit"),
    ],
)
def test_a_bad_key_is_named(keys, message):
    with pytest.raises(InvalidProblem, match=message):
        NonlinearProblem(**{"step": step, "inputs": 1} | KEYS | keys)


def test_a_function_may_write_into_its_arguments():
    def in_place(x, u, k):
        x[:] = step(x, u, k)
        return x

    assert solve(NonlinearProblem(in_place, 1, **KEYS)).cost == pytest.approx(
        solve(NonlinearProblem(step, 1, **KEYS)).cost
    )


def test_a_linear_ode_is_sampled_as_the_exact_hold_does():
    A, B, keys = (
        np.array([[0, 1], [-2, -0.3]]),
        np.array([[0], [1.0]]),
        KEYS | {"dt": 0.3, "noise_intensity": [0, 1e-3]},
    )
    exact = solve(Problem.from_system(control.ss(A, B, np.eye(2), 0), **keys))
    found = solve(NonlinearProblem(rate=lambda x, u, t: A @ x + B @ u, inputs=1, vectorized=True, substeps=32, **keys))
    assert relative(found.policy.K, exact.policy.K) < 1e-7 and found.cost == pytest.approx(exact.cost, rel=1e-7)


def test_an_ode_is_told_the_time():
    problem = NonlinearProblem(rate=lambda x, u, t: [3 * t**2, u[0]], inputs=1, dt=0.5, **KEYS)
    assert relative(evaluate(problem, STILL).mu[:, 0], (0.5 * np.arange(9)) ** 3) < 1e-14


@pytest.mark.parametrize(("period", "keys"), [(0, {"dt": 0.3}), (0.3, {})])
def test_a_system_of_python_control_is_its_function(period, keys):
    system = control.nlsys(lambda t, x, u, _: step(x, u, 0) * np.cos(t), states=["angle", "rate"], inputs=1, dt=period)
    function = (
        {"step": lambda x, u, k: step(x, u, 0) * np.cos(0.3 * k)}
        if period
        else {"rate": lambda x, u, t: step(x, u, 0) * np.cos(t)}
    )
    theirs, ours = (
        NonlinearProblem.from_system(system, **KEYS, **keys),
        NonlinearProblem(inputs=1, **function, **KEYS, **keys),
    )
    assert theirs.state_names == ("angle", "rate") and theirs.digest == ours.digest
    assert relative(evaluate(theirs, STILL).Sigma, evaluate(ours, STILL).Sigma) < 1e-13


def test_noise_may_grow_with_the_mean_input():
    problem = NonlinearProblem(
        lambda x, u, k: x + u, 1, N=4, epsilon=0, Sigma0=0, terminal="free", W=lambda x, u, k: u**2
    )
    policy = Policy([[0.0]], [0.5])
    assert evaluate(problem, policy).Sigma[-1].item() == pytest.approx(1.0)
    assert simulate(problem, policy, samples=4000).states[:, -1].var() == pytest.approx(1.0, rel=0.1)


def test_the_digest_follows_the_function_and_survives_a_copy():
    problem = NonlinearProblem(step, 1, **KEYS)
    assert problem.digest == pickle.loads(pickle.dumps(problem)).digest == problem.replace(name="other").digest
    changes = {"step": lambda x, u, k: step(x, 2 * u, k)}, {"epsilon": 0.1}, {"guess_inputs": [1]}, {"Q": 1}
    assert len({problem.digest, *(problem.replace(**keys).digest for keys in changes)}) == 5


def test_a_file_does_not_silently_lose_a_function_for_the_noise(tmp_path):
    functions = {"step": step, "W": lambda x, u, k: 1e-4 * (1 + u[0] ** 2)}
    problem = NonlinearProblem(inputs=1, **functions, **KEYS)
    save(problem, tmp_path / "plant.json")
    assert load(tmp_path / "plant.json", step=functions).digest == problem.digest
    with pytest.raises(InvalidProblem, match="W is a function"):
        load(tmp_path / "plant.json", step=step)
