"""The key multiplicative_noise: its forms, what it refuses, and its files."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from sdp_steering import (
    Constraint,
    InvalidProblem,
    MixtureProblem,
    NonlinearProblem,
    Policy,
    Problem,
    box,
    evaluate,
    instance,
    load,
    save,
)
from sdp_steering.catalog.families.known import moments_of

A, B, N = np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]]), 5
PLAIN = Problem(A, B, N, 1, 2, 0.1, mu0=[1, 0], terminal="at-most")
TERMS = [{"B": 0.1 * B}, {"A": [[0, 0], [0, 0.2]], "B": [0, 0.3]}]
NOISY = PLAIN.replace(multiplicative_noise=TERMS)
WALL = Constraint("chance", a=[1, 0], b=9, risk=0.1)
CASES = Path(__file__).resolve().parents[3] / "shared/cases/multiplicative"


def test_the_gains_hold_each_term_with_zeros_for_what_is_missing():
    assert NOISY.noise_gains.shape == (N, 2, 2, 3)
    assert NOISY.noise_gains[3].tolist() == [[[0, 0, 0.0125], [0, 0, 0.05]], [[0, 0, 0], [0, 0.2, 0.3]]]
    assert [list(term) for term in NOISY.multiplicative_noise] == [["B"], ["A", "B"]]
    for copy in (pickle.loads(pickle.dumps(NOISY)), PLAIN.replace(multiplicative_noise=NOISY.multiplicative_noise)):
        assert copy.digest == NOISY.digest != PLAIN.digest
    assert PLAIN.replace(multiplicative_noise=TERMS[0]).digest == PLAIN.replace(multiplicative_noise=TERMS[:1]).digest
    assert NOISY.digest != PLAIN.replace(multiplicative_noise=TERMS[:1]).digest
    with pytest.raises(TypeError):
        NOISY.multiplicative_noise[0]["B"] = B
    with pytest.raises(ValueError, match="read-only"):
        NOISY.multiplicative_noise[0]["B"][0] = 1


@pytest.mark.parametrize("terms", [None, [], [{"A": 0}], [{"B": 0 * B}, {"A": 0 * A}]])
def test_terms_that_are_all_zero_leave_the_problem_as_it_was(terms):
    problem = PLAIN.replace(multiplicative_noise=terms)
    assert problem.noise_gains is None and problem.digest == PLAIN.digest
    assert problem.replace(fuel_weight=1).given.keys() == {*PLAIN.given, "fuel_weight"}


def test_a_tail_keeps_the_later_steps_of_each_term():
    problem = PLAIN.replace(multiplicative_noise=[{"A": 0.1 * A, "B": np.arange(N)[:, None, None] * B}])
    for k in range(N):
        assert np.array_equal(problem.tail(k).noise_gains, problem.noise_gains[k:])
    assert NOISY.replace(N=9).noise_gains.shape == (9, 2, 2, 3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (0.05, "multiplicative_noise is 0.05; each term must be a table"),
        ([B], r"multiplicative_noise\[0\] is a list; each term must be a table"),
        ([{}], r"\[0\]: It is empty"),
        ([{"B": B}, {"B": 0.05}], r"\[1\]: B is one number.*times 0.05"),
        ([{"A": [1, 2]}], r"\[0\]: A has shape \(2,\); it must be \(2, 2\), or \(5, 2, 2\)"),
        ([{"B": np.ones((N + 1, 2, 1)).cumsum(0)}], "It has 6 for 5 steps"),
        ([{"B": [np.nan, 0]}], "must be finite"),
        ([{"B": B, "variance": 2}], "multiply A and B by its square root"),
        ([{"b": B}], "Did you mean B"),
    ],
)
def test_a_bad_term_is_named_with_its_fix(terms, message):
    with pytest.raises(InvalidProblem, match=message):
        PLAIN.replace(multiplicative_noise=terms)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"measurement_matrix": [1, 0], "measurement_noise": 1}, "measurement_matrix"),
        ({"terminal": "kl", "weight": 1}, 'terminal = "kl"'),
        ({"terminal": "wasserstein", "weight": 1}, 'terminal = "wasserstein"'),
        ({"terminal": "equal", "constraints": [WALL]}, "constraints under"),
        ({"terminal": "equal", "mean_R": 2}, "mean_R under"),
        ({"terminal": "equal", "mean_Q": 2}, "mean_Q under"),
        ({"fuel_weight": 1}, "fuel_weight"),
        ({"constraints": box([-9, -9], [9, 9], 0.1, joint=True)}, "a joint constraint"),
        ({"constraints": Constraint("keep-out", center=[5, 5], radius=1, risk=0.1)}, "a keep-out constraint"),
    ],
)
def test_what_is_out_of_scope_is_refused_by_name(keys, name):
    PLAIN.replace(**keys)
    with pytest.raises(InvalidProblem, match=f"multiplicative_noise does not combine with {name}"):
        NOISY.replace(**keys)


def test_the_other_classes_and_policies_on_the_history_are_refused():
    with pytest.raises(InvalidProblem, match="does not combine with a mixture"):
        MixtureProblem(**NOISY.given | {"weights0": [0.5, 0.5], "mu0": [[0, 0], [1, 1]], "Sigma0": [np.eye(2)] * 2})
    keys = {key: value for key, value in NOISY.given.items() if key not in "AB"}
    with pytest.raises(InvalidProblem, match="does not combine with nonlinear dynamics"):
        NonlinearProblem(lambda x, u, k: A @ x + B @ u, 1, **keys)
    with pytest.raises(InvalidProblem, match="does not combine with a policy on the history"):
        Policy.from_history(NOISY, np.zeros((N, 2 * N)), np.zeros(N))
    with pytest.raises(InvalidProblem, match="does not combine with a policy on the history"):
        evaluate(NOISY, Policy.from_history(PLAIN, np.zeros((N, 2 * N)), np.zeros(N)))


def test_only_a_gaussian_risk_is_noted_as_an_approximation():
    walled = NOISY.replace(constraints=[WALL])
    assert len(walled.notes) == 1 and "approximation" in walled.notes[0]
    assert walled.replace(epsilon=1).notes == walled.tail(1).notes == walled.notes
    for caution in ({"risk": 0.1, "distribution": "any"}, {"sigmas": 3}):
        assert not walled.replace(constraints=[Constraint("chance", a=[1, 0], b=9, **caution)]).notes
    assert not walled.replace(multiplicative_noise=None).notes and not walled.tail(N - 1).notes


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "npz", "mat"])
@pytest.mark.parametrize("axis", ["first", "last"])
@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2, 2), (2, 2, 1), (3, 1, 1), (3, 1, 2), (4, 3, 2)])
def test_every_format_holds_the_terms(tmp_path, suffix, axis, sizes):
    (N, n, m), rng = sizes, np.random.default_rng(0)
    terms = [{"A": rng.normal(size=(N, n, n))}, {"A": np.eye(n), "B": rng.normal(size=(N, n, m))}, {"B": np.eye(n, m)}]
    for chosen in (terms, terms[1:2], terms[2:]):
        problem = Problem(np.eye(n), np.eye(n, m), N, 1, 1, 0, multiplicative_noise=chosen)
        save(problem, path := tmp_path / f"problem.{suffix}", time_axis=axis)
        assert load(path).digest == problem.digest


_TOML = 'A = "[1 0.5; 0 1]"\nB = [0.125, 0.5]\nN = 5\nSigma0 = 1\nSigmaN = 2\nmu0 = [1, 0]\nterminal = "at-most"\n'
_TOML_TERMS = (
    '[[multiplicative_noise]]\nB = "0.1*[0.125; 0.5]"\n[[multiplicative_noise]]\nA = "diag([0 0.2])"\nB = [0, 0.3]\n'
)
_YAML_TERMS = "Multiplicative-Noise:\n  - B: [0.0125; 5e-2]\n  - A: [0 0; 0 0.2]\n    B: [0, .3]\n"


def test_terms_are_read_as_people_type_and_save_them(tmp_path):
    (tmp_path / "typed.toml").write_text(_TOML + "epsilon = 0.1\n" + _TOML_TERMS)
    (tmp_path / "typed.yaml").write_text(_TOML.replace(" =", ":") + _YAML_TERMS + "epsilon: 0.1\n")
    structs = np.array([(np.zeros((0, 0)), 0.1 * B), (np.diag([0, 0.2]), [0, 0.3])], [("A", object), ("B", object)])
    savemat(tmp_path / "struct-array.mat", PLAIN.given | {"multiplicative_noise": structs})
    savemat(tmp_path / "cells.mat", {"problem": PLAIN.given | {"multiplicative_noise": np.array(TERMS)}})
    np.savez(tmp_path / "text.npz", **PLAIN.given, multiplicative_noise=json.dumps(TERMS, default=np.ndarray.tolist))
    assert {path.name: load(path).digest for path in tmp_path.iterdir()} == {
        path.name: NOISY.digest for path in tmp_path.iterdir()
    }


def test_slips_in_a_file_are_named(tmp_path):
    (path := tmp_path / "late.toml").write_text(_TOML + _TOML_TERMS + "epsilon = 0.1\n")
    with pytest.raises(InvalidProblem, match=r"epsilon is a key of the problem.*above the first \[\[multiplicative"):
        load(path)
    savemat(
        path := tmp_path / "cube.mat",
        PLAIN.replace(N=2).given | {"multiplicative_noise": {"A": np.arange(8.0).reshape(2, 2, 2)}},
    )
    with pytest.raises(InvalidProblem, match=r"multiplicative_noise: A has shape \(2, 2, 2\), which is ambiguous"):
        load(path)
    np.savez(path := tmp_path / "pickled.npz", **NOISY.given)
    with pytest.raises(InvalidProblem, match="Save it as JSON text"):
        load(path)
    save(NOISY, path := tmp_path / "new.json")
    assert json.loads(path.read_text(encoding="utf-8"))["format"] == 4  # so that an older release says to upgrade


@pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are absent")
def test_the_shared_cases_load():
    assert all(load(path).noise_gains.any() for path in CASES.glob("*.json"))


def test_the_family_has_every_target_and_constraint_that_is_taken():
    problems = [instance(f"multiplicative:0:{index}") for index in range(40)]
    terms = [term for problem in problems for term in problem.multiplicative_noise]
    assert {problem.terminal for problem in problems} == {"equal", "at-most", "free"}
    assert {one.kind for problem in problems for one in problem.constraints} == {"mean", "covariance", "chance", "norm"}
    assert {"".join(term) for term in terms} == {"A", "B", "AB"}
    assert {X.ndim for term in terms for X in term.values()} == {2, 3}
    assert {problem.epsilon > 0 for problem in problems} == {False, True}
    keys = {"outputs", "drift", "reference", "cross_weight", "mean_Q", "mean_R", "W"}
    assert keys <= {key for problem in problems for key in problem.given}


def test_the_known_policy_has_the_second_moments_of_the_definition():
    problem, rng = NOISY.replace(W=0.1, drift=[0.2, 0]), np.random.default_rng(0)
    policy = Policy(rng.normal(size=(N, 1, 2)), rng.normal(size=(N, 1)), np.full((N, 1, 1), 0.3))
    mean, second = problem.mu0, problem.Sigma0 + np.outer(problem.mu0, problem.mu0)
    for k in range(N):
        J = np.block([[np.eye(3)], [policy.v[k][:, None], policy.K[k]]])  # from (1, x) to (1, x, u)
        Z = J @ np.block([[1, mean], [mean[:, None], second]]) @ J.T + np.diag([0, 0, 0, 0.3])
        G = np.column_stack([problem.drift[k], A, B])
        mean, second = G @ Z[0], G @ Z @ G.T + problem.W[k] + sum(X @ Z[1:, 1:] @ X.T for X in problem.noise_gains[k])
    assert moments_of(problem, policy).covariances["state"][-1] == pytest.approx(
        second - np.outer(mean, mean), rel=1e-10
    )
