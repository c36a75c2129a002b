import json
import re
from pathlib import Path

import pytest

from sdp_steering import Constraint, instance, save
from tests.helpers import ROOT

TARGETS = ["paper", "double-integrator", "gentle:0:1"]
pytestmark = pytest.mark.usefixtures("inline")


@pytest.fixture
def check(cli, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)

    def run(folder, solver, *targets):
        cli("check", *targets, "--methods", f"closed-form,tests.solvers:{solver}", "--out", folder)
        return Path(folder)

    return run


@pytest.fixture
def old(check):
    return check("old", "exact", *TARGETS)


def edited(old, edit):
    run = json.loads((old / "run.json").read_text(encoding="utf-8"))
    edit(run)
    Path("edited.json").write_text(json.dumps(run, indent=1), encoding="utf-8")
    return "edited.json"


def test_the_same_code_in_another_order_and_under_another_name_is_clean(cli, check, old, tmp_path):
    cli("template", "paper", "--out", "renamed.toml")
    status, printed = cli("diff", old, check(tmp_path / "new", "exact", *TARGETS[:0:-1], tmp_path / "renamed.toml"))
    assert status == 0 and "3 matched, 3 unchanged" in printed


def test_a_loss_far_inside_the_tolerance_is_listed_and_fails_only_on_request(cli, check, old):
    status, printed = cli("diff", old, new := check("new", "slightly_off", *TARGETS))
    assert status == 0 and "paper: accuracy lost, far inside the tolerance: tests.solvers:slightly_off" in printed
    assert cli("diff", old, new, "--margin", 0)[0] == 1
    assert "3 unchanged" in cli("diff", old, new, "--margin", 0, "--factor", 1e9)[1]


def test_a_changed_standing_is_a_regression_in_one_direction(cli, check, old):
    status, printed = cli("diff", old, new := check("new", "wrong", *TARGETS))
    assert status == 1 and "paper: standing changed: tests.solvers:wrong: optimal -> wrong" in printed
    assert ": closed-form: " not in printed  # its time may have changed, on a busy machine
    status, printed = cli("diff", new, old)
    assert status == 0 and "3 improved, 0 worse" in printed


def as_format_3(run):
    run["format"] = 3
    for side in (side for entry in run["instances"] for side in entry["sides"]):
        for key in ("standing", "error", "cost_error", "traceback"):
            del side[key]


@pytest.mark.parametrize(
    ("was", "now", "status", "words"),
    [
        ("exact", "exact", 0, "1 unchanged"),
        ("wrong", "wrong", 0, "1 unchanged"),
        ("exact", "wrong", 1, "optimal -> wrong"),
        ("wrong", "exact", 0, "1 improved"),
        ("wrong", "very_wrong", 1, "accuracy lost"),
        ("wrong", "raises", 1, "answer lost"),
        ("skips", "skips", 0, "1 unchanged"),
        ("raises", "exact", 0, "1 improved"),
    ],
)
def test_a_baseline_without_standings_still_serves(cli, check, was, now, status, words):
    old = edited(check("old", was, "gentle:0:1:N=6"), as_format_3)
    found, printed = cli("diff", old, check("new", now, "gentle:0:1:N=6"))
    assert found == status and words in printed


def test_a_policy_that_is_no_longer_convicted_is_judged_by_its_error(cli, check):
    def doubted(run):
        run["instances"][0]["sides"][1]["standing"] = "unknown"

    new = edited(check("new", "very_wrong", "gentle:0:1:N=8"), doubted)
    status, printed = cli("diff", check("old", "wrong", "gentle:0:1:N=8"), new)
    assert status == 1 and "times larger" in printed


def test_a_wrong_answer_is_worse_than_none(cli, check):
    assert cli("diff", check("old", "raises", "paper"), check("new", "very_wrong", "paper"))[0] == 1


def test_dropped_proofs_and_methods_are_regressions(cli):
    cli("check", "gentle:0:1:N=8", "--prove", "--methods", "closed-form,sdp,sdp", "--out", "old")
    cli("check", "gentle:0:1:N=8", "--out", "new")
    status, printed = cli("diff", "old", "new")
    assert status == 1 and "proof lost" in printed and "answer lost: sdp" in printed
    assert cli("diff", "new", "old")[0] == 0


@pytest.mark.parametrize("option", ["--factor=1", "--factor=nan", "--margin=-1", "--max-slowdown=0"])
def test_a_threshold_that_would_hide_changes_is_refused(cli, check, option):
    assert cli("diff", check("old", "exact", "gentle:0:1:N=8"), "old", option)[0] == 2


def test_a_dropped_instance_is_named(cli, old):
    status, printed = cli("diff", old, edited(old, lambda run: run["instances"].pop(1)))
    assert status == 1 and "double-integrator: missing" in printed


@pytest.mark.parametrize("change", [{"cost": -1.4}, {"fingerprint": [0.3, 0.3, 0.4]}])
def test_an_answer_that_moved_is_a_regression(cli, old, change):
    status, printed = cli("diff", old, edited(old, lambda run: run["instances"][0]["sides"][0].update(change)))
    assert status == 1 and "paper: answer changed" in printed


@pytest.mark.parametrize(("factor", "status"), [(1 + 1e-15, 0), (1 + 1e-6, 1)])
def test_data_matches_up_to_rounding_only(cli, old, factor, status):
    def edit(run):
        run["instances"][0]["digest"] = "another"
        run["instances"][0]["problem"]["A"][0][0] *= factor

    assert cli("diff", old, edited(old, edit))[0] == status


def test_time_and_versions_are_shown_and_fail_only_on_request(cli, old):
    def edit(run):
        run["environment"]["versions"]["numpy"] = "9.9"
        for entry in run["instances"]:
            entry["sides"][0]["seconds"] *= 5

    status, printed = cli("diff", old, new := edited(old, edit))
    assert status == 0 and "-> 9.9" in printed and "closed-form, new over old: 5.00" in printed
    assert cli("diff", old, new, "--max-slowdown", 2)[0] == 1


def test_a_damaged_run_is_bad_input(cli, old):
    whole = (old / "run.json").read_text(encoding="utf-8")
    for damaged in (
        "",
        "{}",
        whole[:-3],
        whole[: len(whole) // 2],
        whole.replace('"agree"', "7"),
        re.sub(r'"format":\d', '"format":99', whole),
    ):
        Path("damaged.json").write_text(damaged, encoding="utf-8")
        assert cli("diff", old, "damaged.json")[0] == 2


def test_constraints_and_names_are_part_of_a_diff(cli):
    for folder, b in (("old", 1.9), ("same", 1.9 + 1e-15), ("new", 1.95)):
        wall = Constraint("chance", a=[0, 1], b=b, risk=0.01)
        problem = instance("double-integrator").replace(N=35, muN=[-2, 0], constraints=[wall], state_names=["x", "v"])
        save(problem, "cart.json")
        assert cli("check", "cart.json", "--out", folder)[0] == 0
    assert "1 matched" in cli("diff", "old", "same")[1] and "0 matched" in cli("diff", "old", "new")[1]


def test_a_wrong_solver_that_starts_to_miss_the_target_has_regressed(cli, check):
    def with_miss(miss):
        def edit(run):
            run["instances"][0]["sides"][1] |= {"error": 0.3, "landing_error": miss}

        return edit

    wrong = check("old", "wrong", "gentle:0:1:N=6")
    old = Path(edited(wrong, with_miss(1e-12))).rename("lands.json")
    status, printed = cli("diff", old, edited(wrong, with_miss(1e-5)))
    assert status == 1 and "landing error 1.0e-12 -> 1.0e-05" in printed
