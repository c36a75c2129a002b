"""A seeded slice of the study of neutral edits."""

from dataclasses import replace

import numpy as np
import pytest

from experiments import neutral_edits
from experiments.edits import EDITS
from sdp_steering import Policy, Problem, audit, compare, instance, solve

FAMILIES = ("generic", "no-entropy", "wider", "constrained", "deterministic", "zero-means", "ball", "joint")


@pytest.mark.parametrize("family", FAMILIES)
def test_no_edit_changes_a_verdict(family):
    trials = neutral_edits.trials(neutral_edits.FEASIBLE.index(family), seed=1, count=3)
    assert len(trials) == 3
    for trial in trials:
        assert not trial.false and trial.verdicts[:3] == ("agree", "pass", "fail"), trial


@pytest.mark.parametrize("edit", EDITS)
def test_each_edit_keeps_the_optimum_optimal(edit):
    wall = {"kind": "chance", "a": [0, 1], "b": 5.5, "risk": 0.05}
    keys = {"measurement_matrix": [[1, 0]], "measurement_noise": 1e-3, "constraints": wall}
    problem = instance("double-integrator").replace(N=12, SigmaN=0.2, terminal="at-most", **keys)
    best = solve(problem)
    assert best.constraints[0].binds
    edited, restated = EDITS[edit](problem, best.policy, np.random.default_rng(0))
    assert audit(edited, restated(best.policy)).verdict == "pass"


def test_the_study_reports_a_false_verdict(monkeypatch):
    def faulty(problem, *methods):
        result = compare(problem, *methods)
        return replace(result, verdict="infeasible") if methods else result

    monkeypatch.setattr(neutral_edits, "compare", faulty)
    (trial,) = neutral_edits.trials(0, seed=1, count=1)
    assert trial.false


@pytest.mark.parametrize("waypoint", [False, True])
def test_huge_means_hide_no_wrong_gain_beside_a_constraint(waypoint):
    """The last gain is −1/2, whatever the means do. The waypoint binds, and the wall does not."""
    limit = {"kind": "mean", "value": [3e8]} if waypoint else {"kind": "chance", "a": [1], "b": 1e11, "risk": 0.05}
    problem = Problem(1, 1, 2, 1, epsilon=0, mu0=1e9, terminal="free", QN=1, constraints=limit)
    best = solve(problem).policy
    assert best.K[1, 0, 0] == pytest.approx(-0.5)
    change = np.array([0, 1e-3])
    middle = 1e9 + best.K[0, 0, 0] * 1e9 + best.v[0, 0]
    wrong = Policy(best.K + change[:, None, None], best.v - change[:, None] * middle)
    assert [audit(problem, policy).verdict for policy in (best, wrong)] == ["pass", "fail"]


@pytest.mark.parametrize(
    ("family", "number", "edit", "cause"),
    [
        ("mixed-units", 18, "axes", "rounding to float64 explains"),
        ("combined", 4, "axes", "rounding to float64 explains"),
        ("lopsided", 19, "of the cost", "last bits of the data"),
    ],
)
def test_an_optimum_that_the_rounding_of_an_edit_moves_is_not_failed(family, number, edit, cause):
    index = number * len(neutral_edits.FEASIBLE) + neutral_edits.FEASIBLE.index(family)
    problem, best, wrong = next(case[2:] for case in neutral_edits.cases(index) if edit in case[1])
    result = audit(problem, best)
    assert result.verdict == "pass" or (result.verdict == "undecided" and cause in result.reason)
    assert audit(problem, wrong).verdict != "pass"


@pytest.mark.parametrize("index", range(3))
def test_edits_of_multiplicative_noise_give_no_false_verdict(index):
    found = neutral_edits.trials(neutral_edits.DRAWS + index, count=4)
    assert len(found) == 4 and not any(trial.false or "refused" in trial.verdicts for trial in found)
