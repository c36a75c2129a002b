"""Does the pinned process carry every sample from (−2, 4) to (1, 0), as the paper's Figure 2 shows?"""

import numpy as np

import closed_form
from sdp_steering import instance

from .common import panels, save_figure


def run() -> str:
    problem, end = instance("paper"), np.array([1.0, 0.0])
    x, u = closed_form.pinned_process(problem.A, problem.B, np.array([-2.0, 4.0]), end).sample(10)
    figure, axes = panels(3)
    for panel, paths, label in zip(
        axes, (x[..., 0], x[..., 1], u[..., 0]), ("$x^{(1)}$", "$x^{(2)}$", "$u$"), strict=True
    ):
        panel.plot(paths.T, linewidth=0.9)
        panel.set(xlabel="step $k$", ylabel=label)
    for i in range(2):
        axes[i].plot([0, problem.N], [x[0, 0, i], end[i]], "ko", markersize=4)
    miss = np.abs(x[:, -1] - end).max()
    finding = f"The pinned process carries all 10 samples from (−2, 4) to within {miss:.0e} of (1, 0)."
    return f"{finding}\n\n{save_figure(figure, 'figure-2')}"
