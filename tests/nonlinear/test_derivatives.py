import math

import numpy as np
import pytest

from sdp_steering.nonlinear.derivatives import complex_steps, differences, noise_of
from sdp_steering.nonlinear.dynamics import Function, Points


def slopes(f, x, scale=1.0):
    function, points = (
        Function("step", lambda x, u, k: f(x[0]), 1, (1,)),
        Points(np.array([[x]]), *np.zeros((2, 1), int)),
    )
    noise = noise_of(function.where_defined, points, np.array([scale]))
    found = differences(function.where_defined, points, np.array([scale]), noise)
    return found, complex_steps(function.unchecked, points)


@pytest.mark.parametrize(
    ("f", "x", "scale", "slope"),
    [
        (np.sin, 1.0, 1.0, math.cos(1)),
        (np.sin, 1.0, 1e6, math.cos(1)),
        (np.exp, 30.0, 1.0, math.exp(30)),
        (math.log, 1e-6, 1.0, 1e6),  # most probes leave its domain
        (lambda x: np.exp(-((x / 1e-3) ** 2)), 1e-3, 1.0, -2e3 / math.e),  # long steps jump over it
        (lambda x: x + x * abs(x), 0.0, 1.0, 1.0),  # it has no second derivative
    ],
)
def test_differences_are_right_and_know_their_error(f, x, scale, slope):
    found, _ = slopes(f, x, scale)
    assert abs(found.value.item() - slope) <= 30 * found.error.item() <= 1e-9 * abs(slope)


@pytest.mark.parametrize(
    ("f", "digits"),
    [
        (lambda x: np.sin(np.float32(x.real)), 1e-4),
        (lambda x: np.sin(x.real) + 1e-13 * np.sin(1e12 * x.real), 1e-9),
    ],
    ids=["float32", "jitter"],
)
@pytest.mark.parametrize("x", [0.3, 1.0, np.pi])
def test_noise_costs_digits_and_is_no_corner(f, digits, x):
    found, _ = slopes(f, x)
    assert abs(found.value.item() - math.cos(x)) <= 3 * found.error.item() <= digits


def test_a_corner_has_no_derivative():
    assert slopes(abs, 0.0)[0].error.item() > 0.5
    assert slopes(abs, 1e-3)[0].error.item() < 1e-12


def test_complex_steps_are_exact_and_confirmed():
    found, exact = slopes(np.sin, 1.0)
    assert exact.item() == pytest.approx(math.cos(1), rel=1e-15)
    assert found.contradicts(exact, np.ones(1), 1e-11) is None


@pytest.mark.parametrize("f", [lambda x: x * abs(x), lambda x: x + 1e-8 * np.linalg.norm([x, 1]), lambda x: x.real**2])
def test_a_dropped_imaginary_part_is_noticed(f):
    found, exact = slopes(f, 0.7)
    assert found.contradicts(exact, np.ones(1), 1e-11) == (0, 0, 0)


def test_a_function_may_refuse_complex_numbers():
    assert slopes(math.sin, 0.7)[1] is None
