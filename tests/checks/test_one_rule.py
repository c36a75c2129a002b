"""Bugs inside our own solvers are convicted, and whole kinds of easy problems are decided."""

import numpy as np
import pytest

from experiments import bugs, standings
from sdp_steering import Constraint, Policy, Problem, Tolerances, compare, evaluate, instance, solve


@pytest.mark.parametrize("family", ["at-most", "walls", "fuel"])
def test_a_bug_in_either_solver_is_convicted_by_name(family):
    control, *planted = bugs.trial(f"{family}:2026:1:n=2:N=5")
    assert control[1:] == ("no bug", "", "agree")
    outcomes = [outcome for *_, outcome in planted]
    assert outcomes.count("convicted by name") >= 6 and set(outcomes) <= {"convicted by name", "undecided"}


@pytest.mark.parametrize("name", ["free-input:2026:70", "far-walls:2026:171", "thrust:0:0", "joint:2026:1"])
def test_a_policy_has_the_same_standing_whoever_brings_it(name):
    found = standings.trial(name)
    assert len(found) == 2 and all(len(set(words)) == 1 for _, _, *words in found)


@pytest.mark.parametrize("tolerances", [Tolerances(), Tolerances(1e-4, 1e-2, 1e-4, 1e-4)])
def test_the_optimum_without_a_wall_bounds_nothing_and_discredits_no_one(tolerances):
    """With no multiplier on the wall it is stationary, and cheaper than any feasible policy."""
    free = Problem([[1, 0.5], [0, 1]], [0.125, 0.5], 4, 0.01, 0.05, 0.02, mu0=[-3, 0], terminal="at-most")
    walled, reckless = free.replace(constraints=Constraint("chance", a=[0, 1], b=2.3, risk=0.05)), solve(free)
    result = compare(walled, ["closed-form", lambda _: reckless.policy], tolerances=tolerances)
    assert [side.standing for side in result.sides] == ["optimal", "wrong"] and result.cost_bounds[0] > reckless.cost


@pytest.mark.parametrize("name", ["walls:2026:55", "constrained:2026:89", "limits:2026:260", "limits:2026:305"])
def test_looser_tolerances_decide_what_float64_cannot(name):
    assert compare(instance(name), tolerances=Tolerances(1e-4, 1e-2, 1e-4, 1e-4)).verdict == "agree"


def test_fuel_that_is_too_dear_leaves_the_state_alone():
    A, keys = np.array([[1, 0.1], [0, 1]]), {"W": 1e-4, "terminal": "free", "QN": 10, "fuel_weight": 1}
    result, Sigma = compare(Problem(A, [0.005, 0.1], 10, 0.01, epsilon=0, **keys)), 0.01 * np.eye(2)
    for _ in range(10):
        Sigma = A @ Sigma @ A.T + 1e-4 * np.eye(2)
    assert result.verdict == "agree" and result.cost_bounds == pytest.approx([5 * np.trace(Sigma)] * 2, rel=1e-9)
    assert max(np.abs(side.solution.policy.K).max() for side in result.sides) < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_transport_from_too_few_samples_costs_half_the_squared_bures_distance(seed):
    rng = np.random.default_rng(seed)
    start, target = (np.cov(rng.normal(size=(samples, 4)).T) for samples in (3, 100))
    values, axes = np.linalg.eigh(start)
    root = axes[:, 2:] * np.sqrt(values[2:])
    cost = np.trace(start + target) / 2 - np.sqrt(np.linalg.eigvalsh(root.T @ target @ root)).sum()
    result = compare(Problem(np.eye(4), np.eye(4), 1, start, target, epsilon=0))
    assert result.verdict == "agree" and result.cost_bounds == pytest.approx((cost, cost), rel=1e-7)


def test_a_soft_target_is_priced_exactly_where_the_loop_amplifies_rounding():
    """x⁺ = 2⁴⁰x + u, twice. From x = 1 the first input leaves 2⁻²⁰, which float64 loses beside 2⁴⁰."""
    problem = Problem(2.0**40, 1, 2, 0, epsilon=0, mu0=1, R=1e-60, drift=[[2.0**-20], [0]], terminal="free", QN=2)
    assert evaluate(problem, Policy(0, [-(2.0**40), 0])).cost == pytest.approx(2.0**40, rel=1e-12)


@pytest.mark.parametrize("angle", [0.3, 0.7, 1.1])
def test_an_output_that_only_rounding_moves_does_not_keep_the_others_from_their_target(angle):
    # x⁺ = 0.9x + 0.3 + u, with the constant as a second state, in turned axes.
    T = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) * [[1e-5], [1e-7]]
    back, start = np.linalg.inv(T), np.diag([1.0, 0])
    plain = Problem([[0.9, 0.3], [0, 1]], [1, 0], 7, start, start / 2, 0.1, mu0=[0, 1], muN=[0, 1])
    keys = {"A": T @ plain.A[0] @ back, "B": T @ plain.B[0], "Sigma0": T @ start @ T.T, "mu0": T @ plain.mu0}
    result = compare(plain.replace(**keys, outputs=back))
    assert result.verdict == "agree" and result.cost_bounds[1] == pytest.approx(solve(plain).cost, rel=1e-9)
