"""The interior-point method by itself, against theory and outside solvers."""

import tracemalloc
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.stats import chi2

from closed_form.constrained import active_set, banded, driver, solver
from closed_form.constrained.choice import demands
from closed_form.constrained.dense import Dense
from closed_form.constrained.iterative import Iterative
from closed_form.constrained.stagewise import Stagewise
from closed_form.constrained.sweep import Feedback, Weights, swept
from closed_form.stable.optimum import SteeringFailed
from experiments.baseline import cone_program
from sdp_steering import Constraint, Problem, box, compare, instance, polytope, solve
from sdp_steering.model.alike import unstacked
from sdp_steering.model.errors import Diverged
from sdp_steering.solvers.closed import memory, optimum, solve_closed_form, spec_of
from tests.helpers import relative


def cart(N=10, **keys):
    h = 4 / N
    usual = {"mu0": [-2, 0], "Sigma0": [0.04, 0.01], "SigmaN": [0.02, 0.02], "W": 1e-3 * h, "R": h, "epsilon": 0.01 * h}
    return Problem([[1, h], [0, 1]], [h * h / 2, h], N, **({"terminal": "at-most"} | usual | keys))


def speed_limit(b=0.8):
    return Constraint("chance", a=[0, 1], b=b, risk=0.05)


def mean_inputs(problem, found):
    mu, inputs = problem.mu0, []
    for A, B, K, v in zip(problem.A, problem.B, found.K, found.v, strict=True):
        inputs.append(K @ mu + v)
        mu = A @ mu + B @ inputs[-1]
    return np.array(inputs)


@pytest.mark.parametrize("dense_work", [0, 1e9])
@pytest.mark.parametrize(("growth", "N", "start"), [(1.3, 20, 3.0), (1.3, 20, 5.0), (1.5, 25, 4.0), (1.0, 3, 1e5)])
def test_a_saturated_plant_matches_bounded_least_squares(growth, N, start, dense_work, monkeypatch):
    monkeypatch.setattr(active_set, "_MOST_WORK", dense_work)
    limits = box([-1], [1], 0.1, on="input")
    problem = Problem(growth, 1, N, mu0=start, Sigma0=0, epsilon=0, Q=1, QN=1, terminal="free", constraints=limits)
    lag = np.subtract.outer(np.arange(N), np.arange(N))
    stacked = np.vstack([np.tril(growth**lag), np.eye(N)])
    free = np.append(-start * growth ** np.arange(1.0, N + 1), np.zeros(N))
    expected = lsq_linear(stacked, free, (-1, 1), method="bvls", tol=1e-15).x
    assert np.abs(mean_inputs(problem, optimum(problem))[:, 0] - expected).max() < 1e-8


def quiet_cart():
    """Its speed limit binds at some steps only, beside a waypoint and a mean that must land."""
    waypoint = Constraint("mean", steps=[2], E=[1, 0], value=-1.75)
    return cart(Sigma0=0, W=0, epsilon=0, constraints=[speed_limit(0.7), waypoint, speed_limit(1e12)])


def test_without_noise_the_walls_that_bind_are_found_at_once():
    found = solve(quiet_cart())
    assert found.stats["newton_steps"] <= 2 and found.constraints[0].binds
    assert found.cost == pytest.approx(cone_program(quiet_cart().replace(constraints=quiet_cart().constraints[:2])))


@pytest.mark.parametrize("guess", [lambda step: step == 5, lambda step: (step > 2) & (step < 9) | (step == 1)])
def test_a_wrong_guess_of_the_walls_that_bind_costs_only_time(guess, monkeypatch):
    right = optimum(quiet_cart())

    def binding(free, groups, distances):
        walls = groups[0][1]
        return [(active_set.Waypoints, walls.only(guess(walls.step) & (walls.bound[:, 0] < 1)))]

    monkeypatch.setattr(active_set, "binding", binding)
    found = optimum(quiet_cart())
    assert found.newton_steps > 4 and not found.stalled and relative(found.v, right.v) < 1e-9


def test_a_wall_on_an_input_ends_at_its_corner():
    """u₀ ≥ −1 binds so hard that no feedback is worth its margin: the optimum is u = −1 exactly."""
    wall = Constraint("chance", "input", a=[-1], b=1, risk=0.05)
    found = optimum(Problem(1, 1, 1, mu0=10, Sigma0=1, epsilon=0, QN=1, terminal="free", constraints=[wall]))
    assert abs(found.K.item()) < 1e-12 and found.v.item() == pytest.approx(-1, abs=1e-11)
    assert unstacked(None, found.multipliers).limits[0].item() == pytest.approx(8, rel=1e-11)


