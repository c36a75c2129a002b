import pickle
import subprocess
import sys

import control
import numpy as np
import pytest
from scipy import signal

from sdp_steering import InvalidProblem, Policy, Problem, evaluate, solve
from sdp_steering.model.views import limits_of
from tests.helpers import PAPER

STACK = np.tile(np.eye(2), (50, 1, 1))


def at_step(k, value):
    X = STACK.copy()
    X[k] = value
    return X


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, r"A has shape \(2, 3\); it must be square"),
        ({"A": [[1, 2], [3]]}, "A has rows of different lengths"),
        ({"A": at_step(7, np.nan)}, "A is nan at step 7"),
        ({"A": STACK[:49]}, r"\(50, 2, 2\) with one matrix a step"),
        ({"A": np.moveaxis(STACK, 0, -1)}, "Time looks to be on the last axis"),
        ({"A": np.eye(2) * 1j}, "complex"),
        ({"B": [[1], [2], [3]]}, "B has shape .* must have 2 rows"),
        ({"B": [[0], ["x"]]}, "B holds 'x'"),
        ({"N": 2.5}, "N is 2.5; it must be a whole number"),
        ({"N": True}, "N holds True"),
        ({"N": 10**9}, "above the limit"),
        ({"N": None}, "no N"),
        ({"epsilon": -1}, "epsilon is -1"),
        ({"epsilon": None}, "no epsilon"),
        ({"Sigma0": [[7, 3], [2, 5]]}, r"Sigma0 is not symmetric: entry \[0, 1\] is 3 but \[1, 0\] is 2"),
        ({"SigmaN": [[1, 1.02], [1.02, 1]]}, "SigmaN is not positive semidefinite: its smallest eigenvalue is -0.02"),
        ({"SigmaN": [1, 0]}, "SigmaN is not positive definite"),
        ({"Sigma0": [[1e8, 3], [3, 1e-8]]}, "Sigma0 is not positive semidefinite"),
        ({"W": at_step(3, -np.eye(2))}, "W is not positive semidefinite at step 3"),
        ({"R": 0}, "R is not positive definite"),
        ({"mu0": [1, 2, 3]}, "mu0 has shape"),
        ({"terminal": "below"}, "terminal is 'below'"),
    ],
)
def test_an_error_names_the_field_and_the_cause(change, message):
    with pytest.raises(InvalidProblem, match=message):
        Problem(**PAPER | change)


@pytest.mark.parametrize("Sigma0", [[[1, 0], [0, -1e-17]], [[1, 1], [1, 1 - 2e-16]], [[7, 3 + 2e-15], [3, 5]]])
def test_rounding_in_a_covariance_is_accepted(Sigma0):
    rounded, clean = (solve(Problem(**PAPER | {"Sigma0": X})).cost for X in (Sigma0, np.round(Sigma0)))
    assert rounded == pytest.approx(clean, rel=1e-12)


def test_a_problem_is_frozen_and_shares_no_array():
    A = np.array(PAPER["A"])
    problem = Problem(**PAPER | {"A": A})
    A[0, 0] = 5
    assert pickle.loads(pickle.dumps(problem)).A[0, 0, 0] == 0.9
    with pytest.raises(ValueError, match="read-only"):
        problem.Sigma0[0, 0] = 1
    with pytest.raises(AttributeError):
        problem.N = 3


def test_a_policy_of_the_wrong_size_is_refused(paper):
    with pytest.raises(InvalidProblem, match=r"K has shape \(49, 1, 2\)"):
        evaluate(paper, Policy(np.ones((49, 1, 2))))


MASS, REST = ([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [[0]]), {"N": 5, "Sigma0": 1, "SigmaN": 1, "epsilon": 1}


@pytest.mark.parametrize("system", [control.ss(*MASS), signal.StateSpace(*MASS)])
def test_a_continuous_system_is_sampled_and_never_taken_as_discrete(system):
    problem = Problem.from_system(system, dt=0.1, **REST)
    assert np.allclose(problem.A[0], [[1, 0.1], [0, 1]]) and np.allclose(problem.B[0], [[0.005], [0.1]])
    with pytest.raises(InvalidProblem, match="continuous; give dt"):
        Problem.from_system(system, **REST)


@pytest.mark.parametrize("system", [control.ss(*MASS, 0.5), signal.StateSpace(*MASS, dt=0.5)])
def test_a_discrete_system_is_not_sampled_again(system):
    assert (Problem.from_system(system, **REST).A[0] == MASS[0]).all()
    with pytest.raises(InvalidProblem, match="already discrete"):
        Problem.from_system(system, dt=0.1, **REST)


def test_an_unspecified_time_base_is_refused():
    with pytest.raises(InvalidProblem, match="may be continuous or discrete"):
        Problem.from_system(control.ss(*MASS, None), dt=0.1, **REST)


def test_import_and_help_load_nothing_heavy():
    code = "import sys; from sdp_steering.cli import main; main(['check', '--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded and not {"cvxpy", "matplotlib", "scipy", "flint"} & set(loaded)


def test_a_new_size_drops_only_the_names_that_it_outdates(paper):
    changed = paper.replace(state_names=["x", "v"], input_names=["force"]).replace(B=np.eye(2))
    assert (changed.state_names, changed.input_names) == (("x", "v"), None)


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_whether_a_free_input_is_priced_does_not_depend_on_units(unit):
    def stated(B):
        T = np.diag([unit, 1 / unit])
        return Problem(np.eye(2), T @ B, 3, T @ T, T @ T, 0.1, Q=np.linalg.inv(T @ T), R=0)

    assert stated([[1, 2], [3, 4]]).m == 2
    with pytest.raises(InvalidProblem, match="costs nothing"):
        stated([[1, 2], [3, 6]])


def test_the_limits_that_all_methods_share_cannot_be_changed():
    walls = [{"kind": "chance", "a": 1, "b": [2, 3], "risk": 0.1}, {"kind": "mean", "value": 0}]
    problem = Problem(1, 1, 3, 1, 1, 0.1, constraints=walls, fuel_weight=1)
    assert not any(X.flags.writeable for limit in limits_of(problem) for X in (limit.rows, limit.bound))
