"""A fault in code that both sides read makes them match each other. The judge must not follow them."""

import ast
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from closed_form import vanishing
from sdp_steering import Constraint, Problem, compare, judge
from sdp_steering.model import alike, constraints, views
from sdp_steering.numerics import recursions
from sdp_steering.solvers import closed

CART = Problem(
    [[1, 0.5], [0, 1]],
    [[0.125], [0.5]],
    4,
    [0.1, 0.05],
    0.05,
    0.02,
    [-3, 0],
    Q=0.1,
    R=2,
    terminal="at-most",
    drift=[0, -0.05],
    reference=[0.2, 0],
    cross_weight=[[0.1], [0]],
    noise_matrix=[[0.01], [0.03]],
    mean_R=3,
)
WALL = CART.replace(constraints=Constraint("chance", a=[0, 1], b=2.4, risk=0.05))
THRUST = CART.replace(constraints=Constraint("norm", "input", radius=3.3, risk=0.05), fuel_weight=1)
SHARED = {
    "stages_of",
    "mean_stages_of",
    "limits_of",
    "stacked_limits",
    "series",
    "uses",
    "output_matrix",
    "steps_of",
    "tracking",
    "sweeps",
}


def everywhere(monkeypatch, module, name, fault):
    """Replaces a function in every module that has imported it."""
    real = getattr(module, name)
    for other in [other for key, other in sys.modules.items() if key.startswith(("sdp_steering", "closed_form"))]:
        if getattr(other, name, None) is real:
            monkeypatch.setattr(other, name, lambda *given, **keys: fault(real(*given, **keys)))


def each(**changes):
    return lambda limits: tuple(x._replace(**{key: f(getattr(x, key)) for key, f in changes.items()}) for x in limits)


FAULTS = {
    **{
        f"{key} is dropped": (CART, "stages_of", lambda stages, key=key: replace(stages, **{key: None}))
        for key in ("S", "W")
    },
    "no key is used": (CART, "uses", lambda _: False),
    "a cautious quantile": (WALL, "stacked_limits", each(quantile=lambda q: q * 1.001)),
    "a bold quantile": (WALL, "stacked_limits", each(quantile=lambda q: q * 0.999)),
    "a step early": (WALL, "stacked_limits", each(step=lambda k: k - 1)),
    "a far bound": (WALL, "stacked_limits", each(bound=lambda b: b + 100)),
    "a smaller radius": (THRUST, "stacked_limits", each(radius=lambda r: r * 0.999)),
    "cheaper fuel": (THRUST, "stacked_limits", each(price=lambda price: price * 0.999)),
}


@pytest.mark.parametrize("control", [CART, WALL, THRUST])
def test_without_a_fault_the_sides_agree(control):
    result = compare(control)
    assert result.verdict == "agree" and all(report.binds for report in result.sides[0].solution.constraints)


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_that_both_sides_share_never_agrees(name, monkeypatch):
    given, function, fault = FAULTS[name]
    everywhere(monkeypatch, alike if function == "stacked_limits" else views, function, fault)
    result = compare(given.replace())
    # A step early, the policy is still the optimum, with its multipliers misplaced. Under the smaller radius the input
    # coasts at other steps, which the referee's start cannot tell.
    if name in ("a step early", "a smaller radius"):
        assert result.verdict != "agree" and "optimal" not in [side.standing for side in result.sides]
    else:
        assert result.verdict == "disagree" and [side.standing for side in result.sides] == ["wrong", "wrong"]


@pytest.mark.parametrize("key", ["drift", "reference"])
def test_a_dropped_key_convicts_each_side_that_drops_it(key, monkeypatch):
    everywhere(monkeypatch, views, "stages_of", lambda stages: replace(stages, **{key: None}))
    assert [side.standing for side in compare(CART.replace()).sides] == ["optimal", "wrong"]
    everywhere(monkeypatch, closed, "spec_of", lambda spec: replace(spec, **{key: 0 * getattr(spec, key)}))
    result = compare(CART.replace())
    assert result.verdict == "disagree" and [side.standing for side in result.sides] == ["wrong", "wrong"]


@pytest.mark.parametrize("name", ["forward", "covariances", "to_terminal", "square_roots"])
@pytest.mark.parametrize("given", [CART, WALL])
def test_a_fault_in_a_recursion_that_the_judge_shares_never_passes_a_wrong_cost(name, given, monkeypatch):
    right = compare(given).sides[0].solution.cost
    everywhere(monkeypatch, recursions, name, lambda X: (X[0] * 1.001, X[1]) if isinstance(X, tuple) else X * 1.001)
    result = compare(given.replace())
    assert result.verdict != "agree" or result.cost_bounds == pytest.approx((right, right), rel=1e-8)


def test_wrong_default_steps_never_agree(monkeypatch):
    everywhere(monkeypatch, constraints, "steps_of", lambda steps: steps[:1])
    assert compare(WALL.replace()).verdict == "disagree"


def test_a_wrong_product_of_the_noise_matrix_never_agrees():
    wrong = CART.replace()
    vars(wrong)["W"] = np.broadcast_to(CART.W[0] * 1.01, CART.W.shape)
    assert compare(wrong).verdict == "disagree"


def test_a_stand_in_that_does_not_vanish_never_agrees(monkeypatch):
    known_start = Problem(1, 1, 2, 0, 1, 0, Q=1)
    assert compare(known_start).verdict == "agree"
    monkeypatch.setattr(vanishing, "_VANISHING", 1e-4)
    assert compare(known_start.replace(), referee=True).verdict != "agree"


def test_the_judge_imports_no_reduction_that_a_solver_uses():
    folder = Path(judge.__file__).parent
    for path in [*(path for part in ("facts", "kinds", "optimality") for path in (folder / part).glob("*.py"))] + [
        folder / f"{name}.py" for name in ("assessment", "differences", "evidence", "uncertainty", "verdict")
    ]:
        imports = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        names = {name for node in imports for name in (*(node.module or "").split("."), *(a.name for a in node.names))}
        assert not names & SHARED, path.name
