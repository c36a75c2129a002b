from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import closed_form
from sdp_steering import (
    Constraint,
    Policy,
    Problem,
    SolverFailed,
    Tolerances,
    audit,
    compare,
    evaluate,
    instance,
    solve,
)
from sdp_steering.catalog.families import DEFAULT_FAMILIES, FAMILIES, stream
from sdp_steering.catalog.families.basic import plant_optimum
from sdp_steering.catalog.plants import PLANTS
from sdp_steering.model.policy import Answer
from sdp_steering.solvers import closed, methods
from tests.helpers import ends, relative

FEASIBLE = [name for name in DEFAULT_FAMILIES if name not in ("infeasible", "conflict")]


@pytest.mark.parametrize(
    "name",
    [
        *(name for name in PLANTS if name != "waypoints"),
        *(f"{family}:11:{index}" for family in FEASIBLE for index in (0, 1)),
    ],
)
def test_the_sides_agree_and_the_referee_confirms_it(name):
    result = compare(instance(name), referee=True)
    assert result.verdict == "agree" and result.reason in ("", "the optimum is certified as local only")
    assert max(side.true_error for side in result.sides) < 1e-8


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
def test_the_terminal_weight_is_the_papers(paper, method):
    assert np.linalg.eigvalsh(solve(paper, method).F) == pytest.approx([-45.80926799, 3.3333351], abs=1e-8)


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
@pytest.mark.parametrize("family", ["generic", "state-cost", "process-noise", "at-most"])
def test_a_planted_optimum_is_recovered(family, method):
    draw = stream(family, 5, 1)
    problem, truth = plant_optimum(FAMILIES[family](draw), draw)
    found = solve(problem, method).policy
    assert max(relative(getattr(found, key), getattr(truth, key)) for key in "KvV") < 1e-9


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
def test_without_entropy_one_step_is_the_monge_map(paper, method):
    import ot

    problem = paper.replace(A=np.eye(2), B=np.eye(2), N=1, epsilon=0, SigmaN=[[1, -0.4], [-0.4, 2]])
    policy = solve(problem, method).policy
    monge = ot.gaussian.bures_wasserstein_mapping(np.zeros(2), np.zeros(2), problem.Sigma0, problem.SigmaN)[0]
    assert relative(policy.K[0] + np.eye(2), monge) < 1e-11 and not policy.V.any()


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
def test_without_entropy_a_known_start_needs_noise(paper, method):
    """From a point, the least effort that reaches x_N is ½ x_N'G⁻¹x_N."""
    problem = paper.replace(N=10, Sigma0=0, epsilon=0)
    G = closed_form.reachability_gramian(problem.A, problem.B)
    assert solve(problem, method).cost == pytest.approx(np.trace(np.linalg.solve(G, problem.SigmaN)) / 2, rel=1e-9)


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
@pytest.mark.parametrize("epsilon", [0.0, 0.5])
def test_a_slack_bound_gives_the_unconstrained_policy(paper, method, epsilon):
    problem = paper.replace(N=15, Q=[1, 2], R=3, epsilon=epsilon, SigmaN=100, terminal="at-most")
    policy, (A, B), P = solve(problem, method).policy, (problem.A[0], problem.B[0]), np.zeros((2, 2))
    for k in reversed(range(problem.N)):
        H = 3 + B.T @ P @ B
        assert np.allclose(policy.K[k], -B.T @ P @ A / H, rtol=0, atol=1e-10)
        assert np.allclose(policy.V[k], epsilon / H, rtol=0, atol=1e-10)
        P = np.diag([1, 2]) + A.T @ (P - P @ B @ B.T @ P / H) @ A


@given(st.sampled_from(["generic", "unstable", "process-noise", "at-most", "state-cost"]), st.integers(0, 999))
def test_a_change_of_coordinates_and_units_transforms_the_answer(family, index):
    p, rng = instance(f"{family}:1:{index}:n=3:m=2"), np.random.default_rng(index)
    T = np.diag(10 ** rng.uniform(-5, 5, 3)) @ (np.linalg.qr(rng.standard_normal((3, 3)))[0] * [1, 2, 3])
    back = np.linalg.inv(T)
    covariances = {key: T @ getattr(p, key) @ T.T for key in ("Sigma0", "SigmaN", "W")}
    moved = p.replace(A=T @ p.A @ back, B=T @ p.B, Q=back.T @ p.Q @ back, mu0=T @ p.mu0, muN=T @ p.muN, **covariances)
    result, original = compare(moved), solve(p)
    assert result.verdict == "agree"
    for side in result.sides:
        assert np.allclose(side.solution.policy.K @ T, original.policy.K, rtol=1e-7, atol=1e-8)
        assert side.solution.kl == pytest.approx(original.kl, rel=1e-8)


