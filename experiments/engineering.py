"""Are ordinary mechanical plants decided, with every option crossed, and does any take unusually long?"""

import numpy as np

from .common import causes, checked, refereeing, save_table, verdicts

SIZES = ((2, 1, 10), (4, 2, 20), (5, 2, 30), (6, 3, 50))


def run() -> str:
    entries, rows = [], []
    for place, (n, m, N) in enumerate(SIZES):
        indices = range(250 * place, 250 * (place + 1))
        own = checked(*(f"engineering:2026:{index}:n={n}:m={m}:N={N}" for index in indices), "--referee")
        rows.append([n, m, N, verdicts(own)])
        for side in (0, 1):
            seconds = [entry["sides"][side]["seconds"] for entry in own if entry["verdict"] != "infeasible"]
            rows[-1] += [float(np.median(seconds)), max(seconds)]
        entries += own
    times = [f"{which} seconds of {side}" for side in ("closed-form", "sdp") for which in ("median", "most")]
    save_table("engineering", ["n", "m", "N", "verdicts", *times], rows)
    return (
        f"Of [{len(entries):,} draws](engineering.csv) of the `engineering` family, at n = 2 to 6 and N = 10 to 50: "
        f"{verdicts(entries)}. {refereeing(entries)} {causes('engineering-findings', entries)}"
    )
