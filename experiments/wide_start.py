"""How wide may the start be before the true dynamics leave the linearization, and does the product say so?"""

import numpy as np

from sdp_steering import compare, instance

from .common import panels, save_figure, save_table

FACTORS = 2.0 ** np.arange(-1, 6)


def run() -> str:
    figure, axes = panels(3)
    rows = []
    for name, panel in zip(("unicycle", "pendulum", "drag"), axes, strict=True):
        plant = instance(name).replace(constraints=None)  # a wide start is itself across a wall
        results = [compare(plant.replace(Sigma0=plant.Sigma0 * factor**2)) for factor in FACTORS]
        sampled = [(factor, x.sampling) for factor, x in zip(FACTORS, results, strict=True) if x.sampling]
        widest = [
            (factor, _widest(sampling), sampling.contradicts) for factor, sampling in sampled if sampling.estimates
        ]
        for factor, x, contradicts in widest:
            interval = np.array([[x.sampled - x.low], [x.high - x.sampled]]) / x.predicted
            panel.errorbar(factor, x.sampled / x.predicted, interval, fmt="o", color="C3" if contradicts else "C0")
        panel.sharey(axes[0])
        panel.axhline(1, color="gray", linewidth=0.8)
        panel.set(title=name, xscale="log", yscale="log", xlabel="start's spread, over the plant's")
        said = [f for f, x in zip(FACTORS, results, strict=True) if "contradict the linearization" in x.reason]
        agreed = sum(result.verdict == "agree" for result in results)
        last = widest[-1][1]
        first = f"{said[0]:g}×" if said else "never"
        rows.append([name, f"{agreed} of {len(results)}", first, f"{last.sampled / last.predicted:,.1f}×"])
    axes[0].set(ylabel="terminal variance, sampled / predicted")
    columns = [
        "plant",
        "the sides agree",
        "the reason warns from",
        f"terminal variance at {FACTORS[-1]:g}×, over predicted",
    ]
    return (
        f"Three plants' starts are made {FACTORS[0]:g} to {FACTORS[-1]:g} times as wide, with no constraints. The "
        "figure has the terminal variance that is furthest above its prediction, with its 95% interval, in red where "
        "the verdict says that sampling contradicts the linearization. `drag` is the control: it is nearly linear. "
        f"{save_table('wide-start', columns, rows)}\n\n{save_figure(figure, 'wide-start')}"
    )


def _widest(sampling):
    variances = (each for each in sampling.estimates if each.name.startswith("terminal variance"))
    return max(variances, key=lambda each: each.sampled / each.predicted)
