"""How often do the two sides agree on random instances, and is any `agree` false?"""

import json
import shutil
import tempfile
from pathlib import Path

from .common import FLOOR, RESULTS, check, panels, refereeing, save_figure, verdicts


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        check(str(Path(__file__).with_suffix(".toml")), "--out", folder)
        shutil.copy(Path(folder, "report.md"), RESULTS / "agreement.md")
        entries = json.loads(Path(folder, "run.json").read_text())["instances"]

    feasible = [entry for entry in entries if entry["family"] not in ("infeasible", "boundary")]
    families = list(dict.fromkeys(entry["family"] for entry in feasible))
    figure, axes = panels(1)
    figure.set_size_inches(8, 8)
    worst = []
    for side, method in enumerate(("closed-form", "sdp")):
        known = [entry for entry in feasible if entry["sides"][side]["true_error"] is not None]
        errors = [max(FLOOR, entry["sides"][side]["true_error"]) for entry in known]
        rows = [families.index(entry["family"]) + 0.3 * side - 0.15 for entry in known]
        axes.semilogx(errors, rows, "|", markersize=5, alpha=0.6, label=method)
        worst.append(max(errors))
    axes.axvline(1e-6, color="black", linestyle="--", linewidth=0.8, label="tolerance")
    axes.set(xlabel="true error of the policy", yticks=range(len(families)), yticklabels=families)
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3, frameon=False)

    edge, none = (verdicts([e for e in entries if e["family"] == name]) for name in ("boundary", "infeasible"))
    save_figure(figure, "agreement")
    return (
        f"Without constraints, {len(feasible):,} draws from {len(families)} feasible families: {verdicts(feasible)}. "
        f"{refereeing(feasible)} The worst [true error](agreement.png) is {worst[0]:.0e} for `closed-form` and "
        f"{worst[1]:.0e} for `sdp`. The `infeasible` family: {none}. The `boundary` family, at the edge of what is "
        f"feasible: {edge}. [The report](agreement.md) gives every cause."
    )
