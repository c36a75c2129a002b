import json
from pathlib import Path

import pytest

from sdp_steering import InvalidProblem, MixtureProblem, audit, instance, load, load_policy, save, solve
from tests.helpers import entries

CASE = Path(__file__).parent / "cases" / "random-0.json"


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "npz", "mat"])
@pytest.mark.parametrize("time_axis", ["first", "last"])
def test_problems_and_solutions_come_back_from_every_format(tmp_path, suffix, time_axis):
    measured = {"B": [0.3, 1], "N": 2, "measurement_matrix": [[1, 0]], "measurement_noise": 0.01}
    ends = {"weights0": None, "mu0": 0, "Sigma0": 1, "weightsN": [0.25, 0.75], "muN": [[1, 2], [3, 4]], "SigmaN": 9}
    problem = load(CASE).replace(**measured | ends, terminal="at-most")
    solution = solve(problem)
    save(problem, tmp_path / f"a.{suffix}", time_axis=time_axis)
    save(solution, tmp_path / f"b.{suffix}", time_axis=time_axis)
    again = load_policy(tmp_path / f"b.{suffix}", problem)
    assert load(tmp_path / f"a.{suffix}").digest == problem.digest and (again.plan == solution.policy.plan).all()
    for pair, law in solution.policy.policies.items():
        assert all((getattr(again.policies[pair], key) == X).all() for key, X in vars(law).items())


def test_every_command_takes_a_mixture(cli):
    status, printed = cli("solve", CASE, "--out", "best.json")
    assert status == 0 and "one affine law to a pair" in printed and "on all policies" in printed
    assert cli("audit", CASE, "best.json")[0] == 0 and cli("plot", CASE, "--out", "a.png", "--samples", 5)[0] == 0
    status, printed = cli("theorems", CASE)
    assert status == 2 and "two Gaussians" in printed

    stored = json.loads(Path("best.json").read_text(encoding="utf-8"))
    stored["plan"][0] = [2 * mass for mass in stored["plan"][0]]
    Path("wrong.json").write_text(json.dumps(stored), encoding="utf-8")
    status, printed = cli("audit", CASE, "wrong.json")
    assert status == 1 and "wrong margins" in printed


def test_a_suite_of_mixtures_is_reported_verified_and_diffed(cli):
    ends = {"weightsN": [0.5, 0.5], "muN": [0, 1], "SigmaN": [1, 0.01]}
    save(MixtureProblem(1, 1, 2, epsilon=0.1, Sigma0=1, W=0.1, **ends), "none.toml")
    Path("suite.json").write_text(json.dumps({"problems": [str(CASE), "none.toml"]}), encoding="utf-8")
    assert cli("check", "suite.json", "--out", "run", "--prove", "--jobs", 1)[0] == 0
    assert [(one["verdict"], one["proof"]["proved"]) for one in entries("run")] == [
        ("agree", False),
        ("infeasible", True),
    ]
    assert "lower bound" in Path("run/report.md").read_text(encoding="utf-8")
    assert "1 verified, 0 rejected" in cli("verify", "run")[1] and cli("diff", "run", "run")[0] == 0


def test_a_policy_file_with_a_pair_missing_is_refused(tmp_path):
    problem = load(CASE)
    save(solve(problem), path := tmp_path / "a.json")
    stored = json.loads(path.read_text(encoding="utf-8"))
    path.write_text(json.dumps(stored | {"K": stored["K"][1:]}), encoding="utf-8")
    with pytest.raises(InvalidProblem, match="one entry for each pair that has mass"):
        load_policy(path, problem)


@pytest.mark.parametrize("index", range(2))
def test_the_sdp_passes_the_audit_on_the_family(index):
    problem = instance(f"mixtures:0:{index}")
    assert audit(problem, solve(problem, "sdp").policy).verdict == "pass"
