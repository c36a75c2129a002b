import json
import pickle
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import sdp_steering as steering
from sdp_steering import Constraint, InvalidProblem, MixturePolicy, MixtureProblem, audit, compare, evaluate, solve
from sdp_steering.mixtures import solving
from tests.helpers import CASES

# From pairs in 256-bit arithmetic and HiGHS.
COSTS = {"random-0": 4.787126467, "random-1": 17.21464722, "random-2": 0.5808760714}
LINE = {"A": 1, "B": 1, "N": 3, "epsilon": 0.1}
TWO = LINE | {"weights0": [0.5, 0.5], "mu0": [-2, 2], "Sigma0": [0.3, 0.2]}
TWO |= {"weightsN": [0.3, 0.7], "muN": [-3, 1], "SigmaN": [0.1, 0.4]}
PLANE = {"A": np.eye(2), "B": np.eye(2), "muN": np.eye(2)}
# Three steps of at most 1 reach only the nearer target.
SLOW = {"constraints": steering.box([-1], [1], risk=0.01, on="input"), "epsilon": 0, "Sigma0": 0.01, "SigmaN": 0.01}


def case(name):
    return MixtureProblem(**json.loads((Path(__file__).parent / "cases" / f"{name}.json").read_text(encoding="utf-8")))


def following(problem, plan):
    return MixturePolicy(
        plan, {pair: solve(problem.pair(*pair)).policy for pair in problem.pairs() if plan[pair[0]][pair[1]]}
    )


@pytest.fixture(scope="module")
def two():
    return MixtureProblem(**TWO)


@pytest.fixture(scope="module")
def best(two):
    return solve(two)


@pytest.mark.parametrize("name", COSTS)
def test_the_cases_agree_at_their_costs(name):
    result = compare(case(name))
    assert result.verdict == "agree" and result.lower_bound < COSTS[name]
    assert [side.solution.cost for side in result.sides] == pytest.approx([COSTS[name]] * 2, rel=1e-9)
    assert [side.solution.stats["route"] for side in result.sides] == ["shared Gramian", "pair by pair"]


@pytest.mark.skipif(not CASES.exists(), reason="needs the reference cases")
def test_the_published_ring_has_its_printed_cost():
    """The notebook's conic solver gives seven digits."""
    problem = MixtureProblem(**json.loads((CASES / "published" / "ring-of-eight.json").read_text(encoding="utf-8")))
    assert solve(problem).cost == pytest.approx(1360.5804, rel=1e-7)


def test_without_entropy_one_step_costs_half_the_squared_mixture_wasserstein_distance():
    import ot.gmm

    p = case("random-0").replace(A=np.eye(2), B=np.eye(2), N=1, epsilon=0)
    ends = (np.array(X) for X in (p.mu0, p.muN, p.Sigma0, p.SigmaN, p.weights0, p.weightsN))
    assert solve(p).cost == pytest.approx(ot.gmm.gmm_ot_loss(*ends) / 2, rel=1e-10)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"epsilon": 0},
        {"Sigma0": [0, [1, 0]]},
        {"A": [[1.6, 1], [0, 1.1]], "B": [0, 1], "N": 80},
        {"Q": [1, 2], "R": [3, 1], "cross_weight": [[0.1, 0], [0.2, 0.3]], "drift": [1, 2], "reference": [3, -1]},
        {"outputs": [[1, 2]], "muN": [1, 2, 3, 4], "SigmaN": [1, 2, 3, 4]},
    ],
    ids=lambda keys: "-".join(keys),
)
def test_the_shared_formula_gives_every_pair_the_cost_that_the_sdp_does(keys):
    problem = case("random-0").replace(**keys)
    solution = solve(problem)
    assert solution.stats["route"] == "shared Gramian"
    assert solution.pair_costs == pytest.approx(solve(problem, "sdp").pair_costs, rel=1e-9)


def test_a_formula_that_is_off_on_the_plan_is_set_aside(two, best, monkeypatch):
    monkeypatch.setattr(solving, "pair_costs", lambda *given: best.pair_costs[::-1])
    solution = solve(two)
    assert solution.stats["route"] == "pair by pair" and solution.cost == pytest.approx(best.cost)


