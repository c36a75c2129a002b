import pickle

import numpy as np
import pytest
from scipy.stats import binomtest, norm, t

from sdp_steering import (
    Constraint,
    InvalidProblem,
    MixtureProblem,
    NonlinearProblem,
    Policy,
    Problem,
    evaluate,
    simulate,
    solve,
)

KEYS = {"N": 8, "mu0": [-2, 0], "Sigma0": [0.09, 0.01], "SigmaN": [0.02, 0.1], "terminal": "at-most", "W": 1e-4}
A, B = np.array([[1, 0.25], [0, 1]]), np.array([[0.03], [0.25]])
CART = Problem(A, B, epsilon=0.01, **KEYS)
SEEN = CART.replace(measurement_matrix=[[1, 0]], measurement_noise=1e-3)
STANDING = Problem(0, 1, 2, 4, epsilon=0, terminal="free", W=4)
WRONG = {"A": 1.01 * A, "B": 0.8 * B, "drift": [0, 0.01], "W": 4e-4, "mu0": [-2.1, 0], "Sigma0": [0.2, 0.02]}


def student(rng, shape):
    return rng.standard_t(5, shape) * np.sqrt(3 / 5)


def test_the_filter_keeps_its_model_on_a_weaker_actuator():
    policy, weak = solve(SEEN).policy, SEEN.replace(B=0.8 * B)
    x = estimate = SEEN.mu0
    for K, v, L in zip(policy.K, policy.v, policy.filter_gains, strict=True):
        estimate = estimate + L @ (x - estimate)[:1]
        u = K @ estimate + v
        x, estimate = A @ x + 0.8 * B @ u, A @ estimate + B @ u
    assert evaluate(SEEN, policy, plant=weak).mu[-1] == pytest.approx(x, rel=1e-10)
    assert simulate(SEEN, policy, plant=weak, samples=20_000).states[:, -1].mean(axis=0) == pytest.approx(x, abs=0.01)
    assert np.abs(evaluate(weak, policy).mu[-1] - x).max() > 0.05


@pytest.mark.parametrize("model", [CART, SEEN], ids=["state", "measured"])
def test_exact_and_sampled_measures_match_on_a_plant_that_is_wrong_in_every_way(model):
    policy = solve(model).policy
    limits = [Constraint("chance", a=[0, 1], b=1.4, risk=0.1), Constraint("chance", "input", a=[1], b=3, risk=0.1)]
    model = model.replace(Q=1, cross_weight=[0.1, 0], mean_Q=2, reference=[0.1, 0], constraints=limits)
    sensors = (
        {"measurement_matrix": [[0.95, 0.02]], "measurement_noise": 4e-3} if model.measurement_noise is not None else {}
    )
    plant = model.replace(Q=7, R=9, muN=[5, 5], constraints=None, **WRONG, **sensors)
    exact, paths = evaluate(model, policy, plant=plant), simulate(model, policy, plant=plant, samples=40_000)
    assert paths.states[:, -1].mean(axis=0) == pytest.approx(exact.mu[-1], abs=0.01)
    assert np.cov(paths.states[:, -1].T) == pytest.approx(exact.Sigma[-1], rel=0.04, abs=1e-3)
    assert paths.cost.estimate == pytest.approx(exact.cost, abs=paths.cost.high - paths.cost.low)
    assert sum(part.total for part in exact.parts) == pytest.approx(exact.cost)
    for rates, report in zip(paths.violations, exact.constraints, strict=True):
        assert [rate.estimate for rate in rates.by_step.values()] == pytest.approx(report.risk, abs=0.01)
        assert rates.worst.estimate > 0.02


def test_the_model_as_its_own_plant_changes_nothing():
    problem = SEEN.replace(constraints=[Constraint("norm", radius=4, risk=0.1), Constraint("covariance", at_most=2)])
    policy = solve(problem).policy
    plain, same = evaluate(problem, policy), evaluate(problem, Policy(policy.K, policy.v, policy.V), plant=problem)
    assert (same.cost, same.kl) == pytest.approx((plain.cost, plain.kl)) and same.landing_error < 1e-8
    assert same.Sigma == pytest.approx(plain.Sigma)
    assert same.constraints[0].margin == pytest.approx(plain.constraints[0].margin)


