"""Against answers computed elsewhere in 1024-bit arithmetic."""

import json

import numpy as np
import pytest

from sdp_steering import Infeasible, Policy, audit, compare, load, load_policy, prove, solve, verify_witness
from tests.helpers import CASES, cases


@cases("solvable")
def test_both_sides_match_the_reference(path):
    answer, result = json.loads((CASES / "answers" / path.name).read_text(encoding="utf-8")), compare(load(path))
    assert result.verdict == "agree", result.reason
    for side, tolerance in zip(result.sides, (1e-10, 1e-9 if path.stem == "paper" else 1e-8), strict=True):
        found = {key: getattr(side.solution.policy, key) for key in "KvV"}
        found |= {"cost": side.solution.cost, "kl": side.solution.kl, "F": side.solution.F}
        for key, value in found.items():
            if answer[key] is None:
                assert value is None
            else:
                size = np.abs(answer[key]).max()  # where the answer is zero up to rounding, the error is absolute
                assert np.abs(value - np.array(answer[key])).max() <= tolerance * (size if size > 1e-12 else 1), key


@cases("answers")
def test_audit_passes_the_reference_and_names_a_planted_step(path):
    problem = load(CASES / "solvable" / path.name)
    policy = load_policy(path, problem)
    assert audit(problem, policy).verdict == "pass"
    K, step = policy.K.copy(), problem.N // 2
    K[step, 0, 0] += 1e-3 * max(1, np.abs(K[step]).max())
    result = audit(problem, Policy(K, policy.v, policy.V))
    assert (result.verdict, result.steps) == ("fail", (step,))


@cases("unsolvable")
def test_unsolvable_cases_are_proved_so(path):
    problem = load(path)
    result = compare(problem)
    assert result.verdict == "infeasible"
    assert verify_witness(problem, result.witness)
    with pytest.raises(Infeasible, match="asks for a variance"):
        solve(problem, "sdp")


@cases("typed")
def test_typed_files_give_the_clean_result(path, paper):
    assert solve(load(path)).cost == pytest.approx(solve(paper).cost, rel=1e-12)


@pytest.mark.parametrize(
    "path",
    [path for folder in ("wider", "constrained", "predictive", "limits") for path in sorted(CASES.glob(f"{folder}/*"))],
    ids=lambda path: path.stem,
)
def test_cases_with_further_keys_and_constraints_agree_at_the_listed_cost(path):
    listed, result = json.loads((CASES / "costs.json").read_text(encoding="utf-8")), compare(load(path))
    assert result.verdict == "agree", result.reason
    for side in result.sides:
        assert side.solution.cost == pytest.approx(listed[f"{path.parent.name}/{path.stem}"], rel=1e-6)
    # The listed costs are a conic solver's, and have fewer digits than the bounds.
    lower, upper = result.cost_bounds
    assert upper == pytest.approx(listed[f"{path.parent.name}/{path.stem}"], rel=1e-6) and lower <= side.solution.cost
    assert result.optimality == "local" or lower == pytest.approx(upper, rel=1e-6)


@cases("multiplicative")
def test_cases_with_multiplicative_noise_agree_at_the_listed_cost(path):
    listed = json.loads((CASES / "costs.json").read_text(encoding="utf-8"))[f"multiplicative/{path.stem}"]
    result = compare(load(path))
    assert result.verdict == "agree" and result.cost_bounds[0] == pytest.approx(result.cost_bounds[1], rel=1e-9)
    # The tangents of `thrust` do not settle in a conic solver, and a tangent is cautious, so its listed cost is high.
    assert -1e-6 < 1 - result.cost_bounds[1] / listed < (2e-5 if path.stem == "thrust" else 1e-6)


@cases("answers")
def test_the_reference_lies_in_its_enclosure(path):
    answer, problem = json.loads(path.read_text(encoding="utf-8")), load(CASES / "solvable" / path.name)
    proof = prove(problem)
    assert proof.unproved is None and proof.cost[0] <= answer["cost"] <= proof.cost[1]
    assert answer["kl"] is None or proof.kl[0] <= answer["kl"] <= proof.kl[1]
    assert (proof.F[0] <= answer["F"]).all() and (proof.F[1] >= answer["F"]).all()
    assert proof.distance(load_policy(path, problem)) < 1e-8
