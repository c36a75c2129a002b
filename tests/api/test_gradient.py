import pickle

import numpy as np
import pytest
from scipy.stats import norm

from experiments.gradients import LISTS, TOLERANCE, errors
from sdp_steering import Constraint, InvalidProblem, Problem, SolverFailed, gradient, instance, solve
from sdp_steering.api import verbs
from sdp_steering.sensitivity import derivatives

CART = Problem([[1, 0.4], [0, 1]], [0.08, 0.4], 5, [0.09, 0.01], [0.02, 0.1], 0.01, [-2, 0], W=1e-4, terminal="at-most")
SPEED = Constraint("chance", a=[0, 1], b=1.5, risk=0.05)
LIMITED = CART.replace(constraints=SPEED)
PRICED = {"Q": 0.3, "mean_R": 2, "reference": [0.2, 0.1], "cross_weight": [0.1, 0], "drift": [0, -0.01]}
SEEN = {"measurement_matrix": [[1, 0.1]], "measurement_noise": 1e-3, "noise_matrix": [[0.001], [0.01]]}


def test_one_scalar_step_by_hand():
    """From a known start, cost = ½(muN − A·mu0)²/B² + ½V − ½ε·log(2πe·V), with V = (SigmaN − W)/B²."""
    found = gradient(Problem(A=3, B=1, N=1, Sigma0=0, mu0=2, muN=1, SigmaN=5, W=1, epsilon=1))
    expected = {"A": 10, "B": -25 - 4 + 1, "mu0": 15, "muN": -5, "drift": 5, "SigmaN": 3 / 8, "W": -3 / 8, "R": 14.5}
    expected["epsilon"] = -np.log(8 * np.pi * np.e) / 2
    assert {key: np.sum(found[key]) for key in expected} == pytest.approx(expected)


def test_a_wall_by_hand():
    """u ≤ b − q·σ holds back a mean that is pulled to 3, and the noise has 1/σ = σ + λq."""
    wall = Constraint("chance", "input", a=[1], b=2, risk=norm.sf(1))
    found = gradient(Problem(1, 1, 1, 0, epsilon=1, terminal="free", QN=1, muN=3, R=0, constraints=wall))
    sigma, price = 0.5, 1.5
    expected = {"b": -price, "a": price * 2, "risk": -price * sigma / norm.pdf(1)}
    assert {key: np.sum(slope) for key, slope in found["constraints"][0].items()} == pytest.approx(expected, rel=1e-6)
    assert found.prices[0] == pytest.approx([price])


@pytest.mark.parametrize(
    "change",
    [
        PRICED | SEEN,
        {"terminal": "equal", "outputs": [[1, 0.5]], "muN": [0.1], "SigmaN": 0.05, "epsilon": 0},
        {"terminal": "free", "QN": [30, 5], "mean_Q": 1},
        {"terminal": "kl", "weight": 2, "muN": [0.1, 0]},
        {"terminal": "wasserstein", "weight": 20, "muN": [0.1, 0]},
    ],
    ids=["measured", "outputs", "free", "kl", "wasserstein"],
)
def test_every_key_matches_central_differences(change):
    problem = CART.replace(**change)
    assert max(error for _, error, _ in errors(problem)) < TOLERANCE
    found = gradient(problem)
    assert all(np.shape(found[key]) == np.shape(getattr(problem, key)) for key in found if key not in LISTS)
    assert found.kinks.keys() <= {"epsilon"}


@pytest.mark.parametrize(
    "constraint",
    [
        Constraint("chance", steps=[2, 3], a=[0.1, 1], b=[1.3, 1.4], risk=0.05, distribution="any"),
        Constraint("joint", a=[[0, 1], [0.1, 1]], b=[1.5, 1.45], risk=0.05),
        Constraint("norm", "input", E=[[1]], center=[0.1], radius=2.6, sigmas=2),
        Constraint("covariance", steps=[3], E=[[1, 0.2]], at_most=0.02),
        Constraint("mean", steps=[2], E=[[1, 0.2]], value=[-0.9]),
    ],
    ids=lambda constraint: constraint.kind,
)
def test_every_key_of_a_constraint_matches_central_differences(constraint):
    problem = CART.replace(constraints=constraint)
    found = gradient(problem)
    assert np.abs(found.prices[0]).max() > 0.01 and not found.kinks
    assert max(error for _, error, _ in errors(problem, only={"B", *found["constraints"][0]})) < TOLERANCE


def test_the_fuel_matches_central_differences():
    found = errors(CART.replace(fuel_weight=1), only={"fuel_weight", "fuel_risk", "A"})
    assert max(error for _, error, _ in found) < TOLERANCE


def test_a_wall_that_leaves_no_spread_costs_no_digits():
    """Its weight on the variance is about 1e14, and float64 gets this derivative 7% wrong."""
    assert max(error for _, error, _ in errors(instance("joint:0:1"), only={"Sigma0"})) < TOLERANCE


def test_a_planted_wrong_sign_fails(monkeypatch):
    right = derivatives._by_dynamics
    monkeypatch.setattr(derivatives, "_by_dynamics", lambda at: right(at) | {"B": -right(at)["B"]})
    assert [key for key, error, _ in errors(CART) if error > TOLERANCE] == ["B"]


@pytest.mark.parametrize(
    "change",
    [
        {"constraints": [SPEED, SPEED]},
        {"constraints": [Constraint("mean", steps=[5], E=[[1, 0]], value=[0])]},
        {"constraints": [Constraint("covariance", steps=[5], at_most=[0.02, 0.1])]},
        {"A": np.eye(2), "B": [1, 0]},
    ],
    ids=["repeated wall", "waypoint on the target", "tube on the target", "unreachable"],
)
def test_multipliers_that_are_not_unique_are_declared(change):
    kinks = gradient(CART.replace(**change)).kinks
    assert "not be unique" in kinks["muN"] and "constraints" in kinks and "R" not in kinks


def test_the_edge_of_a_keys_range_is_declared():
    found = gradient(CART.replace(epsilon=0, Sigma0=0))
    assert found.kinks.keys() == {"epsilon", "Sigma0"} and found["epsilon"] == np.inf


def test_a_given_solution_takes_no_solve_and_both_methods_agree(monkeypatch):
    solutions = [pickle.loads(pickle.dumps(solve(LIMITED, method))) for method in ("closed-form", "sdp")]
    monkeypatch.setattr(verbs, "solve", None)
    first, second = (gradient(LIMITED, solution) for solution in solutions)
    assert first["A"] == pytest.approx(second["A"], abs=1e-6)
    with pytest.raises(SolverFailed, match="not certified on this problem"):
        gradient(LIMITED.replace(Q=1), solutions[0])
    with pytest.raises(InvalidProblem, match="needs a Solution with multipliers"):
        gradient(LIMITED, solutions[0].policy)
    with pytest.raises(InvalidProblem, match="no keep-out"):
        gradient(CART.replace(constraints=Constraint("keep-out", center=[5, 5], radius=1, risk=0.1)))