def test_a_formula_that_is_off_beside_the_plan_is_caught(two, best, monkeypatch):
    monkeypatch.setattr(solving, "pair_costs", lambda *given: best.pair_costs + 100 * np.diag([1, 0]))
    result = compare(two)
    assert result.verdict == "disagree" and "closed-form: the plan is not the best" in result.reason


def test_a_solver_that_is_wrong_on_a_pair_disagrees(two):
    def careless(pair):
        policy = solve(pair).policy
        return replace(policy, v=policy.v + 0.1 * (pair.mu0[0] > 0 > pair.muN[0]))

    result = compare(two, ["closed-form", careless])
    assert result.verdict == "disagree" and result.reason.startswith("pair 1→0: ")


def test_plans_that_tie_are_both_optimal():
    ends = {"mu0": [[-1, 0], [1, 0]], "muN": [[0, -1], [0, 1]], "weights0": [0.5, 0.5], "weightsN": [0.5, 0.5]}
    problem = MixtureProblem(np.eye(2), np.eye(2), 3, epsilon=0.1, Sigma0=0.1, SigmaN=0.2, **ends)
    assert compare(problem).verdict == "agree"
    for plan in (np.eye(2) / 2, np.eye(2)[::-1] / 2, np.full((2, 2), 0.25)):
        assert audit(problem, following(problem, plan)).verdict == "pass"


def test_audit_passes_the_optimum_and_names_each_fault(two, best):
    assert audit(two, best.policy).verdict == "pass"
    crossed = audit(two, following(two, [[0, 0.5], [0.3, 0.2]]))
    assert crossed.excess_cost == pytest.approx(0.3 * np.sum(best.pair_costs * [[-1, 1], [1, -1]]))
    assert (crossed.verdict, crossed.finding) == ("fail", "suboptimal")
    assert "the plan is not the best: moving a mass of 0.3 from 0→1, 1→0 to 0→0, 1→1" in crossed.reason

    lopsided = audit(two, following(two, [[0.5, 0], [0, 0.5]]))
    assert (lopsided.verdict, lopsided.finding) == ("fail", "misses")
    assert "wrong margins: it gives target 0 a mass of 0.5, where its weight is 0.3" in lopsided.reason

    laws = dict(best.policy.policies)
    laws[0, 1] = replace(laws[0, 1], v=laws[0, 1].v + np.array([[0.1], [0], [0]]))
    astray = audit(two, MixturePolicy(best.policy.plan, laws))
    assert astray.verdict == "fail" and astray.reason.startswith("pair 0→1: ") and "plan" not in astray.reason


@pytest.mark.parametrize(
    "keys",
    [
        {"muN": [1e5 - 3, 1e5 + 1]},
        {"A": np.eye(2), "B": [1, 0], "Q": [0, 1e10], "mu0": [[-2, 1], [2, 1]], "outputs": [[1, 0]]},
        {"R": 1e-12, "epsilon": 1e-13},
    ],
    ids=["long-way", "idle-state", "cheap-input"],
)
def test_a_cost_that_every_plan_pays_hides_no_wrong_plan(two, keys):
    problem = two.replace(**keys)
    assert compare(problem).verdict == "agree"
    assert "the plan is not the best" in audit(problem, following(problem, [[0, 0.5], [0.3, 0.2]])).reason


def test_a_pair_with_no_policy_is_left_out():
    problem = MixtureProblem(**TWO | SLOW | {"weightsN": [0.5, 0.5], "muN": [-3, 3]})
    result = compare(problem)
    assert result.verdict == "agree" and np.isinf(result.sides[1].solution.pair_costs[[0, 1], [1, 0]]).all()
    assert result.sides[0].solution.cost == pytest.approx(1 / 6)


def test_no_plan_is_infeasible_with_a_witness_that_cannot_be_forged():
    problem = MixtureProblem(**TWO | SLOW | {"muN": [-3, 3]})
    result = compare(problem)
    assert result.verdict == "infeasible" and "start 0, of weight 0.5, can reach only target 0" in result.reason
    assert steering.verify_witness(problem, result.witness)
    for forged in ({"pairs": ()}, {"targets": (), "demand": 0.0}, {"demand": 0.1}, {"starts": (0, 7)}):
        assert not steering.verify_witness(problem, replace(result.witness, **forged))
    assert not steering.verify_witness(problem.replace(muN=[-3, -1]), result.witness)
    with pytest.raises(steering.Infeasible):
        solve(problem)


