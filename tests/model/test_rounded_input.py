import warnings

import numpy as np
import pytest

from sdp_steering import InputWarning, InvalidProblem, MixtureProblem, Problem, solve


def test_a_weight_formed_in_float32_is_accepted_with_a_note(paper):
    C = np.array([[0.3, 0.7]], dtype=np.float32)
    assert np.linalg.det((C.T @ C).astype(float)) < 0
    with pytest.warns(InputWarning, match="float32"):
        problem = paper.replace(Q=C.T @ C)
    assert solve(problem).cost == pytest.approx(solve(paper.replace(Q=np.outer([0.3, 0.7], [0.3, 0.7]))).cost, rel=1e-6)
    with pytest.raises(InvalidProblem, match="not positive semidefinite"):
        paper.replace(Q=C.T @ C - np.float32(1e-4) * np.eye(2, dtype=np.float32))


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
def test_a_free_input_gives_the_deadbeat_policy(method):
    problem = Problem(2, 1, 3, 1, epsilon=0, Q=1, R=0, QN=1, terminal="free")
    solution = solve(problem, method)
    assert solution.cost == pytest.approx(0.5) and solution.policy.K[0].item() == pytest.approx(-2)


def test_a_free_input_that_costs_nothing_later_is_refused():
    with pytest.raises(InvalidProblem, match="costs nothing and changes nothing"):
        Problem(2, 1, 3, 1, epsilon=1, R=0, terminal="free")


@pytest.mark.parametrize("kind", ["tied", "full", "diag", "spherical"])
@pytest.mark.parametrize(("origin", "dtype"), [(1e3, float), (1e5, float), (10, np.float32)])
def test_every_fit_of_scikit_learn_is_taken_as_it_is(kind, origin, dtype):
    from scipy.stats import multivariate_normal
    from sklearn.mixture import GaussianMixture

    for seed in range(10 if kind == "tied" else 1):
        rng = np.random.default_rng(seed)
        points = origin + np.repeat([[0, 0], [5, 3]], 100, axis=0) + rng.normal(size=(200, 2)) @ [[0.5, 0.2], [0, 0.3]]
        fitted = GaussianMixture(2, covariance_type=kind, init_params="random_from_data", random_state=0)
        fitted.fit(points.astype(dtype))
        with warnings.catch_warnings(action="error"):
            p = MixtureProblem.from_sklearn(fitted, fitted, A=np.eye(2), B=np.eye(2), N=3, epsilon=0.1)
        parts = zip(p.weights0, p.mu0, p.Sigma0, strict=True)
        density = sum(weight * multivariate_normal(*moments).pdf(points) for weight, *moments in parts)
        assert np.log(density) == pytest.approx(fitted.score_samples(points), abs=1e-2)


def test_a_covariance_that_cancellation_or_printing_has_rounded_is_mended_with_a_note(paper):
    G = np.array([[1 / 3], [2 / 7]])
    printed = np.vectorize(lambda x: float(f"{x:g}"))(G @ G.T)
    assert np.linalg.det(printed) < -1e-9
    with pytest.warns(InputWarning, match="W is indefinite by rounding"):
        problem = paper.replace(W=printed)
    assert problem.W[0] == pytest.approx(G @ G.T, rel=1e-5) and problem.replace().digest == problem.digest
    with pytest.warns(InputWarning, match="Sigma0 is asymmetric by rounding"):
        assert paper.replace(Sigma0=[[7, 3 + 2e-7], [3, 5]]).Sigma0[0, 1] == pytest.approx(3 + 1e-7, rel=1e-12)
    for wrong in ([[7, 3.001], [3, 5]], [[1, 1.001], [1.001, 1]], [[0, 1e-6], [1e-6, 1]]):
        with pytest.raises(InvalidProblem, match="Sigma0 is not"):
            paper.replace(Sigma0=wrong)


def test_a_horizon_may_be_a_rounded_quotient(paper):
    assert 0.3 / 0.1 != 3 and paper.replace(N=0.3 / 0.1).N == 3
    with pytest.raises(InvalidProblem, match=r"N is 3\.000001; it must be a whole number"):
        paper.replace(N=3.000001)
