"""The SDP side with constraints, against optima that are known by hand and against what must not change them."""

from functools import partial
from statistics import NormalDist

import numpy as np
import pytest

from closed_form import vanishing
from sdp_steering import Constraint, Problem, SolverFailed, box, compare, evaluate, instance, polytope, solve
from sdp_steering.judge.infeasibility.conflict_search import find_conflict
from sdp_steering.model.errors import Diverged
from sdp_steering.model.policy import CONVERGED
from sdp_steering.sdp import kinds, linear
from sdp_steering.sdp.memory import memory
from sdp_steering.sdp.solver import solve_sdp
from tests.helpers import relative


def raw(problem, **keywords):
    return solve_sdp(problem, vanishing, **keywords)


def scalar(**keys):
    """One step of x⁺ = x + u, at the cost ½u² + ½x⁺²."""
    return Problem(**({"A": 1, "B": 1, "N": 1, "Sigma0": 1, "epsilon": 0, "terminal": "free", "QN": 1} | keys))


def cart(N=12, **keys):
    h = 3 / N
    given = {"mu0": [-2, 0], "W": [1e-5 * h, 1e-3 * h], "terminal": "at-most"} | keys
    return Problem([[1, h], [0, 1]], [h * h / 2, h], N, 0.01, 0.01, 0.01, **given)


SPEED = Constraint("chance", a=[0, 1], b=1.0, risk=0.01)
OTHERS = {
    "wall": [SPEED],
    "tube and waypoint": [
        Constraint("covariance", E=[1, 0], at_most=0.012),
        Constraint("mean", steps=[4], E=[1, 0], value=-1.2),
    ],
    "norm": [Constraint("norm", E=np.diag([0.3, 1]), radius=1.15, risk=0.05)],
    "joint": [Constraint("joint", a=[[0, 1], [1, 1]], b=[1.0, 0.7], risk=0.05)],
}


def test_a_wall_that_binds_shares_its_room_between_the_mean_and_the_spread():
    # The free mean and gain are −1 and −½, and each gives way by half the multiplier times its own slope.
    answer = raw(scalar(mu0=2, constraints=Constraint("chance", on="input", a=-1, b=1.0, sigmas=1)))
    K, v = answer.policy.K.item(), answer.policy.v.item()
    assert (K, v + 2 * K, answer.multipliers.limits[0].item()) == pytest.approx((-0.25, -0.75, 0.5), abs=1e-10)


def test_a_saturated_input_has_no_feedback():
    answer = raw(scalar(mu0=20, constraints=Constraint("chance", on="input", a=-1, b=1.0, sigmas=1)))
    assert (answer.policy.K.item(), answer.policy.v.item()) == pytest.approx((0, -1), abs=1e-10)


@pytest.mark.parametrize(("weight", "mean", "gain"), [(0.5, -1.5, -0.5), (1.5, -0.5, 0.0), (3.0, 0.0, 0.0)])
def test_fuel_alone_shrinks_the_mean_and_the_gain_until_they_coast(weight, mean, gain):
    policy = raw(scalar(mu0=2, R=0, fuel_weight=weight, fuel_risk=2 * NormalDist().cdf(-1))).policy
    assert (policy.v.item() + 2 * policy.K.item(), policy.K.item()) == pytest.approx((mean, gain), abs=1e-9)


def test_fuel_that_is_not_needed_is_not_used():
    answer = solve(Problem(0.5, 1, 3, 1, 1, 0, R=0, fuel_weight=1, terminal="at-most"), "sdp")
    assert answer.cost == 0


def test_two_faces_that_are_alike_take_half_the_risk_each():
    joint = raw(scalar(constraints=Constraint("joint", on="input", a=[[1], [-1]], b=[0.4, 0.4], risk=0.1)))
    assert joint.policy.K.item() == pytest.approx(0.4 / NormalDist().inv_cdf(0.05), rel=1e-9)


