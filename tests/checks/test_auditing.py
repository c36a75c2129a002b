import numpy as np
import pytest

from sdp_steering import InvalidProblem, Policy, audit, evaluate, instance, solve
from sdp_steering.judge import slips


def slipped(problem):
    policy = solve(problem).policy
    K, v, V, mu = policy.K, policy.v, policy.V, evaluate(problem, policy).mu
    values, vectors = np.linalg.eigh(V)
    mean_input = v + (K @ mu[:-1, :, None])[..., 0]
    return {
        (slips.NEGATED,): Policy(-K, v, V),
        (slips.CENTRED,): Policy(K, mean_input, V),
        (slips.REVERSED,): Policy(K[::-1], v[::-1], V[::-1]),
        (slips.DEVIATION,): Policy(K, v, vectors * np.sqrt(values)[:, None] @ vectors.mT),
        (slips.TRANSPOSED,): Policy(K.mT, v, V),
        (slips.NEGATED, slips.CENTRED): Policy(-K, mean_input),
    }


@pytest.mark.parametrize("name", ["double-integrator", "gentle:0:1:n=3:m=3", "unstable:0:1:n=4:m=2"])
def test_each_slip_is_named_and_none_is_corrected(name):
    problem = instance(name)
    for expected, policy in slipped(problem).items():
        result = audit(problem, policy)
        assert (result.verdict, result.slips) == ("fail", expected)


def test_a_cholesky_factor_for_V_is_named():
    with pytest.raises(InvalidProblem, match="standard deviation"):
        Policy(np.zeros((2, 2)), V=np.linalg.cholesky([[2, 1], [1, 2]]))


def test_the_gap_is_split_by_part_and_step(with_means, optimum):
    V = optimum.V.copy()
    V[7] *= 2
    result = audit(with_means, Policy(optimum.K, optimum.v, V))
    assert (result.steps, result.slips) == ((7,), ())
    assert result.noise[7] == pytest.approx((2 - 1 - np.log(2)) / 2)
    assert result.gain.sum() + result.feedforward.sum() + np.delete(result.noise, 7).sum() < 1e-20


def test_a_cheap_policy_that_misses_is_not_praised(cli, tmp_path, paper):
    (tmp_path / "idle.json").write_text('{"K": [[0, 0]], "V": 1}')
    assert evaluate(paper, Policy([[0, 0]], V=1)).cost < solve(paper).cost
    status, printed = cli("audit", "paper", "idle.json")
    assert status == 1 and "misses the target" in printed and "does not compare with the optimum" in printed


def test_a_deterministic_policy_is_optimal_only_without_entropy(paper):
    policy = Policy(solve(paper.replace(epsilon=0)).policy.K)
    assert audit(paper.replace(epsilon=0), policy).verdict == "pass"
    result = audit(paper, policy)
    assert result.lands and result.verdict == "fail" and "deterministic" in result.reason


def test_no_policy_passes_on_an_infeasible_problem(paper):
    assert "no policy can land" in audit(paper.replace(W=1), Policy([[0, -1]])).reason


def test_a_policy_that_overflows_fails(paper):
    assert audit(paper.replace(N=400), Policy([[0, 1e3]], V=1)).verdict == "fail"
