"""The files in `format4/` were written by the release that had format 4. Never write them again."""

import json
from pathlib import Path

import pytest

from sdp_steering import audit, load, load_policy
from sdp_steering.files.problems import problem_from_table
from tests.helpers import entries

STORED = Path(__file__).parent / "format4"
DIGESTS = {Path(entry["rerun"].split()[2]).stem: entry["digest"] for entry in entries(STORED)}
MULTIPLICATIVE = [f"multiplicative.{suffix}" for suffix in ("json", "toml", "yaml", "npz", "mat")]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*MULTIPLICATIVE, "block.toml"])
def test_a_problem_is_what_that_release_took_it_for(name):
    assert load(STORED / name).digest == DIGESTS[Path(name).stem]


@pytest.mark.parametrize("name", ["multiplicative.json", "block.toml"])
def test_solutions_still_pass_at_their_cost(name):
    problem, solution = load(STORED / name), STORED / f"{Path(name).stem}-solution.json"
    result = audit(problem, load_policy(solution, problem))
    assert result.verdict == "pass"
    assert result.measures.cost == pytest.approx(json.loads(solution.read_bytes())["cost"], rel=1e-8)


@pytest.mark.parametrize("name", ["history.json", "history.mat"])
def test_a_policy_on_the_history_still_passes(name):
    problem = load(STORED / "plain.json")
    policy = load_policy(STORED / name, problem)
    assert policy.history is not None and audit(problem, policy).verdict == "pass"


def test_a_run_holds_its_problems_whole_and_its_proof_verifies(cli):
    assert [problem_from_table(entry["problem"]).digest for entry in entries(STORED)] == list(DIGESTS.values())
    status, printed = cli("verify", STORED / "run.json")
    assert status == 0 and "1 verified, 0 rejected" in printed
