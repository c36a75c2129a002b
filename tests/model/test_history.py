"""Policies on the history, against the lifted form x = 𝒜ξ + ℬu that papers write."""

import json
import pickle

import numpy as np
import pytest
from scipy.linalg import block_diag

from sdp_steering import (
    InvalidProblem,
    MixturePolicy,
    NonlinearProblem,
    Policy,
    Problem,
    Tolerances,
    audit,
    box,
    evaluate,
    load_policy,
    save,
    simulate,
    solve,
)

N, n, m = 5, 2, 2
RNG = np.random.default_rng(0)
PLANT = Problem(
    np.eye(n) + 0.3 * RNG.normal(size=(N, n, n)),
    RNG.normal(size=(N, n, m)),
    Sigma0=[[2, 0.5], [0.5, 1]],
    mu0=[1, -2],
    W=[0.1, 0.3],
    drift=[0.2, -0.1],
    Q=[1, 2],
    terminal="free",
    epsilon=0,
)
CAUSAL = np.kron(np.tri(N, N + 1), np.ones((m, n)))
GAINS, MEAN = 0.3 * RNG.normal(size=CAUSAL.shape) * CAUSAL, RNG.normal(size=(N, m))
SIGNALS = ["noise", "state", "open-loop"]


def lifted(p):
    """𝒜 and ℬ, and the mean and the covariance of ξ = (x_0, drift + w_0, …)."""
    shifted = np.zeros(((p.N + 1) * p.n,) * 2)
    shifted[p.n :, : -p.n] = block_diag(*p.A)
    free = np.linalg.inv(np.eye(len(shifted)) - shifted)
    return free, free[:, p.n :] @ block_diag(*p.B), np.append(p.mu0, p.drift), block_diag(p.Sigma0, *p.W)


def true_moments(model, plant, on):
    """Solves u = mean + G·signal and x = 𝒜ξ + ℬu together, with the signal worked out from x and u by the model."""
    A, B, xi, _ = lifted(model)
    of_x, of_u = np.eye(len(A)), B * (on != "state")  # signal = of_x·(x − μ) − of_u·(u − mean)
    if on == "noise":
        of_x, of_u = np.linalg.inv(A), np.linalg.solve(A, B)
    mean, path = MEAN.ravel(), A @ xi + B @ MEAN.ravel()
    A, B, xi, covariance = lifted(plant)
    loop = np.linalg.solve(np.eye(N * m) + GAINS @ (of_u - of_x @ B), GAINS @ of_x)
    u, U = mean + loop @ (A @ xi + B @ mean - path), loop @ A
    X = A + B @ U
    return A @ xi + B @ u, X @ covariance @ X.T, u, U @ covariance @ U.T


def blocks(X, size):
    return np.array([X[i : i + size, i : i + size] for i in range(0, len(X), size)])


@pytest.mark.parametrize("on", SIGNALS)
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"A": PLANT.A * 1.1, "B": PLANT.B * 0.8, "mu0": [3, 1], "drift": 0, "W": 0.5},
        {"Sigma0": 0, "W": [[1, 1], [1, 1]]},
        {"Sigma0": [1, 0], "W": 0},
    ],
    ids=["its own", "another plant", "a known start", "no noise"],
)
def test_it_has_the_moments_of_the_lifted_form_on_any_plant(on, change):
    plant = PLANT.replace(**change)
    found = evaluate(plant, pickle.loads(pickle.dumps(Policy.from_history(PLANT, GAINS, MEAN, on))))
    x, Sigma, u, input_Sigma = true_moments(PLANT, plant, on)
    pairs = (found.mu.ravel(), x), (found.Sigma, blocks(Sigma, n)), (found.input_Sigma, blocks(input_Sigma, m))
    assert all(np.allclose(*pair, rtol=1e-9, atol=1e-9) for pair in pairs)
    Q = block_diag(*plant.Q, np.zeros((n, n)))
    assert found.cost == pytest.approx((x @ Q @ x + np.sum(Q * Sigma) + u @ u + input_Sigma.trace()) / 2, rel=1e-9)


def test_a_state_that_feedback_has_cancelled_gets_no_gain_on_its_rounding():
    problem = Problem(0.7, 0.3, 3, 1, terminal="free", epsilon=0)
    gains = np.array([[-0.7 / 0.3, 0, 0], [1, 0, 0], [0, 0, 0]])
    assert evaluate(problem, Policy.from_history(problem, gains, 0)).Sigma.ravel() == pytest.approx(
        [1, 0, 0.09, 0.0441]
    )


CART = Problem(
    [[1, 0.2], [0, 1]], [0.02, 0.2], 8, [0.09, 0.01], [0.02, 0.04], 0, [-1, 0], Q=0.5, W=1e-3, terminal="at-most"
)


def lifted_optimum(p, limit):
    import cvxpy as cp

    A, B, xi, covariance = lifted(p)
    mean, gains = cp.Variable(p.N), cp.multiply(cp.Variable((p.N, len(A))), np.kron(np.tri(p.N, p.N + 1), [1, 1]))
    U = gains @ np.sqrt(covariance)
    x, X = A @ xi + B @ mean, A @ np.sqrt(covariance) + B @ U
    cost = cp.sum_squares(mean) + cp.sum_squares(U) + 0.5 * (cp.sum_squares(x[:-2]) + cp.sum_squares(X[:-2]))
    limits = [x[-2:] == 0, cp.sigma_max(np.diag(np.diag(p.SigmaN) ** -0.5) @ X[-2:]) <= 1]
    limits += [mean + 2 * cp.norm(U, axis=1) <= limit] if limit else []
    value = cp.Problem(cp.Minimize(cost / 2), limits).solve("CLARABEL")
    return gains.value, mean.value, value