def test_fuel_alone_costs_the_distance_and_the_gain_it_needs():
    ends = {"mu0": [3, 4], "Sigma0": 1, "SigmaN": [0.25, 0.81], "terminal": "at-most"}
    problem = Problem(np.eye(2), np.eye(2), 1, epsilon=0, R=0, fuel_weight=2, **ends)
    assert solve(problem).cost == pytest.approx(2 * (5 + 0.5 * np.sqrt(chi2.ppf(0.99, 2))), rel=1e-9)


def test_two_equal_faces_share_a_joint_risk_evenly():
    faces = Constraint("joint", "input", a=[[1], [-1]], b=[0.2, 0.2], risk=0.1)
    found = optimum(Problem(1, 1, 1, Sigma0=1, epsilon=0, QN=1, terminal="free", constraints=[faces]))
    assert found.K.item() == pytest.approx(-0.2 / NormalDist().inv_cdf(0.95), rel=1e-10)


def test_a_tube_on_the_input_cuts_the_gain_along_its_narrow_axis_alone():
    """Without it K = −I/2. The tube allows a gain of 0.2 along one turned axis, and 3 along the other."""
    turn, identity = np.array([[0.6, -0.8], [0.8, 0.6]]), np.eye(2)
    tube = Constraint("covariance", "input", at_most=turn @ np.diag([0.04, 9.0]) @ turn.T)
    found = optimum(Problem(identity, identity, 1, Sigma0=1, epsilon=0, QN=1, terminal="free", constraints=[tube]))
    assert relative(found.K[0], -turn @ np.diag([0.2, 0.5]) @ turn.T) < 1e-11


BINDING = {
    "wall": {"constraints": [speed_limit()]},
    "thrust": {"constraints": [Constraint("norm", "input", radius=0.72, risk=0.05)]},
    "ball": {"constraints": [Constraint("norm", steps=[5], center=[-1, 0.2], radius=0.6, risk=0.1)]},
    "fuel": {"fuel_weight": 0.5},
}


@pytest.mark.parametrize("name", BINDING)
def test_each_kind_has_the_cost_of_the_cone_program(name):
    problem = cart(**BINDING[name])
    cost = solve(problem).cost
    assert cost == pytest.approx(cone_program(problem), rel=2e-6) and cost > solve(cart()).cost + 1e-3


@pytest.mark.parametrize(("terminal", "other"), [("at-most", Stagewise), ("kl", Stagewise), ("equal", Iterative)])
def test_the_linear_solvers_find_the_same_policy(terminal, other, monkeypatch):
    tube = Constraint("covariance", steps=range(5, 10), at_most=0.025)
    limits = [speed_limit(), tube, *BINDING["ball"]["constraints"]]
    problem, found = cart(constraints=limits, terminal=terminal, weight=3 if terminal == "kl" else None), []
    for make in (Dense, other):
        monkeypatch.setattr(driver, "linear_solver", make)
        found.append(optimum(problem))
    assert relative(found[1].K, found[0].K) < 1e-8 and relative(found[1].v, found[0].v) < 1e-8


def test_the_work_is_linear_in_the_horizon_and_a_wide_tube_fits_in_memory():
    short, long = (min(demands((N, 6, 3), np.arange(N), np.ones(N, int), np.full(N, 21))) for N in (100, 1000))
    assert long.operations < 11 * short.operations and long.memory < 11 * short.memory
    tube = Constraint("covariance", at_most=2)
    assert memory(Problem(np.eye(30), np.eye(30), 20, Sigma0=1, SigmaN=0.5, epsilon=1, constraints=[tube])) < 2e8


@pytest.mark.parametrize("b", [1e2, 1e12])
def test_a_limit_that_never_binds_changes_no_bit(b):
    free, limited = optimum(cart()), optimum(cart(constraints=[speed_limit(b)]))
    assert all(np.array_equal(getattr(free, key), getattr(limited, key)) for key in "KvV")
    near, both = optimum(cart(constraints=[speed_limit()])), optimum(cart(constraints=[speed_limit(), speed_limit(b)]))
    assert np.array_equal(near.K, both.K) and not np.any(unstacked(None, both.multipliers).limits[9:])


def test_without_noise_every_kind_limits_the_mean_alone(monkeypatch):
    monkeypatch.setattr(active_set, "_MOST_WORK", 0)  # one method for both, since a wall only just binds here
    known = {"Sigma0": 0, "W": 0, "epsilon": 0}
    faces, tube = Constraint("joint", a=[[0, 1]], b=[0.6], risk=0.05), Constraint("covariance", at_most=1e-6)
    found, plain = (optimum(cart(constraints=limits, **known)) for limits in ([faces, tube], [speed_limit(0.6)]))
    assert relative(found.v, plain.v) < 1e-10 and relative(found.v, optimum(cart(**known)).v) > 1e-3


