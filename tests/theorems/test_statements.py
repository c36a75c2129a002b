import inspect
import re
import sys
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

import closed_form
from sdp_steering import Constraint, Problem, instance, load
from sdp_steering.model.problem import PAPER_KEYS
from sdp_steering.solvers import methods
from sdp_steering.theorems import STATEMENTS
from sdp_steering.theorems._statement import Statement, check
from tests.helpers import ROOT, cases

BY_NAME = {statement.name: statement for statement in STATEMENTS}
SMALL = instance("gentle:0:1:n=2:m=1:N=6")

# The text of each claim, and an alteration of it: a sign, an index or a factor.
ALTERED = [
    ("Proposition 1", "inv(sweep.H) * epsilon", "inv(sweep.H) * epsilon / 2"),
    ("Proposition 1", "transitions(A)[:-1]", "transitions(A)[1:]"),
    ("Remark 1", "F / epsilon", "F * epsilon"),
    ("Proposition 2", "inv(P) + Pi", "inv(P) - Pi"),
    ("Remark 2", "*case.printed_policy,", "*case.printed_policy[:2], case.printed_policy[2] * 2,"),
    ("Proposition 3", "inv(P[k]) + inv(Q[k])", "inv(P[k]) - inv(Q[k])"),
    ("Proposition 3", "[True, False]", "[True, True]"),
    ("Theorem 1", "optimum, *policy", "optimum, -policy[0], *policy[1:]"),
    ("Remark 3", "logdet - h", "logdet + h"),
    ("Remark 4", "2 * index - 1", "2 * index - 2"),
    ("Remark 5", "controllability_gramian(A, B) * epsilon", "controllability_gramian(A, B) * epsilon * 2"),
    ("Corollary 1", "mu[:-1]", "mu[1:]"),
    ("Corollary 2", "*policy_with_means(case)", "*case.printed_policy"),
    ("Proposition 4", "P - regression", "P + regression"),
    ("Theorem 2", "end - free[-1]", "end - free[-2]"),
    ("Theorem 3", "epsilon**0.5", "epsilon"),
    ("Theorem 3", "logdet(given_start)) / 2", "logdet(given_start))"),
    ("Continuous time", "bridge(*system)", "bridge(-system.A, *system[1:])"),
]


@pytest.mark.parametrize(("name", "claim", "altered"), ALTERED)
def test_an_altered_claim_fails(name, claim, altered):
    module = sys.modules[BY_NAME[name].residual.__module__]
    source, namespace = inspect.getsource(module), {"__package__": module.__package__}
    assert source.count(claim) == 1
    exec(source.replace(claim, altered), namespace)
    assert check(BY_NAME[name], SMALL).status == "holds"
    assert check(namespace["residual"], SMALL).status == "fails"


def test_every_statement_is_altered_and_documented():
    assert {name for name, _, _ in ALTERED} == set(BY_NAME)
    assert all(f"| {name} |" in (ROOT / "docs" / "paper.md").read_text(encoding="utf-8") for name in BY_NAME)


def test_a_fault_in_the_library_fails_the_theorem(monkeypatch):
    real = closed_form.lyapunov_policy
    monkeypatch.setattr(closed_form, "lyapunov_policy", lambda A, B, Q, epsilon: real(A, B, Q, epsilon / 2))
    assert check(BY_NAME["Theorem 1"], SMALL.replace(N=7)).status == "fails"


def test_a_failure_of_float64_is_not_a_failure_of_the_theory(paper):
    outcome = check(BY_NAME["Theorem 1"], paper.replace(N=100))
    assert outcome.status == "holds" and outcome.bits > 53


def test_a_residual_that_changes_with_the_precision_is_undecided():
    drifting = Statement("drifting", lambda problem: closed_form.arithmetic.working_bits(problem.A), built_in=True)
    assert check(drifting, SMALL).status == "undecided"


@pytest.mark.parametrize(
    ("problem", "hypothesis"),
    [
        (SMALL.replace(Q=1), "no key but A, B, N, epsilon, terminal, weight and the two ends"),
        (instance("mixtures:0:0"), "a linear problem between two Gaussians"),
        (SMALL.replace(epsilon=0), "epsilon > 0"),
        (SMALL.replace(terminal="at-most"), "an exact target"),
        (SMALL.replace(N=2), "Gramians invertible around some k_r"),
        (instance("input-delay"), "A_k invertible"),
        (Problem(1, 1, 1, 2, 3, 1), "calF invertible"),
        (Problem(np.eye(2), np.eye(2), 1, [2, 5], [1, 9], 1), "calB invertible"),
    ],
)
def test_an_unmet_hypothesis_is_named(problem, hypothesis):
    outcome = check(BY_NAME["Theorem 1"], problem)
    assert (outcome.status, outcome.note) == ("hypotheses not met", hypothesis)


