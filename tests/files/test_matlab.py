"""Files as MATLAB and Octave write them. Those in `octave/` were written by Octave, with `write.m`."""

import shutil
import subprocess
from pathlib import Path

import hdf5storage
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from sdp_steering import Constraint, InputWarning, Problem, audit, instance, load, load_policy, save, solve
from tests.helpers import PAPER

FIXTURES = Path(__file__).parent / "octave"
ARRAYS = {key: np.array(value, dtype=float) for key, value in PAPER.items()}
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
CONSTRAINED = Problem(
    [[1, 0.25], [0, 1]],
    [0.03125, 0.25],
    10,
    [0.1, 0.05],
    0.05,
    0.02,
    [-3, 0],
    terminal="at-most",
    drift=[0, -0.01],
    constraints=[Constraint("chance", a=[0, 1], b=2, risk=0.05), Constraint("mean", steps=[4], E=[1, 0], value=-1.6)],
)


def octave(script, folder):
    subprocess.run(["octave", "--no-gui", "--quiet", "--eval", script], cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize("fresh", [False, pytest.param(True, marks=needs_octave)])
def test_octaves_workspaces_are_read(fresh, tmp_path):
    folder = tmp_path if fresh else FIXTURES
    if fresh:
        octave((FIXTURES / "write.m").read_text(encoding="utf-8"), tmp_path)
    with pytest.warns(InputWarning, match="D was not read"):
        assert load(folder / "paper.mat").digest == Problem(**PAPER).digest
    problem = load(folder / "constrained.mat")
    assert (problem.digest, problem.state_names) == (CONSTRAINED.digest, ("position", "speed"))


def test_each_command_names_what_it_left_unread(cli):
    for arguments in (["solve", "--out", "policy.mat"], ["check"], ["audit", "policy.mat"]):
        status, printed = cli(arguments[0], FIXTURES / "paper.mat", *arguments[1:])
        assert status == 0 and all(name in printed for name in ("D was not read", "notes", "flag"))


def test_a_new_key_in_an_old_workspace_keeps_its_old_meaning(tmp_path):
    savemat(tmp_path / "old.mat", PAPER | {"drift": [1, 1], "weight": 80})
    with pytest.warns(InputWarning, match="format = 3"):
        assert load(tmp_path / "old.mat").digest == Problem(**PAPER).digest


@needs_octave
@pytest.mark.parametrize("sizes", ["n=3:m=1:N=3", "n=3:m=1:N=5", "n=1:m=1:N=4", "n=2:m=2:N=2"])
@pytest.mark.parametrize("time_axis", ["first", "last"])
def test_files_survive_octave(sizes, time_axis, tmp_path):
    problem = instance(f"time-varying:0:1:{sizes}")
    solution = solve(problem)
    save(problem, tmp_path / "problem.mat", time_axis=time_axis)
    save(solution, tmp_path / "solution.mat", time_axis=time_axis)
    again = "s = load('{0}.mat'); save('-v7', '{0}.mat', '-struct', 's');"
    octave(again.format("problem") + again.format("solution"), tmp_path)
    assert load(tmp_path / "problem.mat").digest == problem.digest
    policy = load_policy(tmp_path / "solution.mat", problem)
    assert all(np.array_equal(getattr(policy, key), getattr(solution.policy, key)) for key in "KvV")


def test_a_stack_of_columns_from_an_earlier_release_comes_back(tmp_path):
    B = np.arange(9.0).reshape(3, 3) + np.eye(3)
    savemat(
        tmp_path / "a.mat",
        {"format": 1, "A": np.eye(3), "B": B, "N": 3, "Sigma0": 1, "SigmaN": 1, "epsilon": 1, "time_axis": "first"},
    )
    assert np.array_equal(load(tmp_path / "a.mat").B, B[..., None])


@pytest.mark.parametrize("permuted", ["K", "KV", "KvV"])
@pytest.mark.parametrize("name", ["double-integrator", "gentle:0:1:n=3:m=2"])
def test_a_solution_that_was_permuted_and_saved_again_is_read(name, permuted, tmp_path):
    problem, path = instance(name), tmp_path / "solution.mat"
    save(solve(problem), path)
    table = {key: X for key, X in loadmat(path).items() if not key.startswith("_")}
    table |= {key: np.moveaxis(table[key], 0, -1) for key in permuted}
    while table["V"].ndim > 2 and table["V"].shape[-1] == 1:  # as MATLAB does
        table["V"] = table["V"][..., 0]
    savemat(path, table)
    assert audit(problem, load_policy(path, problem)).verdict == "pass"


@pytest.mark.parametrize("layout", ["plain", "struct", "stack", "cells"])
def test_version_7_3_is_read(layout, tmp_path):
    cells = np.empty(50, dtype=object)
    cells[:] = [ARRAYS["A"]] * 50
    plain = ARRAYS | {"terminal": "equal"}
    table = {
        "plain": plain,
        "struct": {"plant": plain},
        "stack": plain | {"A": np.repeat(ARRAYS["A"][..., None], 50, axis=2)},
        "cells": plain | {"A": cells},
    }[layout]
    hdf5storage.savemat(str(tmp_path / "big.mat"), table, format="7.3", store_python_metadata=False)
    assert load(tmp_path / "big.mat").digest == Problem(**PAPER).digest
