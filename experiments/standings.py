"""Does a policy get the same standing from a built-in side, from a user's function and in `audit`?"""

import csv
from collections import Counter
from itertools import chain

from joblib import Parallel, delayed

from sdp_steering import audit, compare, instance
from sdp_steering.catalog.families import limits

from . import constrained
from .common import RESULTS, save_table, tally

WORDS = {"pass": "optimal", "fail": "wrong", "undecided": "unknown"}
EACH = 15


def trial(name: str) -> list[tuple[str, ...]]:
    """For each side's policy: the instance, the side, and its three standings."""
    problem, found = instance(name), []
    for side in compare(problem).sides:
        if side.solution:
            policy = side.solution.policy
            as_users = compare(problem, (lambda _, policy=policy: policy,) * 2).sides[0].standing
            found.append((name, side.method, side.standing, as_users, WORDS[audit(problem, policy).verdict]))
    return found


def run() -> str:
    hard = []
    for study in ("constrained", "limits", "practical"):
        if (path := RESULTS / f"{study}-findings.csv").exists():
            hard += [row["name"] for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines())]
    first = [f"{family}:2026:{index}" for family in (*constrained.FAMILIES, *limits.FAMILIES) for index in range(EACH)]
    rows = list(chain(*Parallel(n_jobs=-1)(map(delayed(trial), dict.fromkeys(first + hard)))))
    differ = [row for row in rows if len(set(row[2:])) > 1]
    listed = (
        save_table("standings", ["instance", "side", "as a side", "as a user's", "in audit"], differ) if differ else ""
    )
    return (
        f"Both solvers' policies are given again as a user's and to `audit`, on the first {EACH} draws of each "
        f"constrained family and on the {len(hard)} above that do not agree. Of {len(rows)} policies "
        f"({tally(Counter(row[2] for row in rows))}), {len(differ)} get different standings. {listed}"
    )
