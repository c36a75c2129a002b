"""A seeded slice of the study of neutral edits."""

from dataclasses import replace

import numpy as np
import pytest

from experiments import neutral_edits
from experiments.edits import EDITS
from sdp_steering import audit, compare, instance, solve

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


def test_a_slack_wall_does_not_let_huge_means_hide_a_wrong_gain():
    index = 5 * len(neutral_edits.FEASIBLE) + neutral_edits.FEASIBLE.index("large-mean")
    problem, best, wrong = next(case[2:] for case in neutral_edits.cases(index) if "wall" in case[1])
    assert [audit(problem, policy).verdict for policy in (best, wrong)] == ["pass", "fail"]