@pytest.mark.parametrize("keys", [{"fuel_weight": 1, "R": 0}, {"Sigma0": 0, "W": 0, "constraints": [speed_limit(0)]}])
def test_where_nothing_needs_doing_the_policy_is_exactly_zero(keys):
    solution = solve(cart(mu0=0, SigmaN=10, epsilon=0, **keys))
    assert solution.cost == 0 and not solution.policy.v.any()


def test_a_limit_given_twice_shares_its_multiplier():
    once, twice = (optimum(cart(constraints=[speed_limit()] * count)) for count in (1, 2))
    single, halves = (np.array(unstacked(None, found.multipliers).limits) for found in (once, twice))
    assert relative(twice.K, once.K) < 1e-10 and relative(halves[:9] + halves[9:], single) < 1e-9


@pytest.mark.parametrize(("state", "force", "cost"), [(1e8, 1e-8, 1.0), (1e-8, 1e8, 1e8), (1.0, 1.0, 1e-8)])
def test_other_units_change_nothing(state, force, cost):
    problem, d = cart(constraints=[speed_limit()]), np.array([1.0, state])
    covariances = {key: getattr(problem, key) * np.outer(d, d) for key in ("Sigma0", "SigmaN", "W")}
    other = problem.replace(
        A=problem.A * np.outer(d, 1 / d),
        B=problem.B * d[:, None] / force,
        R=problem.R * cost / force**2,
        epsilon=problem.epsilon * cost,
        constraints=[speed_limit(0.8 * state)],
        **covariances,
    )
    assert relative(optimum(other).K * d / force, optimum(problem).K) < 1e-10


def test_a_conflict_comes_out_as_a_ray():
    """v ≤ 0.8 and v ≥ 0.9 at one step: the ray weighs the two alike, and nothing else."""
    floor = Constraint("chance", steps=[5], a=[0, -1], b=-0.9, risk=0.5)
    with pytest.raises(Diverged) as raised:
        optimum(cart(constraints=[replace(speed_limit(), risk=0.5), floor]))
    ray = np.concatenate(raised.value.ray.limits)
    assert np.abs(ray / ray.max() - np.eye(10)[4] - np.eye(10)[9]).max() < 1e-5


def test_a_warm_start_finds_the_same_policy_in_fewer_iterations():
    start, told = solve_closed_form(cart(constraints=[speed_limit()])), []
    nearby = cart(mu0=[-2.0001, 0], constraints=[speed_limit()])
    cold, warm = solve_closed_form(nearby), solve_closed_form(nearby, start, lambda *pair: told.append(pair))
    assert relative(warm.policy.K, cold.policy.K) < 1e-10
    assert len(told) == told[-1][0] == warm.stats["newton_steps"] < 0.7 * cold.stats["newton_steps"]
    assert told[-1][1] == warm.stats["error_estimate"] < 1e-12


@pytest.mark.parametrize("other", [{"N": 12}, {"mu0": [-1.5, 0]}, {"terminal": "equal"}])
def test_a_start_from_another_problem_does_no_harm(other):
    start, problem = solve_closed_form(cart(constraints=[speed_limit()])), cart(constraints=[speed_limit(0.7)], **other)
    assert relative(solve_closed_form(problem, start).policy.K, solve_closed_form(problem).policy.K) < 1e-9


def test_an_unknown_kind_is_an_error():
    spec = spec_of(cart(constraints=[speed_limit()]))
    with pytest.raises(SteeringFailed, match="fence"):
        solver.solve(replace(spec, limits=(("fence", spec.limits[0][1]),)))


def test_a_method_that_is_cut_short_shows_its_best_policy_and_claims_nothing(monkeypatch):
    spec = spec_of(cart(constraints=[speed_limit()]))
    whole = solver.solve(spec)
    monkeypatch.setattr(driver, "_MAX_ITERATIONS", 2)
    early = solver.solve(spec)
    monkeypatch.setattr(driver, "_MAX_ITERATIONS", whole.newton_steps - 3)
    late = solver.solve(spec)
    assert "stalls" in early.stalled and "stalls" in late.stalled and whole.stalled is None
    assert 0 < relative(late.K, whole.K) < relative(early.K, whole.K) / 10


