"""Each dependency, used once through the product. CI runs this file at the lowest versions that we allow, too."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from sdp_steering import Constraint, box, compare, instance, load, save, solve, verify_witness
from tests.helpers import entries


@pytest.fixture(scope="module")
def cart():
    limits = [box([-3], [3], 0.1, on="input"), Constraint("mean", steps=4, E=[1, 0], value=-1.5)]
    A, B = [[1, 0.25], [0, 1]], [0.03125, 0.25]
    return instance("paper").replace(
        A=A, B=B, N=10, mu0=[-2, 0], Sigma0=0.01, SigmaN=0.05, epsilon=0.01, terminal="at-most", constraints=limits
    )


def test_a_conflict_is_proved_in_exact_arithmetic(cart):
    wall = Constraint("chance", steps=4, a=[1, 0], b=-1.7, risk=0.1)
    problem = cart.replace(constraints=[cart.constraints, wall])
    result = compare(problem)
    assert result.verdict == "infeasible" and verify_witness(problem, result.witness)


@pytest.mark.parametrize("method", ["scs", "sdp-clarabel"])
def test_the_conic_solvers_find_the_optimum(cart, method):
    assert solve(cart, method).cost == pytest.approx(solve(cart).cost, rel=1e-3)


def test_a_run_is_proved_reported_and_verified(cli, cart):
    save(cart, "cart.yaml")
    assert cli("check", "paper", "cart.yaml", "--prove", "--jobs", 1, "--out", "run")[0] == 0
    assert [entry["verdict"] for entry in entries("run")] == ["agree", "agree"]
    assert "paper" in Path("run/report.html").read_text(encoding="utf-8") and cli("verify", "run")[0] == 0


def test_a_problem_from_matlab_is_drawn(cli, cart):
    save(cart, "cart.mat", time_axis="last")
    assert load("cart.mat").digest == cart.digest
    assert cli("plot", "cart.mat", "--samples", 5, "--out", "cart.svg")[0] == 0
    assert "<svg" in Path("cart.svg").read_text(encoding="utf-8")


def test_hdf5_is_read(tmp_path):
    with h5py.File(path := tmp_path / "scalar.mat", "w", userblock_size=512) as file:
        for key in ("A", "B", "N", "Sigma0", "SigmaN", "epsilon"):
            file.create_dataset(key, data=np.full((1, 1), 2.0)).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3")
    assert load(path).A.tolist() == [[[2]], [[2]]]
