"""Are ordinary mechanical plants decided, with every option crossed, and does any take unusually long?"""

import numpy as np

from .common import causes, checked, markdown_table, verdicts

SIZES = ((2, 1, 10), (4, 2, 20), (5, 2, 30), (6, 3, 50))


def run() -> str:
    entries, rows = [], []
    for place, (n, m, N) in enumerate(SIZES):
        indices = range(250 * place, 250 * (place + 1))
        own = checked(*(f"engineering:2026:{index}:n={n}:m={m}:N={N}" for index in indices), "--referee")
        rows.append([f"{n}, {m}, {N}", verdicts(own)])
        for side in (0, 1):
            seconds = [entry["sides"][side]["seconds"] for entry in own if entry["verdict"] != "infeasible"]
            rows[-1].append(f"{1e3 * np.median(seconds):.0f} ms, {max(seconds) / np.median(seconds):.0f}×")
        entries += own
    finding = (
        f"Of {len(entries):,} draws of the `engineering` family: {verdicts(entries)}. The referee overturned "
        f"{sum('false agree' in entry['reason'] for entry in entries)}. Each time is from a single run."
    )
    table = markdown_table(["n, m, N", "verdicts", "`closed-form`: median time, slowest over median", "`sdp`"], rows)
    return "\n\n".join([finding, table, causes("engineering-findings", entries)]).strip()
