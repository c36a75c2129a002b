import cvxpy as cp
import numpy as np
import pytest

import closed_form
from sdp_steering import SolverFailed, evaluate, instance, solve
from sdp_steering.sdp import build_model, conic, polish
from sdp_steering.sdp.scaling import guess
from tests.helpers import relative

SMALL = ["gentle:0:1", "state-cost:0:1", "process-noise:0:1", "at-most:0:3"]


@pytest.mark.parametrize("name", SMALL)
def test_the_cone_data_is_the_cvxpy_model(name):
    problem = instance(f"{name}:n=3:m=2:N=6")
    start = guess(problem)
    answer = conic.solve_conic(start, tolerance=1e-9, iterations=100_000)
    policy, F, stats = build_model(problem.replace(epsilon=start.level)).solve("SCS", eps=1e-9)
    frame, _ = start.frame.moved(answer.X - np.eye(5))
    assert answer.status == "solved" and stats["relaxation_gap"] < 1e-6
    assert relative(frame.K, policy.K) < 1e-5 and relative(frame.C @ frame.C.mT, policy.V) < 1e-5
    assert relative(frame.white.T @ answer.F @ frame.white, F) < 1e-5


@pytest.mark.parametrize("method", ["sdp-scs", "sdp-clarabel"])
@pytest.mark.parametrize("name", [*SMALL, "no-entropy:0:1"])
def test_the_model_gives_the_cost_the_means_and_the_weight(name, method):
    problem = instance(f"{name}:n=3:m=2:N=6")
    rough, exact = solve(problem, method), solve(problem)
    assert rough.stats["objective"] == pytest.approx(exact.cost, rel=1e-3)
    assert relative(rough.F, exact.F) < 2e-2
    assert relative(evaluate(problem, rough.policy).mu, evaluate(problem, exact.policy).mu) < 2e-2


def test_an_added_constraint_binds_and_an_impossible_one_is_reported(paper):
    problem = paper.replace(N=10)
    model = build_model(problem)
    model.constraints.append(cp.trace(model.Y[0]) <= 5)
    policy = model.solve()[0]
    assert (policy.K[0] @ paper.Sigma0 @ policy.K[0].T + policy.V[0]).item() == pytest.approx(5, rel=1e-4)
    assert evaluate(problem, policy).cost > solve(problem).cost + 0.1
    model.constraints.append(model.Sigma[1][0, 0] <= 1)
    with pytest.raises(SolverFailed):
        model.solve()


def test_sdp_runs_with_the_closed_form_broken_and_reports_its_stages(paper, monkeypatch):
    monkeypatch.setattr(closed_form, "steer", None)
    stats = solve(paper, "sdp").stats
    assert stats["conic_iterations"] > 0 and stats["conic_share"] == 1 and stats["conic_epsilon"] == 1
    assert stats["polish_steps"] > 0 and 0 < stats["polish_moved"] < 0.5


@pytest.mark.parametrize("code", [-1, -2, -3, -4, -6, -7])
def test_a_status_with_no_point_is_recorded_and_not_believed(paper, monkeypatch, code):
    monkeypatch.setattr("scs.solve", lambda *_, **__: {"info": {"status_val": code, "iter": 3}})
    solution = solve(paper, "sdp")
    assert solution.stats["conic_share"] == 0 and solution.stats["conic_status"] != "solved"
    assert solution.cost == pytest.approx(solve(paper).cost, rel=1e-10)


def test_a_polish_that_does_not_converge_raises(paper, monkeypatch):
    monkeypatch.setattr(polish, "_iterate", lambda data, progress, point, *_: (point, 1e-3))
    with pytest.raises(SolverFailed, match="did not converge"):
        solve(paper, "sdp")
