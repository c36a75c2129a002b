"""The files in `format3/` were written by the release that had format 3. Never write them again."""

import json
from pathlib import Path

import numpy as np
import pytest

from sdp_steering import MixtureProblem, NonlinearProblem, Problem, audit, load, load_policy, save
from sdp_steering.files.problems import problem_from_table
from tests.helpers import entries

STORED = Path(__file__).parent / "format3"
DIGESTS = {Path(entry["rerun"].split()[2]).stem: entry["digest"] for entry in entries(STORED)}
CARTS = ["cart.json", "cart.toml", "cart.yaml", "cart.npz", "cart.mat", "cart-first.mat"]


def step(x, u, k):
    return x + 0.5 * np.sin(x) + u


def stored(name):
    return load(STORED / name, step=step if name == "nonlinear.json" else None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*CARTS, "plain.json", "mixture.json", "mixture.mat", "obstacle.toml"])
def test_a_problem_is_what_that_release_took_it_for(name):
    problem = stored(name)
    assert problem.digest == DIGESTS[Path(name).stem.removesuffix("-first")] and not problem.notes
    assert type(problem) is (MixtureProblem if "mixture" in name else Problem)
    if name in CARTS:
        assert (problem.name, problem.state_names, problem.constraints[1].name) == ("cart", ("x", "v"), "force (lower)")
        assert problem.constraints[3].steps.text == "N-1:N"


def test_a_nonlinear_problem_opens_with_its_function():
    problem = stored("nonlinear.json")
    assert type(problem) is NonlinearProblem and problem.guess_inputs.ravel().tolist() == [-0.3, -0.2, -0.1]
    assert problem.digest == "37561dd91b3fbd192d8f"


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        ("cart.json", "json"),
        ("cart.json", "mat"),
        ("mixture.json", "json"),
        ("mixture.json", "mat"),
        ("obstacle.toml", "json"),
        ("nonlinear.json", "json"),
    ],
)
def test_solutions_still_pass_at_their_cost(name, suffix):
    problem, solution = stored(name), STORED / f"{Path(name).stem}-solution.json"
    result = audit(problem, load_policy(solution.with_suffix(f".{suffix}"), problem))
    assert result.verdict == "pass"
    assert result.measures.cost == pytest.approx(json.loads(solution.read_text(encoding="utf-8"))["cost"], rel=1e-8)


def test_a_run_holds_its_problems_whole():
    assert [problem_from_table(entry["problem"]).digest for entry in entries(STORED)] == list(DIGESTS.values())


@pytest.mark.parametrize(("files", "count"), [(["run.json"], 2), (["plain.json", "proof.json"], 1)])
def test_proofs_still_verify(cli, files, count):
    status, printed = cli("verify", *(STORED / name for name in files))
    assert status == 0 and f"{count} verified, 0 rejected" in printed


@pytest.mark.parametrize("name", ["cart.json", "mixture.json"])
def test_what_needs_nothing_newer_is_still_written_as_that_release_wrote_it(tmp_path, name):
    save(stored(name), tmp_path / name, time_axis="last" if name in CARTS else "first")
    assert json.loads((tmp_path / name).read_bytes()) == json.loads((STORED / name).read_bytes())


def test_an_obstacle_with_faces_says_format_4(tmp_path):
    block = {"kind": "keep-out", "lower": [-1, -1], "upper": [1, 1], "risk": 0.05}
    save(stored("obstacle.toml").replace(constraints=block), tmp_path / "block.json")
    assert json.loads((tmp_path / "block.json").read_bytes())["format"] == 4
