"""What `verify` and `diff` make of a stored run once it is edited."""

import json
import math
from functools import reduce
from operator import getitem

import pytest

from sdp_steering.files.runs import Run
from sdp_steering.harness.diff import diff
from sdp_steering.harness.verification import verified
from tests.helpers import ROOT

STORED = ROOT / "tests" / "proof" / "format2-run.json"
ENTRIES = json.loads(STORED.read_text(encoding="utf-8"))["instances"]
ENCLOSED, BOUNDED = (
    next(entry for entry in ENTRIES if (entry["proof"]["data"] or {}).get("kind") == kind)
    for kind in ("enclosure", "lower bound")
)
INFEASIBLE = next(entry for entry in ENTRIES if entry["verdict"] == "infeasible")
COST = ENCLOSED["sides"][0]["cost"]


@pytest.fixture
def run_of(tmp_path):
    """A run of one entry, with changes that are each keyed by a dotted path."""

    def write(entry, changes=None):
        run = json.loads(STORED.read_text(encoding="utf-8")) | {"instances": [json.loads(json.dumps(entry))]}
        for path, value in (changes or {}).items():
            *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
            reduce(getitem, parents, run["instances"][0])[last] = value
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.json").write_text(
            json.dumps(run, indent=1), encoding="utf-8"
        )
        return Run(path)

    return write


def test_a_run_of_format_2_still_verifies():
    assert [why for _, why in verified(Run(STORED))] == [None] * 7


@pytest.mark.parametrize(
    ("entry", "changes", "why"),
    [
        (ENCLOSED, {}, None),
        (BOUNDED, {}, None),
        (INFEASIBLE, {}, None),
        (BOUNDED, {"sides.0.cost": 1e9}, None),
        (ENCLOSED, {"verdict": "infeasible"}, "no witness"),
        (ENCLOSED, {"verdict": "disagree"}, "does not follow"),
        (ENCLOSED, {"verdict": "undecided"}, "does not follow"),
        (ENCLOSED, {"sides.0.cost": 99.05}, "rules out"),
        (ENCLOSED, {"sides.1.cost": COST - 1e-4}, "rules out"),
        (ENCLOSED, {"sides.1.cost": math.nan}, "rules out"),
        (ENCLOSED, {"sides.1.cost": COST + 0.1, "sides.1.cost_scale": 1e30}, "rules out"),
        (ENCLOSED, {"sides.1.cost": COST + 0.1, "sides.1.stats.accuracy": 0.5}, "rules out"),
        (ENCLOSED, {"sides.0.landing_error": 1e-6}, "landing error"),
        (ENCLOSED, {"measures.policy_difference": 1.0}, "policy difference"),
        (ENCLOSED, {"sides.0.kl": 1e3}, "KL"),
        (ENCLOSED, {"sides.0.failure": "it broke"}, "fewer than two"),
        (ENCLOSED, {"proof.reason": "the optimal cost is in [99.0, 99.1]"}, "not its proof's"),
        (ENCLOSED, {"proof.distances.1": 0.1}, "beyond its tolerance"),
        (ENCLOSED, {"proof.distances.1": math.nan}, "beyond its tolerance"),
        (ENCLOSED, {"proof.distances": []}, "does not follow"),
        (ENCLOSED, {"proof.data": None}, "has no proof"),
        (ENCLOSED, {"proof.data.cost.0": 99.0}, "not what follows"),
        (ENCLOSED, {"proof": "yes"}, "damaged"),
        (ENCLOSED, {"N": 1000}, "not the one"),
        (ENCLOSED, {"digest": BOUNDED["digest"]}, "not the one"),
        (BOUNDED, {"proof.proved": True}, "does not follow"),
        (BOUNDED, {"sides.0.cost": BOUNDED["sides"][0]["cost"] - 1e-3}, "rules out"),
        (INFEASIBLE, {"verdict": "agree"}, "has a witness"),
        (INFEASIBLE, {"witness": None}, "no witness"),
        (INFEASIBLE, {"witness.asked": 5.0}, "does not hold"),
        (INFEASIBLE, {"reason": INFEASIBLE["reason"].replace("1.21", "0.21")}, "its reason"),
    ],
)
def test_an_entry_must_say_what_its_proof_shows(run_of, entry, changes, why):
    [(_, found)] = verified(run_of(entry, changes))
    assert found is None if why is None else why in found


FIGURES = ["sides.0.cost", "sides.1.kl", "sides.0.fingerprint", "sides.0.fingerprint.1", "measures.landing_error"]


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize("value", [math.nan, math.inf, None])
def test_a_figure_that_is_no_number_is_a_regression(run_of, figure, value):
    old, new = run_of(ENCLOSED), run_of(ENCLOSED, {figure: value})
    assert diff(old, new).regressions and not diff(old, old).regressions
    assert value is None or (diff(new, old).regressions and diff(new, new).regressions)


@pytest.mark.parametrize(
    "changes",
    [
        {"sides": []},
        {"measures": {}},
        {"sides.0.failure": "it broke"},
        {"sides.0.fingerprint": [0.5]},
        {"sides.0.fingerprint": "text"},
        {"sides.0.true_error": math.nan},
        {"proof.proved": False},
        {"digest": "another", "problem.A": [[math.nan]]},
        {"digest": "another", "problem": 7},
    ],
)
def test_an_answer_that_is_lost_or_damaged_is_a_regression(run_of, changes):
    assert diff(run_of(ENCLOSED), run_of(ENCLOSED, changes)).regressions


def test_a_scale_or_a_time_that_is_no_number_excuses_nothing(run_of):
    moved = run_of(ENCLOSED, {"sides.0.cost": COST + 1})
    assert diff(run_of(ENCLOSED, {"sides.0.cost_scale": math.inf}), moved).regressions
    assert diff(run_of(ENCLOSED), run_of(ENCLOSED, {"sides.0.seconds": math.nan}), max_slowdown=2).regressions


def test_sides_are_matched_by_their_method(run_of):
    apart = run_of(ENCLOSED, {"sides.0.cost": COST + 1})
    swapped = run_of(ENCLOSED, {"sides": ENCLOSED["sides"][::-1], "sides.1.cost": COST + 1})
    assert not diff(apart, swapped).regressions


def test_a_stated_time_axis_is_no_change_of_data(run_of):
    found = diff(run_of(ENCLOSED), run_of(ENCLOSED, {"digest": "another", "problem.time_axis": "first"}))
    assert (found.counts, found.changes) == ({"unchanged": 1}, [])
