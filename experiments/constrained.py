"""How often are problems with binding constraints decided, and is any `agree` false?"""

from .common import causes, checked, markdown_table, verdicts

FAMILIES = ("walls", "tubes", "constrained", "constrained-wider")


def run() -> str:
    entries = checked(*FAMILIES, "--count", "125", "--seed", "2026", "--referee")
    conflicts = checked("conflict", "--count", "50", "--seed", "2026")
    agreed = [entry for entry in entries if entry["verdict"] == "agree"]
    rows = []
    for family in FAMILIES:
        own = [entry for entry in entries if entry["family"] == family]
        errors = [[entry["sides"][side]["true_error"] or 0.0 for entry in own] for side in (0, 1)]
        rows.append([f"`{family}`", verdicts(own), *(f"{max(each):.0e}" for each in errors)])
    finding = (
        f"Of {len(entries)} draws: {verdicts(entries)}. The referee overturned "
        f"{sum('false agree' in entry['reason'] for entry in entries)}, and had no answer for "
        f"{sum(entry['sides'][0]['true_error'] is None for entry in agreed)} that are `agree`. "
        f"{sum('local only' in entry['reason'] for entry in agreed)} optima are certified as local only. "
        f"The `conflict` family: {verdicts(conflicts)}."
    )
    table = markdown_table(["family", "verdicts", "worst true error: `closed-form`", "`sdp`"], rows)
    return "\n\n".join([finding, table, "\n".join([causes(entries), causes(conflicts, "infeasible")]).strip()])
