"""Newton's step where the quadratic model is a convex one less ½‖downdate‖², by Lanczos's method.

Newton's own step goes to a saddle as readily as to a minimum. The convex model lies above the true one, so its step
leaves a saddle, but it converges only linearly. Each Ritz vector takes the step that suits it.
"""

from collections.abc import Callable

import numpy as np

from ..arithmetic import Floats

# The share of its residual that a step may leave, and the most solves that it may take to get there.
_RESIDUAL, _MOST_SOLVES = 1e-3, 12
# The trust region, as a share of the downdate at which the model ceases to hold.
_TRUSTED = 0.5


def expected_downdate(answer: Callable[[Floats], Floats], first: Floats, sizes: Floats) -> Floats:
    """Newton's, along the directions in which the curvature is positive and the step is trusted. Elsewhere zero.

    `answer` gives the convex model's downdate when one is expected, and `first` is answer(0). It is affine, with a
    symmetric slope G ⪰ 0. Newton's step is its fixed point, which is a minimum if G ≺ I.
    """
    size = float(np.linalg.norm(first))
    if not size:
        return first
    basis = first[None] / size
    images = np.zeros((0, len(first)))
    while True:
        images = np.vstack([images, (answer(size * basis[-1]) - first) / size])
        slopes, axes = np.linalg.eigh(basis @ images.T)
        gradient = size * axes[0]
        trusted = _TRUSTED * np.abs(axes.T @ basis) @ sizes
        found = axes @ (gradient / np.where(np.abs(gradient) < (1 - slopes) * trusted, 1 - slopes, np.inf))
        new = images[-1] - basis.T @ (basis @ images[-1])
        left = float(np.linalg.norm(new))
        if left * abs(found[-1]) <= _RESIDUAL * size or len(basis) == min(_MOST_SOLVES, len(first)):
            return np.asarray(found @ basis)
        basis = np.vstack([basis, new / left])