@given(st.integers(0, 999), st.floats(-8, 8))
def test_scaling_epsilon_with_both_covariances_scales_only_the_noise(index, power):
    p, c = instance(f"generic:2:{2 * index}"), 10**power
    result, original = (compare(p.replace(epsilon=c * p.epsilon, Sigma0=c * p.Sigma0, SigmaN=c * p.SigmaN)), solve(p))
    assert result.verdict == "agree"
    for side in result.sides:
        assert relative(side.solution.policy.K, original.policy.K) < 1e-8
        assert relative(side.solution.policy.V, c * original.policy.V) < 1e-8


def changed(policy, key, step, factor):
    X = getattr(policy, key).copy()
    X[step] *= factor
    return replace(policy, **{key: X})


@pytest.mark.parametrize("step", [0, 25, 49])
@pytest.mark.parametrize(("key", "part"), [("K", "gain"), ("v", "feedforward"), ("V", "noise")])
def test_a_fault_ten_times_the_tolerance_is_caught_and_placed(with_means, optimum, key, part, step):
    def faulty(_):
        # The offset depends on the origin, so its fault is relative to the mean input.
        size = evaluate(with_means, optimum).input_mu[step] / optimum.v[step] if key == "v" else 1
        policy = changed(optimum, key, step, 1 + 1e-5 * size)
        mean_shift = (policy.K - optimum.K) @ evaluate(with_means, optimum).mu[:-1, :, None]
        return replace(policy, v=policy.v - mean_shift[..., 0])

    result = compare(with_means, ("sdp", faulty))
    assert result.verdict == "disagree"
    assert "sdp is right" in result.reason and "faulty is wrong" in result.reason
    assert f"the {part} at step {step}" in result.reason


def test_the_plus_branch_does_not_agree(paper):
    problem = paper.replace(N=10)
    K, V = closed_form.lyapunov_policy(
        problem.A, problem.B, closed_form.coupled_lyapunov(*ends(problem), "plus")[1], 1.0
    )
    result = compare(problem, ("sdp", lambda _: Policy(K, V=V)))
    assert result.verdict == "disagree" and "V is not a covariance" in result.reason


def test_a_policy_that_lands_but_is_not_optimal_never_agrees(paper):
    def feasible(problem):
        return solve(problem.replace(Q=0.01)).policy

    assert evaluate(paper, feasible(paper)).landing_error < 1e-12
    assert compare(paper, ("closed-form", feasible)).verdict == "disagree"
    against_itself = compare(paper, (feasible, feasible))
    assert against_itself.verdict == "disagree" and against_itself.odd_one_out is None


@pytest.mark.parametrize("misread", [{"epsilon": 2}, {"SigmaN": 0.3001}, {"R": 1.01}])
def test_the_referee_does_not_believe_the_closed_form(paper, monkeypatch, misread):
    real = closed.spec_of
    monkeypatch.setattr(closed, "spec_of", lambda problem: real(problem.replace(**misread)))
    problem = paper.replace(N=12)
    K, V = (getattr(closed.optimum(problem), key) for key in "KV")

    def misled(_):
        return Policy(K, V=V)

    result = compare(problem, (misled, "sdp"))
    assert result.verdict == "disagree" and "misled is wrong" in result.reason and "sdp is right" in result.reason


@pytest.mark.parametrize("solver", [lambda p: 1 / 0, lambda p: None, lambda p: Policy(np.full((50, 1, 2), np.nan))])
def test_a_side_with_no_answer_is_undecided(paper, solver):
    result = compare(paper, ("closed-form", solver))
    assert result.verdict == "undecided" and "<lambda> has no answer" in result.reason


def test_solve_refuses_an_answer_that_does_not_land(with_means, optimum, monkeypatch):
    faulty = methods.METHODS["sdp"]._replace(run=lambda _: Answer(changed(optimum, "K", 49, 1.001), np.eye(2), {}))
    monkeypatch.setitem(methods.METHODS, "sdp", faulty)
    with pytest.raises(SolverFailed, match="misses the target"):
        solve(with_means, "sdp")


def test_a_diagnostic_method_returns_what_it_got_and_does_not_vouch(paper):
    assert solve(paper.replace(N=60), "lyapunov").stats["landing_error"] > 1e-8
    assert compare(paper.replace(N=60), ("lyapunov", "sdp")).verdict == "undecided"
    assert compare(paper.replace(N=10, mu0=[1, 2]), ("lyapunov", "sdp")).verdict == "agree"
    with pytest.raises(SolverFailed, match="does not cover Q"):
        solve(paper.replace(Q=1), "lyapunov")


def test_tolerances_are_the_callers(paper):
    loose = Tolerances(landing=1e-4, policy=1e-2, cost=1e-4, kl=1e-4)
    assert compare(paper.replace(N=10), ("closed-form", "sdp-clarabel"), tolerances=loose).verdict == "agree"
    assert compare(paper.replace(N=10), ("closed-form", "sdp-clarabel")).verdict != "agree"


