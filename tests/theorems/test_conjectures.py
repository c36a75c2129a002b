"""A user's own claims: what each relation means, what counts as a counterexample, and the run around them."""

import json
import time
from pathlib import Path

import numpy as np
import pytest

from experiments import conjectures as study
from sdp_steering import HypothesisNotMet, InvalidProblem, Problem, instance, load, solve
from sdp_steering.theorems import at_most, check_claim, equal, psd_at_most
from sdp_steering.theorems._search import counterexample, shrink
from sdp_steering.theorems._statement import Statement, check

SMALL = instance("gentle:0:1:n=2:m=1:N=6")
# Modes that grow by 1e18 and by 1 over the horizon, in axes that mix them.
STEEP = Problem([[1.5, 0.5], [0.5, 1.5]], [1, 0.3], 60, 1, 1, 1)


def outcome(claim, problem=SMALL):
    return check(Statement("mine", claim), problem)


@pytest.mark.parametrize(
    ("relation", "margin"),
    [
        (equal(3, 4), 1 / 4),
        (equal(3e-30, 4e-30), 1 / 4),
        (equal([[1, -5], [0, 2]], 0), 5),
        (at_most(3, 4), -1 / 4),
        (at_most([1, 5], [10, 4]), 1 / 10),
        (at_most(np.ones((3, 2)), [2, 4]), -1 / 4),
        (psd_at_most([[0, 2], [2, 0]], [[1, 4], [4, 1]]), 1 / 4),  # although it is less entry by entry
        (psd_at_most([[1, 1], [1, 1]], 1), 1),
        (psd_at_most(0, np.array([np.eye(2), np.diag([1, -3])])), 3),
        (psd_at_most(1, 2), -1 / 2),
    ],
)
def test_a_margin_is_the_violation_relative_to_the_larger_side(relation, margin):
    assert relation.margin == pytest.approx(margin)


@pytest.mark.parametrize(
    ("value", "status"),
    [
        (True, "holds"),
        (np.array([True, False]), "fails"),
        (1e-9, "holds"),
        (np.eye(2), "fails"),
        (equal(1, 1.001), "fails"),
        (equal(1, 1.001, tolerance=0.01), "holds"),
        (equal(1, 1 + 1e-9, tolerance=0), "fails"),
        (np.nan, "undecided"),
        (None, "undecided"),
        ((1.0, 1.0), "undecided"),
    ],
)
def test_what_a_claim_returns_means_what_it_says(value, status):
    assert outcome(lambda _: value).status == status


def test_a_slip_in_stating_a_claim_is_named():
    assert "at_most" in outcome(lambda _: -1.0).note and not outcome(lambda _: 1.0).note
    crossed = outcome(lambda p: equal(p.mu0, p.mu0[:, None]))
    assert crossed.status == "undecided" and "shapes (2,) and (2, 1)" in crossed.note


def test_a_claim_is_skipped_where_it_says_nothing():
    def refuses(_):
        raise HypothesisNotMet("never")

    assert outcome(refuses).status == outcome(lambda p: solve(p.replace(W=1e3))).status == "hypotheses not met"


def as_residual(problem):
    """The Gramian's term is lost beside the true one, so this residual is wrong and yet steady in float64."""
    d, added = np.ones(problem.n), study.cost_of_moving(problem)
    return abs(added - d @ np.linalg.solve(study.gramian(problem.replace(name="again")), d) / 2) / (1 + added)


def test_a_claim_whose_own_arithmetic_fails_holds_in_more_bits():
    problem = instance("unstable:0:0")
    assert as_residual(problem) > 1e-3
    assert (found := outcome(as_residual, problem)).status == "holds" and found.bits > 53
    assert (found := outcome(study.moving_costs_twice_the_gramian_s_form, problem)).status == "fails"
    assert found.bits > 53 and found.margin == pytest.approx(0.5)


@pytest.mark.parametrize("function", ["inv", "det", "slogdet", "cholesky"])
def test_numpy_s_factorizations_run_in_more_bits(function):
    def claim(problem):
        G, of = study.gramian(problem), getattr(np.linalg, function)
        determinant = G[0, 0] * G[1, 1] - G[0, 1] ** 2
        if function == "slogdet":
            return equal(of(G)[0] * of(G)[1], np.log(determinant))
        if function == "cholesky":
            return equal(of(G)[1, 1] ** 2, determinant / G[0, 0])
        X = of(np.linalg.matrix_power(problem.A[0], problem.N))
        return equal(X if function == "det" else 1 / (X[0, 0] * X[1, 1] - X[0, 1] * X[1, 0]), 2.0**problem.N)

    assert (found := outcome(claim, STEEP)).status == "holds" and found.bits > 53


def test_float64_refutes_nothing_on_a_steep_plant():
    problem = STEEP.replace(A=[[1.6, 0.5], [0.5, 1.3]])
    assert study.moving_costs_the_least_norm_input(problem).margin > 0.5
    assert outcome(study.moving_costs_the_least_norm_input, problem).status == "undecided"


