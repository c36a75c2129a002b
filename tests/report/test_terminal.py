import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from sdp_steering import Constraint, Policy, Problem, audit, instance, save, solve
from sdp_steering.report import terminal
from sdp_steering.solvers.methods import METHODS
from tests.helpers import PAPER, ROOT, entries

pytestmark = pytest.mark.usefixtures("inline")


@pytest.fixture
def narrow(cli, monkeypatch):
    monkeypatch.delenv("COLUMNS")
    monkeypatch.syspath_prepend(ROOT)
    return cli


def test_a_run_with_findings_fits_100_columns_and_ends_on_its_summary(narrow):
    status, printed = narrow(
        "check", "paper", "infeasible:0:0", "--methods", "closed-form,tests.solvers:wrong", "--jobs", 1
    )
    assert status == 1 and max(map(len, printed.splitlines())) <= 100
    assert printed.strip().split("\n\n")[-1].startswith("closed-form against tests.solvers:wrong, 2 instances")


def test_quiet_families_share_a_row_unless_verbose(cli, monkeypatch):
    monkeypatch.setattr(terminal, "_MOST_ROWS", 2)
    command = "check", "paper", "gentle:0:0", "generic:0:0", "--jobs", 1
    assert cli(*command)[1].splitlines()[2].split()[:4] == ["2", "random", "families", "2"]
    assert "generic" in cli(*command, "--verbose")[1]


def test_solve_leads_with_the_cost_and_keeps_its_workings_for_verbose(cli):
    printed, verbose = cli("solve", "corridor")[1], cli("solve", "corridor", "--verbose")[1]
    assert [line.split()[0] for line in printed.splitlines()[:3]] == ["cost", "landing", "constraint"]
    assert "binds" in printed and all(word in verbose and word not in printed for word in ("bits", "route"))


def test_a_long_solve_reports_its_progress(cli, monkeypatch):
    real = METHODS["sdp"]

    def run(problem, progress=None, start=None):
        progress(7, 2e-3)
        return real.run(problem)

    monkeypatch.setitem(METHODS, "sdp", real._replace(run=run))
    assert "iteration" not in cli("solve", "paper", "--method", "sdp")[1]
    monkeypatch.setattr(terminal, "_LOG_SECONDS", 0)
    assert "sdp: iteration 7, error 2e-03" in cli("solve", "paper", "--method", "sdp")[1]


def test_what_a_file_left_unread_is_in_the_verdict_and_every_report(cli):
    savemat("a.mat", {key: np.array(value, float) for key, value in PAPER.items()} | {"D": np.eye(2)})
    assert cli("check", "a.mat", "--out", "run")[0] == 0 and "D was not read" in entries("run")[0]["reason"]
    for name in ("report.md", "report.html", "instances.csv"):
        assert "D was not read" in Path("run", name).read_text(encoding="utf-8")
    cli("solve", "a.mat", "--out", "b.json")
    status, printed = cli("audit", "a.mat", "b.json")
    assert status == 0 and "D was not read" in printed.splitlines()[-1]


def test_a_constraint_is_called_by_its_name(cli):
    wall = Constraint("chance", a=[0, 1], b=1.9, risk=0.01, steps=range(5, 35), name="speed limit")
    save(instance("double-integrator").replace(constraints=[wall]), "a.json")
    assert "speed limit" in cli("solve", "a.json")[1]


def test_a_sufficient_condition_is_shown_beside_the_truth(cli):
    """The start is left alone, so ‖x‖² is χ² with two degrees: it passes 4² with probability exp(−8)."""
    ball = Constraint("norm", steps=[1], radius=4, risk=0.01, name="ball")
    faces = Constraint("joint", steps=[1], a=np.eye(2), b=[2, 2], risk=0.1)
    keys = {"terminal": "free", "fuel_weight": 1, "constraints": [ball, faces]}
    save(Problem(np.eye(2), np.eye(2), 1, 1, epsilon=0, **keys), "a.json")
    for command in (
        "solve a.json --out b.json",
        "audit a.json b.json",
        "check a.json --out run --methods closed-form,closed-form",
    ):
        status, printed = cli(*command.split())
        assert status == 0 and f"exact risk is at most {np.exp(-8):.3g}" in printed
        assert "true joint risk is about 0.04" in printed and "quantile of the fuel" in printed
    assert "true joint risk" in Path("run/report.md").read_text(encoding="utf-8")


def test_the_command_line_names_the_dynamics(cli):
    Path("cubic.py").write_text("def step(x, u, k):\n    return x - 0.1 * x**3 + u\n", encoding="utf-8")
    keys = {"inputs": 1, "N": 4, "mu0": [1], "muN": [0], "Sigma0": 0.001, "SigmaN": 0.001, "epsilon": 0.001}
    Path("a.json").write_text(json.dumps(keys), encoding="utf-8")
    status, printed = cli("solve", "a.json")
    assert status == 2 and "--dynamics" in printed
    for command in (
        "solve a.json --out b.json",
        "audit a.json b.json",
        "plot a.json --out a.png",
        "check a.json --out run",
    ):
        assert cli(*command.split(), "--dynamics", "cubic:step")[0] == 0
    assert entries("run")[0]["rerun"] == "sdp-steering check a.json --dynamics cubic:step"
    assert cli("diff", "run", "run")[0] == 0


def test_the_help_cuts_no_command_short(cli):
    assert "..." not in cli("--help")[1].partition("Commands:")[2]


def test_a_printed_audit_wraps_its_reason(paper):
    best = solve(paper).policy
    result = audit(paper, Policy(-best.K, best.v, best.V))
    assert max(map(len, str(result).splitlines())) <= 100 < len(result.reason)
    assert result.reason in " ".join(str(result).split())