def test_with_one_component_at_each_end_the_bound_is_the_cost(paper):
    solution = solve(MixtureProblem(**paper.given))
    assert [solution.cost, solution.lower_bound] == pytest.approx([solve(paper).cost] * 2, rel=1e-8)


@pytest.mark.parametrize(
    "keys", [{"terminal": "kl", "weight": 3}, {"measurement_matrix": 1, "measurement_noise": 0.01}]
)
def test_no_bound_is_claimed_where_moments_do_not_give_one(two, keys):
    result = compare(two.replace(**keys))
    assert result.verdict == "agree" and result.lower_bound is None


@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize("Sigma0", [[0.3, 0.2], 0])
def test_both_policies_have_the_predicted_laws_and_effort(two, markov, Sigma0):
    problem = two.replace(Sigma0=Sigma0, W=0.01)
    policy = solve(problem).policy
    x, u = steering.simulate(problem, policy, samples=20_000, markov=markov)
    target = stats.norm([-3, 1], np.sqrt([0.1, 0.4]))
    assert stats.kstest(x[:, -1, 0], lambda z: target.cdf(z[:, None]) @ [0.3, 0.7]).pvalue > 1e-3
    assert x[:, 2].var() == pytest.approx(evaluate(problem, policy).Sigma[2, 0, 0], rel=0.03)
    effort = np.square(u).sum(axis=(1, 2)) / 2
    assert effort.mean() == pytest.approx(audit(problem, policy).without_entropy, abs=4 * stats.sem(effort))


def test_only_the_markov_policy_forgets_where_it_came_from(two):
    """Given x_1, its next input owes nothing to x_0."""
    problem = two.replace(mu0=[0, 0], muN=[-1.5, 1.5], Sigma0=0.3)
    policy = solve(problem).policy
    for markov in (False, True):
        x, u = steering.simulate(problem, policy, samples=20_000, markov=markov)
        surprise = u[:, 1] - evaluate(problem, policy).mean_input(1, x[:, 1])
        assert (abs(np.corrcoef(surprise[:, 0], x[:, 0, 0])[0, 1]) < 0.03) == markov


def test_the_density_is_the_target_at_the_end_and_the_drift_moves_the_mean(two, best):
    measures, x = evaluate(two, best.policy), np.linspace(-9, 9, 2001)
    assert measures.density(3, x) == pytest.approx(
        stats.norm([-3, 1], np.sqrt([0.1, 0.4])).pdf(x[:, None]) @ [0.3, 0.7]
    )
    moved = np.trapezoid(measures.density(1, x) * measures.drift(1, x)[:, 0], x)
    assert moved == pytest.approx(measures.mu[2, 0] - measures.mu[1, 0])
    assert np.isfinite(measures.drift(1, 1e6)).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weights0": [1.5, -0.5]}, r"weights0\[1\] is -0.5"),
        ({"weightsN": [0.5, 0.4]}, "weightsN sums to 0.9"),
        ({"weightsN": [0.5, 0.49]}, "weightsN sums to 0.99"),
        (PLANE | {"mu0": np.eye(2), "Sigma0": [[1, 0.3], [0.3, 1]]}, "Sigma0 may be one matrix for all"),
        ({"constraints": [Constraint("keep-out", center=[9], radius=1, risk=0.1)]}, "takes no keep-out"),
        ({"weightsN": None}, "If it lists components, add weightsN"),
        (PLANE, "Give mu0 an entry of that shape for each component"),
        ({"weights0": [1, 1]}, "Divide it by its sum"),
        ({"mu0": [1, 2, 3]}, "mu0 has 3 entries along its first axis, but weights0 has 2"),
        ({"SigmaN": [0.1, -1]}, "Component 1 of SigmaN is not positive"),
        (
            {"weights0": np.full(101, 1 / 101), "weightsN": np.full(100, 0.01)},
            "10,100 pairs, above the limit of 10,000",
        ),
    ],
)
def test_bad_input_names_its_key(keys, message):
    with pytest.raises(InvalidProblem, match=message):
        MixtureProblem(**TWO | keys)