@pytest.mark.parametrize("limit", [None, 2.6])
def test_the_optimum_of_the_lifted_form_passes_and_fails_with_its_gains_off(limit):
    problem = CART.replace(constraints=limit and box(None, limit, on="input", sigmas=2))
    gains, mean, cost = lifted_optimum(problem, limit)
    result = audit(problem, Policy.from_history(problem, gains, mean), tolerances=Tolerances.conic())
    assert result.verdict == "pass" and result.measures.cost == pytest.approx(cost, rel=1e-6)
    assert not limit or result.measures.constraints[0].margin.min() < 1e-4
    for factor in (0.95, 1.05):
        off = Policy.from_history(problem, factor * gains, mean)
        assert audit(problem, off, tolerances=Tolerances.conic()).verdict == "fail"


def test_a_markov_optimum_passes_in_its_form_on_the_history():
    best = solve(CART).policy
    policy = Policy.from_history(CART, block_diag(*best.K), evaluate(CART, best).input_mu, on="state")
    assert audit(CART, policy).verdict == "pass"


def test_the_noise_of_its_markov_equivalent_earns_no_entropy():
    """Its second input is x_0, which x_1 does not show."""
    problem = Problem(0, 0, 2, 1, terminal="free", epsilon=1, W=0)
    policy = Policy.from_history(problem, [[0, 0], [1, 0]], 0)
    assert policy.V.ravel().tolist() == [0, 1] and evaluate(problem.replace(epsilon=0), policy).cost == 0.5
    noisy = Policy.from_history(CART, 0.01 * np.kron(np.tri(8), [1, 1]), 0)
    assert evaluate(CART.replace(epsilon=1), noisy).cost == np.inf
    result = audit(problem, policy)
    assert result.verdict == "fail" and "deterministic" in result.reason


def test_samples_follow_the_true_law_and_not_the_markov_one():
    policy = Policy.from_history(PLANT, GAINS, MEAN, "state")
    inputs = simulate(PLANT, policy, samples=40_000).inputs.reshape(-1, N * m)
    markov = simulate(PLANT, Policy(policy.K, policy.v, policy.V), samples=40_000).inputs.reshape(-1, N * m)
    expected = true_moments(PLANT, PLANT, "state")[3]
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert (
        np.abs((np.cov(inputs.T) - expected) / scale).max()
        < 0.03
        < 0.2
        < np.abs((np.cov(markov.T) - expected) / scale).max()
    )


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "npz", "mat"])
@pytest.mark.parametrize("on", SIGNALS)
def test_a_file_holds_it_with_its_model(tmp_path, suffix, on):
    policy, other = Policy.from_history(PLANT, GAINS, MEAN, on), PLANT.replace(B=2 * PLANT.B, mu0=0)
    save(policy, tmp_path / f"policy.{suffix}", time_axis="last")
    assert evaluate(other, load_policy(tmp_path / f"policy.{suffix}", other)).cost == evaluate(other, policy).cost
    assert suffix != "json" or json.loads((tmp_path / "policy.json").read_text(encoding="utf-8"))["format"] == 4


def test_a_file_without_a_model_takes_the_problem_as_one(tmp_path):
    np.savez(tmp_path / "policy.npz", gains=GAINS, mean=MEAN, on="Open loop")
    expected = Policy.from_history(PLANT, GAINS, MEAN, "open-loop")
    assert np.array_equal(load_policy(tmp_path / "policy.npz", PLANT).K, expected.K)
    np.savez(tmp_path / "policy.npz", gains=GAINS, mean=MEAN)
    with pytest.raises(InvalidProblem, match="It has no on"):
        load_policy(tmp_path / "policy.npz", PLANT)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"gains": GAINS + 1e-6 * np.eye(N * m, (N + 1) * n, 7)},
            r"future: its block \(0, 3\) holds 1e-06 at \[0, 7\]",
        ),
        ({"gains": GAINS.T}, r"gains has shape \(12, 10\); it must be \(10, 12\)"),
        ({"mean": MEAN.T}, r"mean has shape \(2, 5\)"),
        ({"on": "output"}, '"noise", "state" or "open-loop"'),
        ({"gains": 1e20 * GAINS, "on": "state"}, "drives the state past"),
        ({"problem": PLANT.replace(measurement_matrix=[1, 0], measurement_noise=1)}, "has measurements"),
        ({"problem": CART.replace(N=3000)}, "above the limit"),
    ],
)
def test_what_is_no_such_policy_is_refused(change, message):
    with pytest.raises(InvalidProblem, match=message):
        Policy.from_history(**{"problem": PLANT, "gains": GAINS, "mean": MEAN} | change)


def test_it_is_never_used_as_its_markov_equivalent():
    policy = Policy.from_history(PLANT, GAINS, MEAN)
    curved = NonlinearProblem(lambda x, u, k: np.sin(x) + u, m, N=N, mu0=[0, 0], Sigma0=1, SigmaN=1, epsilon=0)
    for use, message in (
        (lambda: policy([0, 0]), "past states"),
        (lambda: evaluate(CART, policy), r"is for \(N, n, m\) = \(5, 2, 2\)"),
        (lambda: evaluate(curved, policy), "history"),
        (lambda: audit(curved, policy), "history"),
        (lambda: MixturePolicy([[1]], {(0, 0): policy}), "a mixture does not take"),
    ):
        with pytest.raises(InvalidProblem, match=message):
            use()
