"""Inputs on which an earlier release was wrong, slow or silent, each with its right result.

Costs are confirmed by a proof or by an equivalent problem.
"""

from pathlib import Path

import numpy as np
import pytest

from sdp_steering import InputWarning, Tolerances, audit, compare, instance, load, load_policy, prove, solve

FAULTS = Path(__file__).parent / "faults"


def agreed(problem):
    result = compare(problem, referee=True)
    assert result.verdict == "agree", result.reason
    return result.sides[0].solution.cost


def test_a_loose_bound_excuses_no_wrong_gain():
    problem = load(FAULTS / "loose-bound.json")
    result = audit(problem, load_policy(FAULTS / "loose-bound.policy.json", problem))
    assert result.verdict == "fail" and result.optimal_cost == pytest.approx(57.97998807, abs=1e-8)
    assert prove(problem).cost == pytest.approx([57.97998807] * 2, abs=1e-8)


@pytest.mark.parametrize("factor", [1, 1e4])
def test_a_large_mean_hides_no_wrong_covariance(factor):
    problem = load(FAULTS / "large-mean.json")
    problem, loose = problem.replace(mu0=problem.mu0 * factor), Tolerances(landing=1e-4)

    def wrong(problem):
        policy = solve(problem.replace(terminal="equal", SigmaN=problem.SigmaN / 2, mu0=problem.mu0 / factor)).policy
        return type(policy)(policy.K, policy.v * factor, policy.V)

    assert compare(problem, (wrong, wrong), tolerances=loose).verdict != "agree"
    assert audit(problem, wrong(problem), tolerances=loose).verdict != "pass"


def test_a_constant_state_is_no_miss():
    problem = load(FAULTS / "constant-state.json")
    assert audit(problem, load_policy(FAULTS / "constant-state.policy.json", problem)).verdict == "pass"
    assert agreed(problem) == pytest.approx(980.4719366, abs=1e-7)


def test_a_far_origin_changes_no_cost():
    problem = load(FAULTS / "far-origin.json")
    moved = problem.replace(mu0=problem.mu0 - problem.muN, muN=0)
    assert agreed(problem) == pytest.approx(48.94003005, abs=1e-7) == prove(moved).cost[0]


@pytest.mark.parametrize("name", ["large-mean", "large-mean-slack", "known-start-stall"])
def test_the_sides_agree(name):
    assert np.isfinite(agreed(load(FAULTS / f"{name}.json")))


@pytest.mark.parametrize("name", ["noise-2", "noise-4", "noise-orbit", "wide-target"])
def test_a_known_start_needs_no_high_precision(name):
    result = compare(load(FAULTS / f"known-start-{name}.json"))
    assert result.verdict == "agree" and result.sides[0].solution.stats["bits"] == 53


def test_a_float32_weight_is_accepted_with_a_note():
    with pytest.warns(InputWarning, match="float32"):
        problem = load(FAULTS / "float32-weight.json")
    assert agreed(problem) == pytest.approx(-1.274437, abs=1e-6)


def test_a_singular_R_gives_the_limit():
    problem = load(FAULTS / "singular-R.json")
    nearby = solve(problem.replace(R=problem.R + 1e-9 * np.eye(problem.m))).cost
    assert agreed(problem) == pytest.approx(0.5, abs=1e-10) == pytest.approx(nearby, abs=1e-6)


@pytest.mark.parametrize(("name", "unread"), [("unread-noise", "Dd"), ("struct-and-loose-Q", "Q")])
def test_what_a_workspace_leaves_unread_is_named(cli, name, unread):
    with pytest.warns(InputWarning):
        load(FAULTS / f"{name}.mat")
    for command in ("check", "solve"):
        status, printed = cli(command, FAULTS / f"{name}.mat")
        assert status == 0 and all(f": {variable} " in printed for variable in unread)


def test_an_object_in_a_workspace_is_skipped():
    assert np.isfinite(agreed(load(FAULTS / "workspace-with-object.mat")))


@pytest.mark.parametrize("name", ["4:n=3:m=1:N=6", "76:n=2:m=1:N=4", "140:n=2:m=1:N=4"])
def test_a_deterministic_optimum_that_needs_high_precision_gets_no_stand_in(name):
    result = compare(instance(f"lopsided-weights:2026:{name}"))
    assert result.verdict == "agree" and not any(side.solution.policy.V.any() for side in result.sides)
