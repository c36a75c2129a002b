"""A seeded slice of the study that tries to get wrong policies past the judge."""

import numpy as np
import pytest

from experiments import fooling, misreadings
from sdp_steering import Policy, Problem, audit, solve


def test_no_verdict_is_false():
    results = [result for index in range(15) for result in fooling.trial(index, seed=5)]
    assert not [result for result in results if fooling.is_false(*result[1:])]
    optima = [verdicts for _, given, verdicts in results if given == "the optimum"]
    assert len(results) - len(optima) >= 15 and optima.count(["agree", "agree", "pass"]) >= 10


def test_the_study_sees_a_judge_that_is_fooled(monkeypatch):
    monkeypatch.setattr("sdp_steering.judge.evidence.doubt", lambda *_, **__: None)
    assert any(fooling.is_false(*result[1:]) for index in range(5) for result in fooling.trial(index, seed=5))


@pytest.mark.parametrize("bound", [1e4, 1e14, 1e20, [1e24, 1e4]])
@pytest.mark.parametrize("epsilon", [0, 0.1])
def test_a_huge_bound_for_no_limit_excuses_nothing(bound, epsilon):
    problem = Problem([[1, 0.1], [0, 1]], [0, 0.1], 20, 1, bound, epsilon, Q=1, terminal="at-most")
    best = solve(problem.replace(SigmaN=1e4)).policy
    assert audit(problem, best).verdict == "pass"
    for K in (best.K * (1 + 1e-5), np.zeros_like(best.K)):
        assert audit(problem, Policy(K, best.v, best.V)).verdict == "fail"


@pytest.mark.parametrize("index", [6484, 8264], ids=["noise beside gains of 1e-9", "an offset of 1e12"])
def test_the_hardest_trials_of_the_study(index):
    results = fooling.trial(index, plants=1)
    assert len(results) == 2 and not any(fooling.is_false(*result[1:]) for result in results)


def test_no_verdict_is_false_with_constraints_sensors_or_soft_targets():
    results = [result for index in range(len(misreadings.FAMILIES)) for result in misreadings.trial(index, 5, 1)]
    assert not [result for result in results if fooling.is_false(*result[1:])]
    optima = [verdicts for _, given, verdicts in results if given == "the optimum"]
    assert len(results) - len(optima) >= 10 and optima.count(["agree", "agree", "pass"]) >= 12


def test_that_study_sees_a_judge_that_is_fooled(monkeypatch):
    monkeypatch.setattr("sdp_steering.judge.evidence.doubt", lambda *_, **__: None)
    assert any(fooling.is_false(*result[1:]) for result in misreadings.trial(misreadings.FAMILIES.index("kl"), 5))
