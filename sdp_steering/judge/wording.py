"""What the judge finds, in words."""

import numpy as np

from ..model import DEFAULT, Tolerances, label
from ..numerics import EPS, TINY, lengths, norms, times
from .facts.moments import Moments
from .kinds.base import largest
from .kinds.constraints import Case


def beyond(value: float, tolerance: float) -> str:
    """A number that is above its tolerance, with enough digits to show that."""
    return next((text for digits in range(1, 17) if float(text := f"{value:.{digits}e}") > tolerance), f"{value:.1e}")


def share_beyond(value: float, tolerance: float) -> str:
    """The same for a relative difference, as a percentage where that is easier to read."""
    return f"{value:.1%}" if max(0.01, 2 * tolerance) <= value < 10 else beyond(value, tolerance)


def residual_in_words(moments: Moments) -> str:
    """With the state that misses most, where the states have names and the target is on them."""
    problem = moments.problem
    text = f"it misses the target by {beyond(moments.landing_error, moments.tolerances.landing)}"
    if not problem.state_names or problem.outputs is not None or problem.SigmaN is None:
        return text
    wanted = np.sqrt(np.diagonal(problem.SigmaN)) + TINY
    wider = lengths(moments.spread.ends) / wanted - 1
    off = np.maximum(wider if moments.target.may_be_slack else np.abs(wider), np.abs(moments.path.residual) / wanted)
    return f"{text}, most of all in {problem.state_names[int(np.argmax(off))]}"


def violation_in_words(case: Case) -> str:
    """The worst one, and how many others there are."""
    evaluated = max(case.constraint_values, key=lambda own: largest(-own.margin))
    given, problem = evaluated.constraint, case.problem
    index = evaluated.worst()
    names = problem.input_names if evaluated.rows.on_input else problem.state_names
    step = evaluated.steps[index]
    columns = evaluated.rows.E[evaluated.rows.steps == step].any(axis=(0, 1))
    used = [name for name, is_used in zip(names or (), columns, strict=False) if is_used]
    named = f", on {' and '.join(used)}," if 0 < len(used) <= 3 else ""
    others = sum(own.count_violated(case.tolerances.landing) for own in case.constraint_values) - 1
    return (
        f"it violates {label(evaluated.source, given)} ({given.kind}, on the {given.on}) at step {step}{named} "
        f"by {-evaluated.margin[index]:.2g} standard deviations{evaluated.complaint(index)}"
        + (f" (and at {others} more of the constraints' steps)" if others else "")
    )


def strain(moments: Moments) -> str:
    """What makes a policy hard to hold in float64, for one that misses."""
    policy = moments.policy
    target = moments.target
    mu = moments.path.mu
    if target.landing_error(moments.spread.excess) > moments.tolerances.landing or not mu.any():
        text = f"largest gain {np.abs(policy.K).max():.1e}"
        condition = np.linalg.cond(policy.V).max() if policy.V.any() else 1.0
        return text if condition * EPS < DEFAULT.landing / 100 else f"{text}, condition number of V {condition:.0e}"
    left = np.abs(target.white)[None]
    far, travel = (float(times(left, np.abs(X)).max(initial=0.0)) for X in (mu, mu - mu[-1]))
    growth = norms(target.left @ moments.carry * moments.spread.sigma[-1]).max()
    if growth > far or far < 1:
        return "the mean misses" + f", and the closed loop amplifies its rounding {growth:.0e} times" * bool(growth > 1)
    fix = "move the origin to the target" if travel < far / 10 else "widen the target, or loosen the landing tolerance"
    return f"the mean is {far:.0e} standard deviations of the target from the origin, too far for float64; {fix}"


def in_bounds(bounds: tuple[float, float]) -> str:
    """What is known of the optimal cost, if anything."""
    lower, upper = bounds
    if np.isfinite(upper) and f"{lower:.10g}" == f"{upper:.10g}":
        return f"the optimal cost is {upper:.10g}"
    if np.isfinite(bounds).all():
        return f"the optimal cost is between {lower:.12g} and {upper:.12g}"
    ends = ("least", lower), ("most", upper)
    return "".join(f"the optimal cost is at {end} {x:.12g}" for end, x in ends if np.isfinite(x))


def in_tolerances(tolerances: Tolerances) -> str:
    return "the tolerances " + ", ".join(f"{key}={value:g}" for key, value in vars(tolerances).items())
