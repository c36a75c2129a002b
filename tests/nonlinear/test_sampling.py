import numpy as np
import pytest
from scipy.stats import binomtest

from sdp_steering import Constraint, NonlinearProblem, Policy, audit, compare, evaluate, instance, simulate, solve
from sdp_steering.model.kinds import KINDS
from sdp_steering.nonlinear.sampling import estimates
from sdp_steering.sampling.loop import Paths

FREE = {"epsilon": 0, "terminal": "free", "Q": 1}
IDLE = Policy([[0.0]])
LIMITS = [
    Constraint("chance", steps=[1], a=[1, 0], b=1.5, risk=0.1),
    Constraint("keep-out", steps=[1], E=[1, 0], center=[2.5], radius=1, risk=0.1),
    Constraint("norm", steps=[1], E=[1, 0], center=[0], radius=2, risk=0.05),
    Constraint("joint", steps=[1], a=[[1, 0], [-1, 0]], b=[2, 2], risk=0.05),
    Constraint("mean", steps=[1], E=[1, 0], value=0),
    Constraint("covariance", steps=[1], at_most=1),
]
STANDING = NonlinearProblem(
    lambda x, u, k: x + u, 1, vectorized=True, N=2, mu0=[0, 0], Sigma0=1, constraints=LIMITS, **FREE
)
NOTHING = Policy(np.zeros((1, 2)))


def test_the_samples_are_of_the_true_dynamics():
    # x + x² from N(0, σ²) has the mean σ² and the variance σ² + 2σ⁴. The linearization says 0 and σ².
    problem = NonlinearProblem(
        lambda x, u, k: x + x**2 + u, 1, vectorized=True, N=1, Sigma0=0.25, samples=50_000, **FREE
    )
    result = audit(problem, IDLE)
    mean, variance = result.sampling.estimates
    assert (mean.predicted, variance.predicted) == (0, pytest.approx(0.25)) and mean.differs and variance.differs
    assert mean.low < 0.25 < mean.high and variance.low < 0.375 < variance.high
    assert result.verdict == "pass" and "contradict the linearization: terminal" in result.reason


def test_a_wide_start_is_said_to_contradict_the_linearization():
    plant = instance("unicycle").replace(N=10, muN=[2, 0.5, 0])
    narrow, wide = compare(plant), compare(plant.replace(Sigma0=100 * plant.Sigma0))
    assert narrow.verdict == wide.verdict == "agree"
    assert "contradict" not in narrow.reason and "contradict the linearization" in wide.reason
    assert "DIFFERS" in repr(wide) and "DIFFERS" not in repr(narrow)


def test_a_true_prediction_is_not_contradicted_and_lies_in_most_intervals():
    measures = evaluate(STANDING, NOTHING)
    runs = [estimates(STANDING, measures, simulate(STANDING, NOTHING, samples=400, seed=seed)) for seed in range(40)]
    exact = [each for found in runs for each in found if not each.is_bound]
    assert not any(each.differs for found in runs for each in found)
    assert 0.91 < np.mean([each.low <= each.predicted <= each.high for each in exact]) < 0.98


def test_each_kind_of_constraint_can_be_contradicted():
    assert {constraint.kind for constraint in LIMITS} == set(KINDS)
    paths = simulate(STANDING, NOTHING, samples=4000)
    paths.states[:, 1] = 1.3 * paths.states[:, 1] + 0.2  # on the way only
    found = estimates(STANDING, evaluate(STANDING, NOTHING), paths)
    assert [each.differs for each in found] == [False] * 5 + [True] * len(LIMITS)
    interval = binomtest(int((paths.states[:, 1, 0] > 1.5).sum()), 4000).proportion_ci()
    assert (found[5].low, found[5].high) == pytest.approx(interval)


def test_a_wrong_correlation_is_seen():
    states, inputs = simulate(STANDING, NOTHING, samples=4000)
    found = estimates(STANDING, evaluate(STANDING, NOTHING), Paths(states @ [[1, 0.28], [0, 0.96]], inputs))
    assert [each.name for each in found[:5] if each.differs] == ["terminal correlation of x[0] and x[1]"]


@pytest.mark.parametrize(
    "keys",
    [
        {"Sigma0": 0, "W": 0, "epsilon": 0, "terminal": "at-most"},
        {"measurement_matrix": np.eye(3), "measurement_noise": 1e-4, "terminal": "at-most"},
        {"outputs": np.eye(2, 3), "muN": [2, 0.5], "SigmaN": 0.003},
    ],
)
def test_no_spread_a_filter_and_outputs_are_sampled_as_predicted(keys):
    plant = instance("unicycle").replace(N=10, muN=[2, 0.5, 0])
    assert not solve(plant.replace(**keys)).sampling.contradicts


def test_an_odes_noise_is_that_of_its_stochastic_equation():
    keys = {"dt": 1, "N": 1, "Sigma0": 0, "noise_intensity": 2, "samples": 20_000} | FREE
    variance = audit(
        NonlinearProblem(rate=lambda x, u, t: u - x, inputs=1, vectorized=True, **keys), IDLE
    ).sampling.estimates[1]
    assert variance.predicted == pytest.approx(1 - np.exp(-2), rel=1e-3) and not variance.differs


@pytest.mark.parametrize(("substeps", "coarse"), [(2, True), (250, False)])
def test_too_few_substeps_are_noticed(substeps, coarse):
    keys = {
        "dt": 1,
        "N": 3,
        "mu0": [1, 0],
        "Sigma0": 1e-4,
        "substeps": substeps,
        "samples": 0,
        "vectorized": True,
    } | FREE
    problem = NonlinearProblem(rate=lambda x, u, t: np.array([x[1], u[0] - 9 * x[0]]), inputs=1, **keys)
    assert ("substeps" in audit(problem, NOTHING).reason) == coarse


def test_a_path_that_leaves_the_domain_is_a_finding():
    problem = NonlinearProblem(lambda x, u, k: np.sqrt(x) + u, 1, vectorized=True, N=1, mu0=1, Sigma0=1, **FREE)
    sampling = audit(problem, IDLE).sampling
    assert sampling.contradicts and "step returned [nan] at step 0, with x = [-" in sampling.finding


def test_an_execution_error_is_sampled_at_each_paths_own_input():
    # u = −x has mean 0, so the linearization sees no error. In truth x⁺ = w, of variance 0.1·E u².
    problem = NonlinearProblem(lambda x, u, k: x + u, 1, N=1, Sigma0=1, W=lambda x, u, k: 0.1 * u**2, **FREE)
    variance = audit(problem, Policy([[-1.0]])).sampling.estimates[1]
    assert variance.predicted == 0 and variance.differs and variance.sampled == pytest.approx(0.1, rel=0.15)