@pytest.mark.parametrize(("growth", "N"), [(1.3, 20), (2.0, 15)])
def test_an_unstable_plant_that_cannot_be_held_is_pushed_fully_at_every_step(growth, N):
    limits = box([-1], [1], 0.5, on="input")
    policy = raw(Problem(growth, 1, N, 0, epsilon=0, mu0=5, Q=1, QN=1, terminal="free", constraints=limits)).policy
    x = 5.0
    for K, v in zip(policy.K.ravel(), policy.v.ravel(), strict=True):
        assert K * x + v == pytest.approx(-1, abs=1e-8)
        x = growth * x + K * x + v


@pytest.mark.parametrize("name", OTHERS)
def test_all_linear_solves_take_the_same_steps(name, monkeypatch):
    errors = []
    for solver in (linear.Dense, linear.Stagewise, partial(linear.Stagewise, chunk=1)):
        monkeypatch.setattr(linear, "plan", lambda *_, solver=solver: linear.Plan(0, 0, solver))
        errors.append([])
        raw(cart(constraints=OTHERS[name]), progress=lambda _, error: errors[-1].append(error))
    dense, *stagewise = ([error for error in own if error > 1e-5] for own in errors)
    assert len(dense) > 3 and stagewise == [pytest.approx(dense, rel=1e-6)] * 2


@pytest.mark.parametrize("name", OTHERS)
def test_a_constraint_given_twice_changes_nothing(name):
    once, twice = (solve(cart(constraints=OTHERS[name] * count), "sdp") for count in (1, 2))
    assert once.cost > solve(cart(), "sdp").cost + 1e-3
    assert twice.cost == pytest.approx(once.cost, rel=1e-10)


@pytest.mark.parametrize("near", [[], [SPEED]])
def test_a_far_wall_changes_no_bit_and_adds_no_step(near):
    far = Constraint("chance", a=[1, 0], b=1e12, risk=0.01)
    without, beside = raw(cart(constraints=near)), raw(cart(constraints=[*near, far]))
    assert np.array_equal(without.policy.K, beside.policy.K) and np.array_equal(without.policy.v, beside.policy.v)
    assert without.stats["polish_steps"] == beside.stats["polish_steps"]


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_units_of_the_input_and_the_origin_change_nothing(unit):
    problem, origin = cart(constraints=SPEED), np.array([1e4, 0])
    moved = problem.replace(B=problem.B * unit, R=unit**2, mu0=problem.mu0 + origin, muN=origin)
    assert relative(raw(moved).policy.K * unit, raw(problem).policy.K) < 1e-8


def test_constraints_in_conflict_give_a_ray_that_is_a_witness():
    problem = cart(constraints=Constraint("chance", a=[0, 1], b=0.6, risk=0.01))
    with pytest.raises(Diverged) as caught:
        raw(problem)
    assert find_conflict(problem, caught.value.ray, 1e-8) is not None


@pytest.mark.parametrize("constraints", [[], [SPEED]])
def test_a_warm_start_saves_steps_and_reaches_the_same_optimum(constraints):
    problem = cart(constraints=constraints, terminal="equal")
    nearby = problem.replace(mu0=[-2.001, 0], Sigma0=0.01001)
    cold, warm = raw(nearby), raw(nearby, start=raw(problem))
    assert warm.stats["polish_steps"] < 0.7 * cold.stats["polish_steps"]
    assert relative(warm.policy.K, cold.policy.K) < 1e-9


def test_a_start_from_another_problem_is_ignored():
    problem = cart(constraints=SPEED)
    for other in (cart(), cart(N=8, constraints=SPEED), cart(constraints=OTHERS["norm"])):
        assert relative(raw(problem, start=raw(other)).policy.K, raw(problem).policy.K) < 1e-9


def test_progress_counts_every_step_and_ends_at_the_error():
    told = []
    stats = raw(cart(constraints=SPEED), progress=lambda *given: told.append(given)).stats
    assert [count for count, _ in told] == list(range(1, stats["polish_steps"] + 1))
    assert told[-1][1] == stats["error_estimate"] < 1e-10


def test_a_kind_that_the_table_lacks_is_refused(monkeypatch):
    monkeypatch.delitem(kinds.KINDS, "chance")
    with pytest.raises(SolverFailed, match="no kind of constraint called 'chance'"):
        raw(cart(constraints=SPEED))
    assert compare(cart(constraints=SPEED)).verdict == "undecided"


