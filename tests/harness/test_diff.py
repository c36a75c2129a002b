import json
import re
import subprocess
from pathlib import Path

import pytest

from sdp_steering import Constraint, instance, save
from tests.helpers import COMMAND, ROOT

TARGETS = ["paper", "double-integrator", "gentle:0:1"]


def check(folder, solver, *targets):
    subprocess.run(
        [*COMMAND, "check", *targets, "--methods", f"closed-form,tests.solvers:{solver}", "--out", folder],
        cwd=ROOT,
        capture_output=True,
    )
    return folder


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return check(tmp_path_factory.mktemp("old"), "exact", *TARGETS)


def edited(old, edit):
    run = json.loads((old / "run.json").read_text(encoding="utf-8"))
    edit(run)
    Path("edited.json").write_text(json.dumps(run, indent=1), encoding="utf-8")
    return "edited.json"


def test_the_same_code_in_another_order_and_under_another_name_is_clean(cli, old, tmp_path):
    cli("template", "paper", "--out", "renamed.toml")
    status, printed = cli("diff", old, check(tmp_path / "new", "exact", *TARGETS[:0:-1], tmp_path / "renamed.toml"))
    assert status == 0 and "3 matched, 3 unchanged" in printed


def test_a_solver_a_thousand_times_less_accurate_is_a_regression(cli, old, tmp_path):
    status, printed = cli("diff", old, check(tmp_path / "new", "slightly_off", *TARGETS))
    assert status == 1 and "paper: accuracy lost" in printed and "verdict changed" not in printed


def test_a_changed_verdict_is_a_regression_in_one_direction(cli, old, tmp_path):
    new = check(tmp_path / "new", "wrong", *TARGETS)
    status, printed = cli("diff", old, new)
    assert status == 1 and "paper: verdict changed: agree -> disagree" in printed
    assert cli("diff", new, old)[0] == 0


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
