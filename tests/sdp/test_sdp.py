import cvxpy as cp
import pytest

import closed_form
from closed_form import vanishing
from sdp_steering import SolverFailed, evaluate, instance, solve
from sdp_steering.sdp import build_model, unconstrained
from sdp_steering.sdp.solver import solve_sdp
from tests.helpers import relative

SMALL = ["gentle:0:1", "state-cost:0:1", "process-noise:0:1", "at-most:0:3"]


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


def test_sdp_needs_neither_the_closed_form_nor_scs_and_keeps_its_stats(paper, monkeypatch):
    monkeypatch.setattr(closed_form.stable.solver, "solve", None)
    monkeypatch.setattr("scs.solve", None)
    stats = solve(paper, "sdp").stats
    assert (stats["conic_status"], stats["conic_iterations"], stats["conic_share"]) == ("not used", 0, 0)
    assert stats["polish_steps"] > 0 and {"conic_epsilon", "polish_moved"} <= set(stats)


def test_a_run_that_does_not_converge_says_so_and_keeps_its_best_policy(paper, monkeypatch):
    monkeypatch.setattr(unconstrained.Newton, "error", lambda *_: 1e-3)
    assert "at a relative error of" in solve_sdp(paper, vanishing).status
    with pytest.raises(SolverFailed, match="relative error"):
        solve(paper, "sdp")


def test_a_missing_solver_is_named(paper):
    with pytest.raises(SolverFailed, match="MOSEK is not installed; cvxpy has"):
        build_model(paper.replace(N=5)).solve("MOSEK")


@pytest.mark.parametrize(
    "family",
    ["drift", "reference", "cross-weight", "outputs", "free", "wasserstein", "kl", "measured", "walls", "tubes"],
)
def test_the_model_covers_every_key(family):
    problem = instance(f"{family}:0:1:n=3:m=2:N=6:epsilon=0.3")
    rough, exact = solve(problem, "sdp-clarabel"), solve(problem)
    assert rough.cost == pytest.approx(exact.cost, rel=1e-3, abs=1e-3)
    assert rough.stats["objective"] == pytest.approx(exact.cost, rel=1e-3, abs=1e-3)
