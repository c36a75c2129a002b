"""The verbs under multiplicative noise."""

import numpy as np
import pytest
from scipy.stats import norm

from sdp_steering import Constraint, Policy, Problem, audit, evaluate, simulate
from sdp_steering.api.details import of_gaussian

TERMS = [{"B": [0.01, 0.12]}, {"A": [[0.05, 0], [0.1, 0.2]], "B": np.linspace(0, 0.1, 5)[:, None, None] * [[1], [-1]]}]
PLAIN = Problem([[1, 0.4], [0, 1]], [0.08, 0.4], 5, [0.09, 0.01], None, 0.01, [-2, 0], W=1e-4, terminal="free", QN=9)
NOISY = PLAIN.replace(multiplicative_noise=TERMS)
POLICY = Policy([-1.0, -1.5], 0.2, 0.01)


def errors_of_moments(states, measures):
    """Of each sampled mean and covariance, in its own standard errors."""
    off = states - measures.mu
    draws = [off, (off[..., :, None] * off[..., None, :] - measures.Sigma).reshape(*off.shape[:2], -1)]
    return np.abs(np.hstack([X.mean(axis=0) / X.std(axis=0) for X in draws])) * np.sqrt(len(states))


@pytest.mark.parametrize("options", [{}, {"noise": lambda rng, shape: rng.choice([-1.0, 1.0], shape)}])
def test_sampled_moments_match_the_judges_within_their_intervals(options):
    paths, measures = simulate(NOISY, POLICY, samples=40_000, **options), evaluate(NOISY, POLICY)
    errors = errors_of_moments(paths.states, measures)
    assert errors.max() < norm.isf(0.005 / errors.size)  # all at once, 99% of the time
    assert abs(paths.cost.estimate - measures.cost) < paths.cost.high - paths.cost.low
    assert errors_of_moments(paths.states, evaluate(PLAIN, POLICY)).max() > 30


def test_a_plant_may_have_the_noise_that_its_model_lacks():
    paths = simulate(PLAIN, POLICY, plant=NOISY, samples=9)
    assert np.array_equal(paths.states, simulate(NOISY, POLICY, samples=9).states)
    assert evaluate(PLAIN, POLICY, plant=NOISY).cost == evaluate(NOISY, POLICY).cost


def test_the_sampled_risk_is_the_true_one_and_stands_beside_the_nominal():
    """x₁ = δ·x₀ is a product of two standard normals, whose density is K₀(|x|)/π."""
    from scipy.integrate import quad
    from scipy.special import k0

    wall = Constraint("chance", steps=[1], a=[1], b=norm.isf(0.001), risk=0.001)
    problem = Problem(0, 1, 1, 1, epsilon=0, terminal="free", constraints=wall, multiplicative_noise={"A": 1})
    [found], truth = simulate(problem, Policy(0), samples=100_000).violations, quad(k0, wall.b, np.inf)[0] / np.pi
    assert truth > 0.008 and found.worst.estimate == pytest.approx(truth, rel=0.1) and found.nominal == {1: 0.001}

    result = audit(problem, Policy(0))
    assert "a Gaussian risk is an approximation" in result.reason
    assert "where the nominal risk is 0.001" in dict(of_gaussian(problem, result))["risk of constraint 0"]