def test_a_linear_design_runs_on_a_nonlinear_plant():
    plant = NonlinearProblem(lambda x, u, k: A @ x + 0.8 * B @ u, 1, vectorized=True, epsilon=0, **KEYS)
    policy, weak = solve(CART).policy, CART.replace(B=0.8 * B)
    assert simulate(CART, policy, plant=plant).states == pytest.approx(simulate(weak, policy).states)
    assert evaluate(CART, policy, plant=plant).cost == pytest.approx(evaluate(weak, policy).cost)


def test_a_mixture_takes_a_plant_and_given_starts():
    keys = {"weights0": [0.5, 0.5], "mu0": [-3, 3], "Sigma0": [0.1, 0.1], "SigmaN": 0.1, "epsilon": 0.1}
    problem = MixtureProblem(1, 1, 3, **keys)
    policy, weak = solve(problem).policy, problem.replace(B=0.5)
    paths, exact = simulate(problem, policy, plant=weak, samples=5000), evaluate(problem, policy, plant=weak)
    assert paths.states[:, -1].var() == pytest.approx(exact.Sigma[-1, 0, 0], rel=0.05)
    assert paths.cost.estimate == pytest.approx(exact.cost, abs=paths.cost.high - paths.cost.low)
    pushes = simulate(problem, policy, starts=np.repeat([[-3], [3]], 200, axis=0)).inputs.sum(axis=1)
    assert (pushes[:200].mean(), pushes[200:].mean()) == pytest.approx((3, -3), abs=0.1)
    with pytest.raises(InvalidProblem, match="Use simulate"):
        evaluate(problem, policy, plant=problem.replace(mu0=[-1, 3]))


def test_a_law_of_the_users_own_gets_the_problems_moments():
    wall = Constraint("chance", steps="all", a=[1], b=6, risk=0.1)
    found = simulate(STANDING.replace(constraints=wall), Policy(0), samples=100_000, noise=student).violations[0]
    assert found.by_step[0].low < norm.sf(3) < found.by_step[0].high
    assert found.by_step[1].low < t.sf(3 * np.sqrt(5 / 3), 5) < found.by_step[1].high
    assert found.ever.estimate == pytest.approx(sum(rate.estimate for rate in found.by_step.values()), rel=0.02)
    signs = simulate(STANDING, Policy(0), starts=lambda rng, shape: rng.choice([-1, 1], shape)).states[:, 0]
    assert set(signs.ravel()) == {-2, 2}


def test_given_disturbances_and_starts_are_used_as_they_are():
    states, inputs = simulate(STANDING, Policy(1), noise=[[[1], [2]], [[3], [4]]], starts=[[10], [20]])
    assert states[..., 0].tolist() == [[10, 11, 13], [20, 23, 27]] and inputs.shape == (2, 2, 1)


def test_a_generator_moves_on_and_a_seed_does_not():
    rng = np.random.default_rng(5)
    first, second, seeded = (simulate(STANDING, Policy(0), samples=3, seed=seed).states for seed in (rng, rng, 5))
    assert (first == seeded).all() and (first != second).all()


def test_each_kind_of_constraint_counts_the_paths_on_its_wrong_side():
    ball = {"steps": [0], "radius": 1, "center": [1], "risk": 0.1}
    constraints = [Constraint("norm", **ball), Constraint("keep-out", **ball), Constraint("mean", value=[0])]
    constraints += [Constraint("joint", steps=[0], a=[[1], [-1]], b=[2.5, 0], risk=0.1)]
    paths = simulate(STANDING.replace(constraints=constraints), Policy(0), starts=[[-1], [0.5], [2.2], [3], [4]])
    assert [found and found.ever.estimate for found in paths.violations] == [0.8, 0.2, None, 0.6]
    assert paths.violations[0].ever[1:] == pytest.approx(tuple(binomtest(4, 5).proportion_ci()))
    assert pickle.loads(pickle.dumps(paths)).violations == paths.violations


