import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import entries, without_times


@pytest.fixture
def printed(cli, inline):
    """x⁺ = x + B·u goes from 0 to muN in N steps at the cost muN²/(2N), and without an input it cannot."""
    keys = {"A": 1, "B": 1, "N": 2, "Sigma0": 0, "SigmaN": 0, "muN": 1, "epsilon": 0}
    Path("a.json").write_text(json.dumps(keys), encoding="utf-8")
    status, printed = cli(
        "check", "a.json", "--vary", "N=1:4:3:log", "--vary", "muN=1,3", "--vary", "B=1,0", "--out", "run"
    )
    assert status == 0
    return printed


def test_each_point_has_its_optimum_or_is_an_infeasible_row(printed):
    table = pd.read_csv("run/instances.csv")[::2]
    moved, stuck = table[table["varied_B"] == 1], table[table["varied_B"] == 0]
    assert list(moved["varied_N"]) == [1, 1, 2, 2, 4, 4] and set(stuck["verdict"]) == {"infeasible"}
    for column in ("optimal_cost", "optimal_effort_mean"):
        assert list(moved[column]) == pytest.approx(list(moved["varied_muN"] ** 2 / (2 * moved["varied_N"])))
    assert "1.125" in printed and "1.125" in Path("run/report.md").read_text(encoding="utf-8")


def test_the_printed_command_reruns_a_point(cli, printed):
    assert cli(*shlex.split(entries("run")[6]["rerun"])[1:], "--out", "one")[0] == 0
    assert without_times("one") == [without_times("run")[6]]


def test_words_and_matrices_are_values(cli, inline):
    axes = "terminal=equal,at-most", "SigmaN=[[1,0],[0,2]],0.5", "N=4"
    assert cli("check", "paper", *(word for axis in axes for word in ("--vary", axis)), "--out", "run")[0] == 0
    assert entries("run")[2]["name"] == "paper terminal=at-most SigmaN=[[1,0],[0,2]] N=4"
    assert entries("run")[2]["problem"]["SigmaN"] == [[1, 0], [0, 2]]


def test_the_page_plots_each_measure_against_each_key(printed, page):
    page.goto(Path("run/report.html").resolve().as_uri())
    labels = page.locator("#curves canvas").evaluate_all("all => all.map((canvas) => canvas.ariaLabel)")
    assert labels == [f"{measure} by {key}" for key in ("N", "muN", "B") for measure in ("cost", "effort cost")]