@pytest.mark.parametrize("name", ["engineering:1223:1040", "wasserstein:1223:514", "kl:1223:557"])
def test_a_known_start_that_needs_a_little_noise_is_solved(name):
    result = compare(instance(f"{name}:n=2:N=4"))
    assert result.verdict == "agree", result.reason


def test_an_input_without_a_price_of_its_own_still_lands():
    problem = cart(R=0, Q=1, terminal="equal", W=0)
    assert solve(problem).cost == pytest.approx(solve(problem.replace(R=1e-12)).cost, rel=1e-8)


@pytest.mark.parametrize("size", [1e3, 1e5, 1e6])
@pytest.mark.parametrize("bound", [0.3, 30.0])
def test_a_far_larger_problem_beside_changes_no_gain(size, bound):
    """One step of x⁺ = x + u from variance 1 to at most `bound` takes the gain √bound − 1, or none."""
    keys = {"Sigma0": [1, size**2], "SigmaN": [bound, size**2 / 9], "epsilon": 0, "terminal": "at-most"}
    problem, expected = Problem(np.eye(2), np.eye(2), 1, **keys), np.diag([min(bound**0.5 - 1, 0), -2 / 3])
    for found in (optimum(problem), solver.solve(spec_of(problem))):
        assert np.abs(found.K[0] - expected).max() < 1e-10


def test_a_huge_mean_changes_no_gain_under_a_tube():
    tube = Constraint("covariance", at_most=0.15)
    problem = Problem(1, 1, 4, 1, epsilon=0, Q=1, W=0.01, terminal="free", QN=1, constraints=[tube])
    assert np.abs(optimum(problem.replace(mu0=1e7)).K - optimum(problem).K).max() < 1e-10


@pytest.mark.parametrize(("start", "weight"), [(-2.0, 10.0), (-2.3, 100.0), (-2.6, 100.0)])
def test_a_joint_risk_on_a_saturated_input_goes_to_one_step(start, weight):
    """Both inputs press on u ≤ 1, and an even division is a saddle. The best gives step 1 all of the risk."""
    faces = Constraint("joint", "input", a=[[1]], b=[1], risk=0.05)
    problem = Problem(1, 1, 2, 1, epsilon=0, mu0=start, W=0.1, QN=weight, terminal="free", constraints=[faces])
    q, before = NormalDist().inv_cdf(0.95), 1.1**0.5
    sigma = (q + weight * (before + q * (start + 2))) / ((1 + weight) * (1 + q**2))
    assert optimum(problem).K.ravel() == pytest.approx([0, -sigma / before], abs=1e-9)


def test_a_heavy_weight_that_is_partly_taken_back_leaves_no_rounding():
    rng = np.random.default_rng(0)
    plant, cost = Feedback.none(rng.normal(size=(4, 3, 3)), rng.normal(size=(4, 3, 2))), np.stack([np.eye(5)] * 5)
    wall = Weights(np.array([2]), np.array([[[1.0, 2, 3, 0, 0]]]), np.array([[[1e14]]]))
    relieved = swept(swept(plant, cost, [wall]), None, [wall._replace(matrix=-wall.matrix / 2)])
    assert relative(relieved.K, swept(plant, cost, [wall._replace(matrix=wall.matrix / 2)]).K) < 1e-8


def test_a_norm_limit_far_from_the_central_path_does_not_jam():
    result = compare(instance("any-law:1223:0:n=3:N=5"))
    assert result.verdict == "agree", result.reason


def polygon(faces, **keys):
    turns = 2 * np.pi * np.arange(faces) / faces
    return cart(constraints=polytope(np.column_stack([np.cos(turns) / 4, np.sin(turns)]), np.full(faces, 0.85), **keys))


@pytest.mark.parametrize("keys", [{"sigmas": 2}, {"risk": 0.05, "joint": True}])
def test_the_sparse_factorization_finds_the_policy_of_the_banded_one(keys, monkeypatch):
    found = []
    for ratio in (0, np.inf):
        monkeypatch.setattr(banded, "_SPARSE", ratio)
        found.append(optimum(polygon(12, **keys)))
    assert found[0].newton_steps and relative(found[0].K, found[1].K) < 1e-9


def test_ten_times_the_faces_take_at_most_twelve_times_the_memory(monkeypatch):
    monkeypatch.setattr(driver, "_MAX_ITERATIONS", 2)
    peaks = []
    for problem in (polygon(30, risk=0.05, joint=True), polygon(300, risk=0.05, joint=True)):
        tracemalloc.start()
        solver.solve(spec_of(problem))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0] and peaks[1] < memory(problem)
    assert memory(polygon(3000, risk=0.05, joint=True)) < 12 * memory(problem)