def test_the_memory_is_linear_in_the_horizon():
    short, long = (memory(cart(N, constraints=SPEED)) for N in (1000, 10_000))
    assert 9 < long / short < 11


def polygon(faces, **keys):
    angles = 2 * np.pi * np.arange(faces) / faces
    return polytope(np.column_stack([0.3 * np.cos(angles), np.sin(angles)]), 1.15, **keys)


@pytest.mark.parametrize("keys", [{"sigmas": 2}, {"risk": 0.05, "joint": True}], ids=["walls", "joint"])
def test_the_memory_is_at_most_linear_in_the_faces(keys):
    few, many = (memory(cart(constraints=polygon(faces, **keys))) for faces in (100, 1000))
    assert 3 < many / few <= 10


def test_many_faces_that_do_not_bind_leave_the_optimum_of_the_one_that_does():
    near = [Constraint("chance", a=[0, 1], b=b, risk=0.01) for b in np.linspace(1, 1.2, 150)]
    assert relative(raw(cart(constraints=near)).policy.K, raw(cart(constraints=SPEED)).policy.K) < 1e-9


@pytest.mark.parametrize("family", ["saturated", "deterministic", "free-input", "zero-means", "ball", "mean-weights"])
def test_the_judge_certifies_a_draw_of_each_family(family):
    assert solve(instance(f"{family}:1:1"), "sdp").stats["error_estimate"] < 1e-8


@pytest.mark.parametrize("name", ["free-input:2026:78", "fuel:2026:36"])
def test_the_iteration_stops_before_rounding_spoils_a_flat_cost(name):
    assert solve(instance(name), "sdp").stats["error_estimate"] < 1e-5


def test_a_run_that_stops_early_keeps_its_policy_and_does_not_claim_it():
    rough, exact = raw(cart(constraints=[SPEED]), accuracy=1e-3), raw(cart(constraints=[SPEED]))
    assert exact.status == CONVERGED != rough.status and "relative error" in rough.status
    assert rough.stats["polish_steps"] < exact.stats["polish_steps"]
    assert 1e-7 < relative(rough.policy.K, exact.policy.K) < 1e-2


@pytest.mark.parametrize(("mu0", "W", "QN"), [(-2, 0.1, 100), (-2.5, 0.01, 10), (-2.6, 0.01, 100)])
def test_a_saturated_input_spends_a_joint_risk_where_it_saves_most(mu0, W, QN):
    # The last step takes all of the risk, and the first is then saturated at 1.
    keys = {"N": 2, "mu0": mu0, "W": W, "QN": QN}
    last = Constraint("chance", "input", [1], a=1, b=1, risk=0.05)
    best = solve(scalar(**keys, constraints=[last, Constraint("chance", "input", [0], a=1, b=1, sigmas=9)])).cost
    joint = Constraint("joint", "input", a=[[1]], b=[1], risk=0.05)
    assert solve(scalar(**keys, constraints=joint), "sdp").cost == pytest.approx(best, rel=1e-8)


def test_a_joint_risk_that_is_not_spent_changes_no_bit():
    faces = Constraint("joint", "input", a=[[1], [-1]], b=[1.5, 1.5], risk=0.05)  # each is 3σ away
    policy, free = raw(scalar(constraints=faces)).policy, raw(scalar()).policy
    assert (policy.K.item(), policy.v.item()) == (free.K.item(), 0.0)


@pytest.mark.parametrize("name", ["saturated:2026:122", "saturated:2026:181", "joint:2026:139"])
def test_a_mean_that_is_held_at_its_limit_does_not_cross_it_by_the_rounding_of_a_far_state(name):
    # The spread at the limit is as little as 1e-15 of the states.
    problem = instance(name)
    assert min(own.margin.min() for own in evaluate(problem, raw(problem).policy).constraints) >= -1e-8


@pytest.mark.parametrize("name", ["tubes:2026:126", "zero-means:2026:51"])
def test_a_target_that_is_missed_on_the_way_does_not_end_the_iteration(name):
    problem = instance(name).replace(constraints=[], mu0=0, muN=0)
    answer = raw(problem)
    assert answer.status == CONVERGED and evaluate(problem, answer.policy).landing_error < 1e-8