# Each key beyond the paper's, with what it needs beside it.
BEYOND = {
    "Q": {"Q": 1},
    "R": {"R": 2},
    "W": {"W": 1e-3},
    "terminal": {"terminal": "at-most"},
    "drift": {"drift": [1, 0]},
    "reference": {"reference": [1, 0], "Q": 1},
    "cross_weight": {"cross_weight": [[0.1], [0]], "Q": 1},
    "noise_matrix": {"noise_matrix": [[0.01], [0]]},
    "outputs": {"outputs": [[1, 1], [0, 1]]},
    "QN": {"QN": 1, "terminal": "free"},
    "weight": {"weight": 1, "terminal": "kl"},
    "measurement_matrix": {"measurement_matrix": np.eye(2), "measurement_noise": 1e-4},
    "measurement_noise": {"measurement_matrix": np.eye(2), "measurement_noise": 1e-4},
    "constraints": {"constraints": [Constraint("mean", steps=[3], value=[1, 1])]},
    "mean_Q": {"mean_Q": 1},
    "mean_R": {"mean_R": 2, "mean_Q": 1},
    "fuel_weight": {"fuel_weight": 1},
    "fuel_risk": {"fuel_weight": 1, "fuel_risk": 0.1},
}
OF_A_AND_B_ALONE = {"Remark 3", "Remark 4"}


@pytest.mark.parametrize("key", [key.name for key in fields(Problem) if key.name not in PAPER_KEYS])
def test_no_key_refutes_the_paper(key):
    """A key that is new to `Problem` needs no entry above: it is marked as given, and must exclude every statement."""
    problem = SMALL.replace(**BEYOND.get(key, {}))
    problem.given.setdefault(key, None)
    outcomes = {name: check(claim, problem).status for name, claim in BY_NAME.items()}
    assert set(outcomes.values()) == {"holds", "hypotheses not met"}
    if key not in ("terminal", "weight", "Q"):
        assert {name for name, status in outcomes.items() if status == "holds"} == OF_A_AND_B_ALONE


def test_a_key_of_the_future_is_excluded():
    problem = SMALL.replace()
    problem.given["discount"] = 0.9
    assert {name for name, claim in BY_NAME.items() if check(claim, problem).status == "holds"} == OF_A_AND_B_ALONE


def test_precisions_that_all_lose_a_weak_direction_refute_nothing():
    """Up to 1,024 bits the printed pseudo-inverse drops it, and each gives the same residual of 0.93."""
    outcome = check(BY_NAME["Proposition 4"], SMALL.replace(A=[[0.9, 1e-55], [0, 0.5]], B=[0, 1]))
    assert outcome.status == "holds" and outcome.bits > 1024


def test_a_reference_that_is_not_optimal_refutes_nothing(monkeypatch):
    real = methods.METHODS["sdp"]
    wrong = real._replace(run=lambda problem, **options: real.run(problem.replace(epsilon=2 * problem.epsilon)))
    monkeypatch.setitem(methods.METHODS, "sdp", wrong)
    assert check(BY_NAME["Theorem 1"], SMALL.replace()).status == "undecided"


def test_the_default_run_holds(cli):
    status, printed = cli("theorems")
    assert status == 0 and all(name in printed for name in BY_NAME)


@cases("solvable")
def test_no_reference_case_fails_a_statement(path):
    problem = load(path)
    assert {check(statement, problem).status for statement in STATEMENTS} <= {"holds", "hypotheses not met"}


LISTED = [
    (name, function)
    for name, code in re.findall(
        r"(?m)^\| (\w+ \w+) \| (`.*?`) \|", (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    )
    for function in re.findall(r"`(\w+)`", code)
    if name in BY_NAME
]


def broken(value):
    """The same result with every array and number 1% off."""
    if is_dataclass(value):
        return replace(value, **{key.name: broken(getattr(value, key.name)) for key in fields(value) if key.init})
    if isinstance(value, tuple):
        parts = [broken(part) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return value * 1.01 if isinstance(value, np.ndarray | float) else value


@pytest.mark.parametrize(("name", "function"), LISTED)
def test_a_statement_fails_when_a_function_listed_beside_it_is_broken(name, function, monkeypatch):
    assert check(BY_NAME[name], SMALL).status == "holds"
    real = getattr(closed_form, function)
    monkeypatch.setattr(closed_form, function, lambda *arguments, **keys: broken(real(*arguments, **keys)))
    assert check(BY_NAME[name], SMALL.replace()).status == "fails"
