"""Which tolerances does an honest cvxpy model need, with its conic solver at the default settings?"""

import warnings
from functools import partial

import numpy as np

from sdp_steering import Tolerances, compare, instance

from .baseline import baseline
from .common import markdown_table

FAMILIES, DRAWS = ("gentle", "generic", "time-varying"), 10


def run() -> str:
    names = ["paper", "double-integrator", *(f"{family}:2026:{i}:N=15" for family in FAMILIES for i in range(DRAWS))]
    problems = [instance(name).replace(mu0=None, muN=None) for name in names]
    preset, rows = Tolerances.conic(), []
    for solver in ("CLARABEL", "SCS"):
        with warnings.catch_warnings(action="ignore"):  # of inaccurate solutions
            results = [
                compare(p, ["closed-form", partial(baseline, solver=solver)], tolerances=preset) for p in problems
            ]
        answered = [result for result in results if result.sides[1].solution]
        figures = [[r.landing_error, r.sides[1].error, r.sides[1].cost_error, r.kl_difference] for r in answered]
        spans = np.nanpercentile(np.array(figures, dtype=float), [50, 90, 100], axis=0).T
        cells = [", ".join(f"{x:.0e}" for x in span) for span in spans]
        rows.append([solver, f"{len(answered)} of {len(results)}", sum(map(bool, results)), *cells])
    columns = ["solver", "answers", "`agree`", *(f"{key} (preset {value:.0e})" for key, value in vars(preset).items())]
    return f"The median, the 90th percentile and the worst of each error.\n\n{markdown_table(columns, rows)}"
