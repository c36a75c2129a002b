"""Which tolerances does an honest cvxpy model need, with its conic solver at the default settings?"""

import warnings
from functools import partial

import numpy as np

from sdp_steering import Tolerances, compare, instance

from .baseline import baseline
from .common import save_table

FAMILIES, DRAWS = ("gentle", "generic", "time-varying"), 10


def run() -> str:
    names = ["paper", "double-integrator", *(f"{family}:2026:{i}:N=15" for family in FAMILIES for i in range(DRAWS))]
    problems = [instance(name).replace(mu0=None, muN=None) for name in names]
    preset, rows, sentences = Tolerances.conic(), [], []
    for solver in ("CLARABEL", "SCS"):
        with warnings.catch_warnings(action="ignore"):  # of inaccurate solutions
            results = [
                compare(p, ["closed-form", partial(baseline, solver=solver)], tolerances=preset) for p in problems
            ]
        answered = [result for result in results if result.sides[1].solution]
        figures = [[r.landing_error, r.sides[1].error, r.sides[1].cost_error, r.kl_difference] for r in answered]
        spans = np.nanpercentile(np.array(figures, dtype=float), [50, 90, 100], axis=0).T
        rows += [[solver, *named, *span] for named, span in zip(vars(preset).items(), spans, strict=True)]
        sentences.append(
            f"Under {solver} it answers {len(answered)}, and {sum(map(bool, results))} are `agree`, with a policy "
            f"error of {spans[1, 0]:.0e} in the median and {spans[1, 2]:.0e} at worst."
        )
    data = save_table("conic-preset", ["solver", "error", "preset", "median", "90th percentile", "worst"], rows)
    opening = f"A cvxpy model at its solver's defaults is checked on {len(problems)} problems at `--tolerance conic`."
    return " ".join([opening, *sentences, data])