@pytest.mark.parametrize("distance", [1, 1e3, 1e7])
def test_a_difference_of_costs_with_no_digits_left_refutes_nothing(distance):
    """Far from the origin the two costs are the same float, so the slope is a steady 0."""

    def envelope(problem):
        epsilon = float(problem.epsilon)
        above, below = (solve(problem.replace(epsilon=epsilon * (1 + h))) for h in (1e-11, -1e-11))
        entropy = np.linalg.slogdet(2 * np.pi * np.e * above.policy.V)[1].sum() / 2
        return abs((above.cost - below.cost) / (2e-11 * epsilon) + entropy) / (1 + abs(entropy))

    found = outcome(envelope, SMALL.replace(mu0=[distance, 0]))
    assert (found.status, found.bits) == ("undecided", 53) and "rounding" in found.note


def test_an_exact_hypothesis_does_not_shield_a_false_claim():
    def claim(problem):
        if problem.epsilon != 1:
            raise HypothesisNotMet("epsilon = 1")
        return study.the_gains_ignore_epsilon(problem)

    assert outcome(claim, SMALL.replace(epsilon=1)).status == "fails"


def test_shrinking_keeps_what_the_failure_needs():
    small = shrink(instance("planted-extended:0:1:n=5:m=3"), lambda p: p.n >= 2 and p.N >= 3 and p.W.any())
    assert (small.n, small.m, small.N, small.epsilon) == (2, 1, 3, 1)
    assert not small.Q.any() and (small.A[0] == np.eye(2)).all()


def test_the_search_climbs_to_what_no_single_step_reaches():
    claim = Statement("mine", lambda problem: at_most(np.log(np.trace(problem.SigmaN)), 15))
    assert check(claim, SMALL).status == "holds" and counterexample(claim, 0, 0, [SMALL]) is None
    small = counterexample(claim, 200, np.inf, [SMALL])
    assert (small.n, small.N) == (1, 1) and small.SigmaN.item() > np.exp(15)


@pytest.mark.parametrize("claim", study.TRUE, ids=lambda claim: claim.__name__)
def test_no_true_claim_of_the_study_is_refuted(claim):
    statuses = [outcome(claim, instance(f"{family}:0:0:n=3:m=2")).status for family in study.FAMILIES]
    assert statuses[0] == "holds" and "fails" not in statuses


@pytest.mark.parametrize("claim", study.FALSE, ids=lambda claim: claim.__name__)
def test_each_false_claim_of_the_study_is_refuted(claim):
    assert counterexample(Statement("mine", claim), 200, 0, [SMALL.replace(N=3)])


def test_from_python_a_hang_costs_one_instance_and_is_counted():
    def claim(problem):
        time.sleep(600 * (problem.N == 7))
        if problem.N == 8:
            raise HypothesisNotMet("short")
        return at_most(problem.N, 12)

    found = check_claim(claim, [SMALL.replace(N=N) for N in (6, 8, 7)], search=0, jobs=1, time_limit=4)
    assert [x.status for _, x in found.outcomes] == ["holds", "hypotheses not met", "undecided"]
    assert found.outcomes[0][1].margin == -0.5 and "time limit" in found.outcomes[2][1].note
    assert found.verdict == "undecided" and not found


@pytest.mark.parametrize("keys", [{"claim": 3}, {"tolerance": -1}, {"search": np.nan}, {"targets": "gentel"}])
def test_bad_arguments_are_refused(keys):
    with pytest.raises(InvalidProblem):
        check_claim(**{"claim": bool, "targets": "gentle"} | keys)


CLAIMS = """
from sdp_steering import HypothesisNotMet
def nearly(problem): return 1e-4
def never(problem): raise HypothesisNotMet("a unicorn")
def typo(problem):
    return problem.Sigma
def short(problem): return problem.N < 3
"""


@pytest.mark.parametrize(
    ("claim", "status", "words"),
    [
        ("nearly", 0, "1e-04"),
        ("never", 3, "tested on no instance"),
        ("typo", 3, "own.py, line 6"),
        ("short", 1, "N = 3"),
    ],
)
def test_a_run_says_what_it_tested_and_keeps_each_margin(cli, claim, status, words):
    Path("own.py").write_text(CLAIMS, encoding="utf-8")
    options = "--count", 2, "--search", 0, "--jobs", 1, "--tolerance", 1e-3, "--out", "kept"
    found, printed = cli("theorems", "gentle:n=2:N=5", "--conjecture", f"own:{claim}", *options)
    assert found == status and words in printed
    [record] = json.loads(Path("kept/margins.json").read_text(encoding="utf-8"))["claims"]
    margin = {"nearly": 1e-4, "short": 1}.get(claim)
    assert [(row["instance"], row.get("margin")) for row in record["instances"]] == [
        (f"gentle:0:{index}:n=2:N=5", margin) for index in range(2)
    ]
    assert [load(path).N for path in Path("kept").glob("counterexample-*")] == [3] * (status == 1)