@pytest.mark.parametrize("change", [{"Q": 1}, {"terminal": "wasserstein", "weight": 30, "fuel_weight": 1}])
def test_the_costs_interval_holds_the_truth_about_as_often_as_it_says(change):
    problem = CART.replace(N=4, SigmaN=1, **change)
    policy = Policy([[-0.5, -0.5]], V=0.1)
    truth = evaluate(problem, policy).cost
    costs = [simulate(problem, policy, samples=600, seed=seed).cost for seed in range(40)]
    assert sum(cost.low < truth < cost.high for cost in costs) >= 34
    spread = np.std([cost.estimate for cost in costs])
    assert np.mean([cost.high - cost.low for cost in costs]) == pytest.approx(4 * spread, rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 10**9}, "samples is 1,000,000,000, above the limit"),
        ({"seed": -1}, "seed is -1"),
        ({"plant": CART.replace(N=9)}, "plant is one with n = 2, m = 1, N = 9"),
        ({"plant": SEEN}, "1 measurements, but the problem"),
        ({"plant": "cart"}, "Expected a Problem"),
        ({"noise": np.zeros((5, 2, 8))}, r"noise has shape \(5, 2, 8\); it must be \(5, 8, 2\)"),
        ({"noise": "student"}, "only numbers"),
        ({"starts": np.zeros((5, 2)), "samples": 6}, "starts has shape"),
        ({"noise": lambda rng, shape: 0.0}, r"drew has shape \(\)"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InvalidProblem, match=message):
        simulate(CART, Policy([[0, 0]]), **options)


@pytest.mark.parametrize("on", ["state", "input"])
def test_the_rare_event_sampler_matches_plain_sampling_behind_a_filter(on):
    policy = solve(SEEN).policy
    found = evaluate(SEEN, policy)
    mu, Sigma = (found.mu[1:], found.Sigma[1:]) if on == "state" else (found.input_mu, found.input_Sigma)
    a, b = np.eye(mu.shape[1]), mu + 2 * np.sqrt(Sigma.diagonal(0, 1, 2))
    problem = SEEN.replace(constraints=Constraint("joint", on, "1:N" if on == "state" else "all", a=a, b=b, risk=0.5))
    (joint,), plain = (
        evaluate(problem, policy).joint_risks,
        simulate(problem, policy, samples=50_000).violations[0].ever,
    )
    assert joint.low < plain.high and plain.low < joint.high < 0.9 * joint.bound


def test_a_policy_on_the_history_runs_as_it_is_and_not_as_its_markov_twin():
    """x⁺ = u + w. Both inputs repeat x_0, so the two faces are one event; the twin would draw u_1 afresh."""
    problem = STANDING.replace(constraints=Constraint("joint", "input", a=[[1]], b=[2], risk=0.5))
    policy = Policy.from_history(problem, [[1, 0, 0], [1, 0, 0]], [0, 0], on="state")
    states, inputs = simulate(problem, policy, samples=5)
    assert inputs[:, 1] == pytest.approx(states[:, 0])
    (joint,) = evaluate(problem, policy).joint_risks
    assert joint.low <= norm.sf(1) + 1e-9 < joint.high < 0.17


def test_a_policy_on_the_noise_infers_it_by_its_own_model():
    """It asks for u_0 = 1, gets half, takes the rest for noise, and answers that with u_1 = ½."""
    problem = Problem(1, 1, 2, 0, epsilon=0, terminal="free")
    policy, weak = Policy.from_history(problem, [[0, 0, 0], [0, -1, 0]], [1, 0]), problem.replace(B=0.5)
    assert simulate(problem, policy, plant=weak, samples=1).states.ravel() == pytest.approx([0, 0.5, 0.75])
    assert evaluate(problem, policy, plant=weak).mu.ravel() == pytest.approx([0, 0.5, 0.75])
