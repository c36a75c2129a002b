"""The files in `format2/` were written by the release that had format 2. Never write them again."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from sdp_steering import InputWarning, audit, load, load_policy, save
from sdp_steering.files.problems import problem_from_table
from tests.helpers import entries

STORED = Path(__file__).parent / "format2"
DIGESTS = {entry["rerun"].split()[2]: entry["digest"] for entry in entries(STORED)}
WAYPOINTS = [[-1.5, 0.8], [-0.5, 0.9]]


@pytest.mark.parametrize("name", ["last.json", "last.toml", "last.yaml", "last.npz", "last.mat", "constant.toml"])
def test_constraints_stay_time_first_with_a_note_where_that_matters(name, tmp_path):
    with pytest.warns(InputWarning, match=r"constraints\[0\]: It is read with time first, as format 2 has it"):
        problem = load(STORED / name)
    assert problem.digest == DIGESTS.get(name, DIGESTS["first.json"]) and len(problem.notes) == 1
    assert np.array_equal(problem.constraints[0].value, WAYPOINTS)
    save(problem, tmp_path / name, time_axis="last")
    with warnings.catch_warnings(action="error"):
        assert load(tmp_path / name).digest == problem.digest


@pytest.mark.parametrize("name", ["first.json", "first.mat", "measured.json"])
def test_a_file_that_says_time_first_needs_no_note(name):
    problem = load(STORED / name)
    assert problem.digest == DIGESTS[name.replace(".mat", ".json")] and not problem.notes


@pytest.mark.parametrize("name", ["solution.json", "solution-last.mat", "solution-last.npz", "measured-solution.json"])
def test_solutions_still_pass(name):
    problem = load(STORED / ("measured.json" if "measured" in name else "first.json"))
    assert audit(problem, load_policy(STORED / name, problem)).verdict == "pass"


def test_a_run_holds_its_problems_whole():
    assert [problem_from_table(entry["problem"]).digest for entry in entries(STORED)] == list(DIGESTS.values())


@pytest.mark.parametrize(
    ("files", "count"),
    [(["run.json"], 4), (["first.json", "proof-constrained.json"], 1), (["../format1/problem.json", "proof.json"], 1)],
)
def test_proofs_still_verify(cli, files, count):
    status, printed = cli("verify", *(STORED / name for name in files))
    assert status == 0 and f"{count} verified, 0 rejected" in printed