def test_a_fragile_classical_optimum_is_not_called_wrong():
    """x_k = (a^k + c·a^(N-k)) x_0 falls to 1e-8 and climbs back. In one dimension its gains are exact."""
    a, N = 0.5, 54
    problem, k = Problem(a, 1, N, 1, 1, 0), np.arange(N + 1)
    x = (a**k + a ** (N - k)) / (1 + a**N)
    exact = Policy((x[1:] / x[:-1] - a)[:, None, None])
    ours = solve(problem)
    assert 0 < ours.stats["epsilon"] < 1e-11 and ours.cost == pytest.approx(evaluate(problem, exact).cost, rel=1e-9)
    assert compare(problem, ("closed-form", lambda _: exact)).verdict == audit(problem, exact).verdict == "undecided"
    assert compare(problem, ("closed-form", lambda _: changed(exact, "K", 50, 1.001))).verdict == "disagree"


def test_a_bound_is_met_against_a_heavy_state_cost():
    problem = instance("time-varying:0:0:n=3:m=1:N=5").replace(Q=1e3, SigmaN=1e-4, epsilon=0, terminal="at-most")
    assert compare(problem).verdict == "agree"


def test_a_stiff_problem_goes_to_high_precision_on_both_sides():
    problem = Problem(np.diag([0.9, 0.8, 0.7, 0.6, 0.5, 0.4]), np.ones(6), 20, 1, 1, 0.1, mu0=np.ones(6))
    result = compare(problem, referee=True)
    assert result.verdict == "agree"
    assert all(side.solution.stats["bits"] > 53 and side.true_error < 1e-8 for side in result.sides)


@pytest.mark.parametrize(
    "name",
    [
        "combined:7:78",
        "combined:7:44",
        "unstable:0:27",
        "small-epsilon:0:27",
        "mixed-units:0:10",
        "engineering:2026:159:n=2:m=1:N=10",
        "engineering:2026:922:n=6:m=3:N=50",
    ],
)
def test_idle_gains_tiny_curvature_and_long_paths_are_handled(name):
    result = compare(instance(name), referee=True)
    assert (result.verdict, result.reason) == ("agree", "")


def test_a_cost_that_float64_cannot_hold_is_no_disagreement():
    """V has a condition number of 1e16, so that the optimum as rounded has no entropy in one direction."""
    problem = instance("lopsided-weights:1:92:n=2:m=2:N=7")
    found = closed.optimum(problem, 256)

    def rounded(_):
        return Policy(found.K, found.v, found.V)

    assert compare(problem, (rounded, rounded)).verdict != "disagree"


def test_the_verdict_names_the_odd_one_out(with_means, optimum):
    def mine(_):
        return changed(optimum, "V", 3, 1.001)

    result = compare(with_means, ("closed-form", mine, "sdp"))
    assert (result.verdict, result.odd_one_out) == ("disagree", "mine") and "mine is wrong" in result.reason


def test_threads_give_the_serial_result():
    import flint

    problems = [Problem(np.diag([0.9, 0.8, 0.7, 0.6, 0.5, 0.4]), np.ones(6), N, 1, 1, 0.1) for N in range(16, 22)]
    before, serial = flint.ctx.prec, [solve(problem) for problem in problems]
    assert all(solution.stats["bits"] > 53 for solution in serial)
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(solve, problems))
    assert all(np.array_equal(one.policy.K, other.policy.K) for one, other in zip(serial, together, strict=True))
    assert flint.ctx.prec == before


def test_the_referee_declines_a_problem_that_would_take_hours():
    problem = Problem(np.eye(130), np.eye(130), 3, 1, 2, 1)
    good = solve(problem).policy
    result = compare(problem, ("closed-form", lambda _: changed(good, "K", 0, 1.1)))
    assert result.verdict == "disagree" and "too large for high precision" in result.reason


def test_the_referee_drops_idle_gains_that_are_no_larger_than_the_last_real_one():
    # Sigma0 has rank 2 of 6. Gains of 1e6 on the other states, once rounded, would move the truth by 1e-6.
    result = compare(instance("combined:1223:35"), referee=True)
    assert result.verdict == "agree" and max(side.true_error for side in result.sides) < 1e-8


@pytest.mark.parametrize("order", [("closed-form", "sdp"), ("sdp", "closed-form")])
def test_the_closed_form_runs_once_where_both_sides_fail(order, monkeypatch):
    calls = []

    def failing(name):
        def run(problem):
            calls.append(name)
            raise SolverFailed("it stalls")

        return methods.METHODS[name]._replace(run=run)

    for name in order:
        monkeypatch.setitem(methods.METHODS, name, failing(name))
    wall = Constraint("chance", steps=[1], a=1, b=5, risk=0.1)
    result = compare(Problem(1, 1, 1, 1, epsilon=0, terminal="free", constraints=wall), order)
    assert result.verdict == "undecided" and tuple(calls) == order