def test_typed_thirds_are_thirds_and_a_component_may_have_no_weight(two):
    with pytest.warns(steering.InputWarning, match="looks like rounding"):
        problem = two.replace(weightsN=[0.333, 0, 0.333, 0.333], muN=[-3, 0, 1, 2], SigmaN=0.1)
    assert solve(problem).policy.plan.sum(axis=0) == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3], abs=1e-15)
    assert pickle.loads(pickle.dumps(problem)).digest == problem.digest != two.digest


def test_a_zero_that_rounding_made_negative_is_zero(two, best):
    assert audit(two, MixturePolicy(best.policy.plan - 1e-17, best.policy.policies)).verdict == "pass"
    with pytest.raises(InvalidProblem, match="plan has the entry -1e-06"):
        MixturePolicy(best.policy.plan - 1e-6, best.policy.policies)


def test_an_outside_solver_has_its_largest_difference_over_the_pairs(two):
    methods = ["closed-form", "scs"]
    by_pair = [compare(two.pair(*pair), methods).sides[1].difference for pair in two.pairs()]
    assert compare(two, methods).sides[1].difference == pytest.approx(max(by_pair))


def test_a_policy_of_the_wrong_kind_or_shape_is_refused(two, best):
    with pytest.raises(InvalidProblem, match="no pair 2→0"):
        two.pair(2, 0)
    with pytest.raises(InvalidProblem, match="Expected a MixturePolicy, not a Policy"):
        audit(two, best.pairs[0, 0].policy)
    with pytest.raises(InvalidProblem, match=r"policies\[\(1, 0\)\] must be a Policy"):
        MixturePolicy(np.full((2, 2), 0.25), best.policy.policies)
    with pytest.raises(InvalidProblem, match=r"it must be \(2, 2\)"):
        evaluate(two, MixturePolicy([[1]], best.policy.policies))


@pytest.mark.parametrize(
    ("kind", "stored", "meant"),
    [
        ("full", [np.diag([1, 2]), np.diag([3, 4])], [[1, 2], [3, 4]]),
        ("diag", [[1, 2], [3, 4]], [[1, 2], [3, 4]]),
        ("tied", np.diag([1, 2]), [[1, 2], [1, 2]]),
        ("spherical", [1, 2], [[1, 1], [2, 2]]),
    ],
)
def test_every_covariance_type_of_scikit_learn_is_read(kind, stored, meant):
    fitted = SimpleNamespace(weights_=[0.4, 0.6], means_=np.eye(2), covariances_=np.array(stored), covariance_type=kind)
    problem = MixtureProblem.from_sklearn(target=fitted, A=np.eye(2), B=np.eye(2), N=2, epsilon=0.1, Sigma0=1)
    assert problem.shape == (1, 2) and (problem.SigmaN == [np.diag(one) for one in meant]).all()


def test_a_constraint_holds_for_each_pair(two):
    waypoint = Constraint("mean", steps=[1], value=[0.5])
    measures = evaluate(problem := two.replace(constraints=[waypoint]), solve(problem).policy)
    assert [one.mu[1, 0] for one in measures.pairs.values()] == pytest.approx([0.5] * len(measures.pairs))


@pytest.mark.parametrize(("far", "verdict"), [(8e4, "fail"), (8e6, "undecided"), (8e7, "undecided")])
def test_a_long_shared_trip_never_passes_the_worst_plan(far, verdict):
    """The groups cross, which costs 0.96 more at any distance."""
    ends = {"weights0": [0.5, 0.5], "mu0": [[0, 2], [0, -2]], "weightsN": [0.3, 0.7], "muN": [[far, 3], [far, -1]]}
    problem = MixtureProblem(A=np.eye(2), B=np.eye(2), N=5, epsilon=0.01, Sigma0=0.1, SigmaN=0.05, **ends)
    laws = {pair: solve(problem.pair(*pair)).policy for pair in ((0, 1), (1, 0), (1, 1))}
    assert audit(problem, MixturePolicy([[0, 0.5], [0.3, 0.2]], laws)).verdict == verdict
    result = compare(problem)
    assert (result.verdict == "agree") == (verdict == "fail")
    assert result.cost_bounds[0] <= result.sides[0].solution.cost <= result.cost_bounds[1]
