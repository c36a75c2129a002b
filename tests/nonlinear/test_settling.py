from dataclasses import replace

import numpy as np
import pytest

from experiments.nonlinear import as_function, deterministic_means
from sdp_steering import (
    Constraint,
    NonlinearProblem,
    Policy,
    Problem,
    SolverFailed,
    audit,
    compare,
    evaluate,
    instance,
    solve,
)
from sdp_steering.catalog.nonlinear_plants import ball
from sdp_steering.judge.slips import NEGATED
from sdp_steering.nonlinear import verbs
from sdp_steering.nonlinear.linearization import Linearizer
from tests.helpers import relative

UNICYCLE = instance("unicycle").replace(N=8, muN=[2, 0.2, 0], samples=0)
OPEN = instance("obstacles").replace(N=12, muN=[6, 0, 0, 0], constraints=None)


@pytest.fixture(scope="module")
def settled():
    return solve(UNICYCLE).policy


@pytest.mark.parametrize("name", ["drag", "unicycle", "obstacles"])
def test_each_plant_agrees_locally_and_holds_when_sampled(name):
    result = compare(instance(name))
    assert (result.verdict, result.optimality) == ("agree", "local") and "local" in result.reason
    assert not result.sampling.contradicts


def test_the_pendulum_swings_up_no_more_dearly_than_by_slsqp():
    problem = instance("pendulum").replace(N=20, dt=0.1, samples=0)
    result, x = compare(problem), deterministic_means(problem)[0]
    theirs = evaluate(problem, solve(problem.replace(guess_states=x)).policy)
    assert result and relative(theirs.mu, x) < 1e-5 and result.cost_bounds[1] <= theirs.cost * (1 + 1e-8)


def test_the_means_solve_the_deterministic_problem(settled):
    assert relative(evaluate(UNICYCLE, settled).mu, deterministic_means(UNICYCLE)[0]) < 1e-6


@pytest.mark.parametrize("constraints", [[], [Constraint("chance", a=[0, 1], b=1.8, risk=0.05)]])
def test_a_linear_function_gives_the_linear_answer_in_two_rounds(constraints):
    linear = instance("double-integrator").replace(drift=[0, -0.01], constraints=constraints)
    found, direct = solve(as_function(linear)), solve(linear)
    assert found.stats["rounds"] <= 2 and all(report.binds for report in found.constraints)
    assert relative(found.policy.K, direct.policy.K) < 1e-7 and found.cost == pytest.approx(direct.cost, rel=1e-10)


def test_a_unicycle_at_rest_finds_its_way_sideways():
    problem = UNICYCLE.replace(muN=[0, 1, 0])
    solution = solve(problem)
    assert solution.stats["relaxed_rounds"] and audit(problem, solution.policy).verdict == "pass"


def test_the_guess_chooses_among_settled_points():
    problem = NonlinearProblem(lambda x, u, k: x + u**2, 1, N=1, epsilon=0.1, muN=1, Sigma0=1, SigmaN=1, samples=0)
    for sign in (1, -1):
        policy = solve(problem.replace(guess_inputs=[sign * 0.7])).policy
        assert policy.v[0].item() == pytest.approx(sign)


def test_sides_that_settle_apart_are_undecided_with_both_costs(monkeypatch):
    problem = as_function(OPEN.replace(constraints=[ball([2.7, 0.1], 0.8, 4)])).replace(samples=0)
    arcs = [
        np.outer(np.sin(np.linspace(0, np.pi, 13)), [0, side, 0, 0]) + np.linspace(0, OPEN.muN, 13) for side in (1, -1)
    ]
    real = verbs.Search
    monkeypatch.setattr(verbs, "Search", lambda given, solver: real(given.replace(guess_states=arcs.pop()), solver))
    result = compare(problem)
    costs = [side.solution.cost for side in result.sides]
    assert result.verdict == "undecided" and "different points" in result.reason and costs[1] > 1.01 * costs[0]
    assert all(f"{cost:.10g}"[:7] in result.reason for cost in costs)
    assert [side.standing for side in result.sides] == ["optimal"] * 2 and result.cost_bounds == (-np.inf, costs[0])


def test_a_problem_with_no_policy_is_never_called_infeasible():
    for problem in (
        NonlinearProblem(lambda x, u, k: x + u, 1, N=2, epsilon=0.1, Sigma0=1, SigmaN=0.5, W=1),
        OPEN.replace(N=3, W=1, constraints=[ball([3, 0], 1, 4)]),
    ):
        result = compare(problem)
        assert result.verdict == "undecided" and result.witness is None and "does not prove" in result.reason
    with pytest.raises(SolverFailed):
        solve(problem)


@pytest.mark.parametrize(
    ("key", "factor", "verdict"), [("K", 1, "agree"), ("K", 1.001, "disagree"), ("v", 1.001, "disagree")]
)
def test_a_wrong_method_is_caught(key, factor, verdict):
    def mine(linear):
        policy = solve(linear).policy
        return replace(policy, **{key: getattr(policy, key) * factor})

    assert compare(UNICYCLE, ["closed-form", mine]).verdict == verdict


