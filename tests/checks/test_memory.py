import numpy as np
import pytest

from sdp_steering import Constraint, InvalidProblem, Problem, solve


def plant(n, N, **keys):
    return Problem(np.eye(n), np.eye(n), N, 1, 0.5, 1, W=0.01, terminal="at-most", **keys)


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (plant(400, 2), "its n = 400 states, whatever the horizon"),
        (plant(6, 1_000_000), "its horizon of N = 1,000,000 steps"),
        (
            plant(100, 200, constraints=[Constraint("covariance", at_most=0.9)]),
            "its 199 constrained steps, of up to 100",
        ),
    ],
    ids=["states", "horizon", "constraints"],
)
def test_a_refusal_for_size_names_what_is_large(problem, cause, method):
    with pytest.raises(InvalidProblem, match=f"{method} would need about .* GB, for {cause}"):
        solve(problem, method)
