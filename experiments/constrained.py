"""How often are problems with walls, tubes and waypoints decided, and is any `agree` false?"""

from sdp_steering.catalog.families import predictive

from .common import by_family, causes, checked, verdicts

FAMILIES = ("walls", "tubes", "constrained", "constrained-wider", *predictive.FAMILIES)


def run() -> str:
    entries = checked(*FAMILIES, "--count", "225", "--seed", "2026", "--referee")
    conflicts = checked("conflict", "--count", "50", "--seed", "2026")
    finding = f"The `conflict` family, which has no policy: {verdicts(conflicts)}."
    return " ".join([by_family("constrained", entries), finding, causes("conflict", conflicts, "infeasible")])