@pytest.mark.parametrize(("key", "target"), [("A", {}), ("drift", {}), ("B", {"terminal": "free", "QN": 10})])
def test_a_fault_in_the_loop_that_both_sides_share_is_no_agreement(key, target, monkeypatch):
    real = Linearizer.about
    monkeypatch.setattr(Linearizer, "about", lambda *given: (found := real(*given)) | {key: found[key] * 1.0001})
    assert compare(UNICYCLE.replace(**target)).verdict == "undecided"


def test_audit_passes_only_the_settled_policy(settled):
    result = audit(UNICYCLE, settled)
    assert (result.verdict, result.optimality) == ("pass", "local")
    assert audit(UNICYCLE, replace(settled, v=settled.v + 1e-4)).finding == "misses"
    assert "Transposed, the policy would pass" in audit(UNICYCLE, replace(settled, K=settled.K.mT)).reason


def test_audit_fails_a_policy_that_lands_along_a_dearer_path():
    detour = solve(UNICYCLE.replace(constraints=[Constraint("mean", steps=[4], E=[0, 1, 0], value=0.2)]))
    result = audit(UNICYCLE, detour.policy)
    assert (result.verdict, result.finding) == ("fail", "suboptimal") and result.lands


def test_audit_never_believes_the_users_jacobian(settled):
    assert audit(UNICYCLE.replace(jacobian=lambda x, u, k: np.ones((3, 5))), settled).verdict == "pass"


@pytest.mark.parametrize(("corner", "verdict"), [(0, "pass"), (0.5, "undecided")])
def test_a_corner_on_the_path_is_not_certified(corner, verdict):
    keys = {"N": 3, "epsilon": 0.1, "Sigma0": 1, "SigmaN": 0.5, "samples": 0}
    policy = solve(NonlinearProblem(lambda x, u, k: x + u, 1, **keys)).policy
    result = audit(NonlinearProblem(lambda x, u, k: x + corner * abs(x) + u, 1, **keys), policy)
    assert result.verdict == verdict and ("no derivative" in result.reason) == bool(corner)


@pytest.mark.parametrize("centers", [[[3, 0]], [[3, 0.5], [3, -0.4]]])
def test_the_path_goes_around_obstacles_that_it_meets_head_on(centers):
    problem = OPEN.replace(constraints=[ball(center, 0.9, 4, risk=0.05) for center in centers])
    solution = solve(problem)
    measures = evaluate(problem, solution.policy)
    offset = measures.mu[:, None, :2] - np.array(centers)
    normal = offset / (distance := np.linalg.norm(offset, axis=2))[..., None]
    sigma = np.sqrt(np.einsum("kbi,kij,kbj->kb", normal, measures.Sigma[:, :2, :2], normal))
    assert ((distance - 0.9) / sigma).min() == pytest.approx(1.6448536, rel=1e-6)  # the normal quantile of 5%
    assert np.abs(measures.mu[:, 1]).max() > 0.9 and solution.constraints[0].kind == "keep-out"


def test_audit_names_the_obstacle_that_a_policy_hits():
    result = audit(OPEN.replace(constraints=[ball([3, 0.2], 1, 4)]), solve(OPEN).policy)
    assert (result.verdict, result.finding) == ("fail", "violates") and "constraint 0 (keep-out" in result.reason


def test_an_obstacle_far_away_changes_nothing():
    far = solve(OPEN.replace(constraints=[ball([3, 1e6], 1, 4)]))
    assert far.stats["rounds"] <= 2 and far.cost == pytest.approx(solve(OPEN).cost, rel=1e-10)


def test_a_policy_of_another_shape_is_refused():
    with pytest.raises(ValueError, match="K has shape"):
        audit(UNICYCLE, Policy(np.zeros((2, 2))))


def test_audit_names_a_slip_and_fails_a_policy_that_diverges(settled):
    assert NEGATED in audit(UNICYCLE, replace(settled, K=-settled.K)).slips
    result = audit(UNICYCLE, replace(settled, K=1e6 * settled.K))
    assert result.verdict == "fail" and "diverges" in result.reason


def kerbed(*sides):
    kerbs = [Constraint("chance", a=[0, side], b=0.8, risk=0.05) for side in sides]
    keys = {"epsilon": 0.01, "muN": [10, 0], "Sigma0": 0.01, "SigmaN": 0.01}
    return Problem(np.eye(2), np.eye(2), 10, constraints=[ball([5, 0.3], 1.5, 2), *kerbs], **keys)


def test_the_far_side_of_an_obstacle_is_taken_when_the_near_side_is_closed():
    solution = solve(kerbed(-1))
    assert evaluate(kerbed(-1), solution.policy).mu[:, 1].max() > 1.8 and not solution.sampling.cautions


def test_a_leap_over_an_obstacle_is_said():
    problem = kerbed(-1, 1)
    assert "cuts into constraint 0" in audit(problem, solve(problem).policy).reason


def test_an_end_inside_an_obstacle_is_named_at_once():
    rock = replace(ball([6, 0], 1, 4), steps="all", name="rock")
    assert 'muN lies inside constraint 0 "rock"' in compare(OPEN.replace(constraints=[rock])).reason


def test_a_wall_with_no_spread_across_it_settles_fully():
    """At ε = 0 this optimum touches the ball with a variance of zero toward it."""
    problem = instance("nonlinear:0:270")
    (ball,), measures = problem.constraints, evaluate(problem, solve(problem).policy)
    assert np.linalg.norm(measures.mu[:, :2] - ball.center, axis=1).min() == pytest.approx(ball.radius, rel=1e-9)
