"""The cvxpy solver of docs/regression.md is changed in each way, and `check` and `diff` must say which."""

import json
import re
import sys
import time
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

from sdp_steering import HypothesisNotMet, Infeasible, Policy, Solution, Tolerances, instance, solve
from sdp_steering.testing import assert_optimal
from tests.helpers import ROOT, entries

pytestmark = pytest.mark.usefixtures("inline")
PAGE = (ROOT / "docs" / "regression.md").read_text(encoding="utf-8")
TARGETS = ["mine:carts:0:0:N=5", "mine:carts:0:1:N=6"]


@pytest.fixture(scope="module")
def module():
    """The page's solver and family. Clarabel solves each problem once."""
    mine, answers = ModuleType("mine"), {}
    for block in re.findall(r"(?ms)^```python\n(# my.*?)^```", PAGE):
        exec(block, vars(mine))
    steer = mine.steer

    def honest(problem):
        answers[problem.digest] = answers.get(problem.digest) or steer(problem)
        return answers[problem.digest]

    mine.honest = honest
    return mine


@pytest.fixture
def check(cli, module, monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", module)

    def run(folder, solver, *arguments):
        module.steer = solver
        return cli("check", *arguments, "--methods", "closed-form,mine:steer", "--out", folder)

    return run


def with_error(honest, factor):
    def steer(problem):
        best, found = solve(problem).policy, honest(problem)[0]
        return Policy(K=best.K + factor * (found.K - best.K), V=best.V + factor * (found.V - best.V))

    return steer


def raising(error, honest=None):
    def steer(problem):
        if honest and problem.N == 5:
            return honest(problem)
        raise error

    return steer


@pytest.mark.parametrize("tolerances", [[], ["--tolerance", "conic"]], ids=["default", "conic"])
def test_each_change_to_a_solver_is_reported_as_what_it_is(cli, check, module, monkeypatch, tolerances):
    honest, clock, delay = module.honest, time.perf_counter, [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + delay[0])

    def slower(problem):
        delay[0] += 1e4
        return honest(problem)

    def report(solver, *options):
        check("new", solver, *TARGETS, *tolerances)
        return cli("diff", "old", "new", *options)

    assert check("old", honest, *TARGETS, *tolerances)[0] == (0 if tolerances else 1)
    for solver, status, counts, words in [
        (honest, 0, "2 unchanged, 0 improved, 0 worse", ""),
        (with_error(honest, 0.05), 0, "0 unchanged, 2 improved, 0 worse", "policy error"),
        (with_error(honest, 300), 1, "0 unchanged, 0 improved, 2 worse", "policy error"),
        (slower, 0, "2 unchanged, 0 improved, 0 worse", "mine:steer: slower"),
        (raising(NotImplementedError(), honest), 1, "1 unchanged, 0 improved, 1 worse", "N=6: skipped: mine:steer"),
        (raising(KeyError("x")), 1, "0 unchanged, 0 improved, 2 worse", "answer lost: mine:steer"),
    ]:
        found, printed = report(solver)
        assert found == status and counts in printed and words in printed, printed
    assert cli("diff", "new", "old")[0] == 0  # the crash is mended
    assert report(slower, "--max-slowdown", 100)[0] == 1


def test_a_large_error_that_grows_is_a_regression(cli, check):
    for folder, factor in (("old", 1.3), ("new", 3.0)):
        check(folder, lambda p, c=factor: Policy(K=c * solve(p).policy.K, V=solve(p).policy.V), *TARGETS)
    status, printed = cli("diff", "old", "new")
    assert status == 1 and printed.count("accuracy lost: mine:steer: policy error") == 2


@pytest.mark.parametrize(
    ("solver", "name", "standing", "status"),
    [
        (raising(Infeasible("no")), "infeasible:0:0", "infeasible", 0),
        (lambda p: Policy(K=np.zeros((p.N, p.m, p.n))), "infeasible:0:0", "wrong", 1),
        (raising(Infeasible("no")), TARGETS[0], "wrong", 1),
        (raising(HypothesisNotMet("A is not stable")), TARGETS[0], "skipped", 3),
    ],
)
def test_a_claim_of_infeasibility_has_a_standing(check, solver, name, standing, status):
    found, printed = check("run", solver, name)
    assert found == status and entries("run")[0]["sides"][1]["standing"] == standing and standing in printed


def test_diff_tracks_a_standing_where_the_verdict_stays_infeasible(cli, check):
    check("old", raising(Infeasible("no")), "infeasible:0:0")
    check("new", lambda p: Policy(K=np.zeros((p.N, p.m, p.n))), "infeasible:0:0")
    status, printed = cli("diff", "old", "new")
    assert status == 1 and "infeasible -> wrong" in printed


def test_a_crash_is_shown_with_its_traceback(check):
    printed = check("run", raising(KeyError("<b>")), TARGETS[0])[1]
    for text in (printed, *(Path("run", name).read_text("utf-8") for name in ("run.json", "report.md", "report.html"))):
        assert "test_regressions.py" in text and "raise error" in text


def test_any_stats_reach_the_reports(check):
    stats = {"pivots": np.int64(17), 3: {1, 2}, "history": np.arange(1e5), "gap": np.nan}
    printed = check("run", lambda p: (solve(p).policy, stats), TARGETS[0])[1]
    stored = json.loads(pd.read_csv("run/instances.csv")["stats"][1])
    assert stored == entries("run")[0]["sides"][1]["stats"] and (stored["pivots"], stored["gap"]) == (17, None)
    assert Path("run/run.json").stat().st_size < 20_000
    for text in (printed, *(Path("run", name).read_text("utf-8") for name in ("report.md", "report.html"))):
        assert "pivots 17" in text


def test_the_ranking_counts_what_is_solved_and_charges_the_rest_the_time_limit(check):
    def steer(problem):
        policy = raising(NotImplementedError(), solve)(problem).policy
        return Policy(K=policy.K * (1 + 1e-5), V=policy.V)

    printed = check("run", steer, *TARGETS, "infeasible:0:0", "--time-limit", 1e6)[1]
    ours, theirs = (line.split() for line in printed.partition("1e-09")[2].splitlines()[1:3])
    assert ours[0] == "closed-form" and ours[-4:-1] == ["100%"] * 3 and theirs[-4:-1] == ["50%", "0%", "0%"]
    seconds = entries("run")[0]["sides"][1]["seconds"]
    assert float(theirs[-1]) / 1e3 == pytest.approx(np.sqrt((seconds + 0.01) * 1e6), rel=1e-3)


def test_the_bounds_on_the_cost_are_in_every_output(check):
    """With x⁺ = x + u from one known point to the next in two steps, each input is 1/2 and the cost is 1/4."""
    keys = {"A": 1, "B": 1, "N": 2, "Sigma0": 0, "SigmaN": 0, "muN": 1, "epsilon": 0}
    Path("a.json").write_text(json.dumps(keys), encoding="utf-8")
    for solver in (solve, raising(KeyError()), lambda p: Policy(K=np.zeros((2, 1, 1)))):
        printed = check("run", solver, "a.json")[1]
        assert entries("run")[0]["cost_bounds"] == pytest.approx([0.25, 0.25], rel=1e-9)
        assert pd.read_csv("run/instances.csv")["cost_upper_bound"][0] == pytest.approx(0.25, rel=1e-9)
        for text in (printed, *(Path("run", name).read_text("utf-8") for name in ("report.md", "report.html"))):
            assert "optimal cost is 0.25" in text


def test_a_name_reproduces_an_instance_of_a_users_family(cli, check, module):
    assert instance("mine:carts:7:3:N=4").digest == module.carts(np.random.default_rng([7, 3]), N=4).digest
    Path("suite.toml").write_text('families = ["mine:carts"]\nsizes = [{N = 4}]\nseeds = [7]\ncount = 2\n', "utf-8")
    assert cli("check", "suite.toml", "--out", "run")[0] == 0
    assert [entry["digest"] for entry in entries("run")] == [instance(f"mine:carts:7:{i}:N=4").digest for i in (0, 1)]
    assert "f(rng, n=...)" in cli("check", "mine:carts:n=3")[1]


@pytest.mark.parametrize(("family", "words"), [(lambda rng: 1 / 0, "ZeroDivisionError"), (lambda rng: 7, "a problem")])
def test_a_family_that_fails_says_how(cli, check, module, family, words):
    module.broken = family
    for command, status in (("check", 3), ("solve", 2)):
        found, printed = cli(command, "mine:broken:0:0")
        assert found == status and words in printed


def test_assert_optimal_fails_in_the_audits_words(paper):
    solution: Solution = solve(problem := paper.replace(N=6))
    near = Policy(K=solution.policy.K * (1 + 1e-6), V=solution.policy.V)
    assert_optimal(problem, solution)
    assert_optimal(problem, near, tolerances=Tolerances.conic())
    with pytest.raises(AssertionError, match="misses the target"):
        assert_optimal(problem, near)
