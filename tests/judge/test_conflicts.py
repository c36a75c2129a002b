"""Witnesses of conflict, on problems whose edge of feasibility is known by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from experiments.edits import EDITS
from experiments.setups import walled_rendezvous
from sdp_steering import Constraint, InvalidProblem, Policy, Problem, compare, verify_witness
from sdp_steering.judge.infeasibility.conflict import Weights, constraints_with_target, witness_of
from sdp_steering.judge.infeasibility.conflict_search import find_conflict
from sdp_steering.model.policy import Multipliers, over_horizon

Q = stats.norm.isf(0.1)
R2 = stats.chi2.isf(0.1, 2) ** 0.5


def walker(*constraints, n=1, N=3, **keys):
    """x⁺ = x + u + w, with w and the start of unit variance."""
    keys = {"Sigma0": 1, "epsilon": 0, "W": 1, "terminal": "free"} | keys
    return Problem(np.eye(n), np.eye(n), N, constraints=list(constraints), **keys)


def slab(b, step=2, on="state", centre=0.0, **caution):
    return [
        Constraint("chance", on, [step], a=[sign], b=b + sign * centre, **caution or {"risk": 0.1}) for sign in (1, -1)
    ]


def stated(problem, means=None, squares=()):
    constraints = constraints_with_target(problem)
    weights = Weights(
        {constraints[i]: np.array(y, float) for i, y in (means or {}).items()},
        [(constraints[i], np.array(f, float)) for i, f in squares],
    )
    return witness_of(problem, constraints, weights)


def uncontrolled(b):
    """x[1] gathers the start and two steps of noise, each damped by a half."""
    wall = Constraint("chance", steps=[2], a=[0, 1], b=b, risk=0.1)
    return Problem(
        np.diag([1, 0.5]), [1, 0], 3, 1, None, 0, [0, 4], W=1, drift=[0, 1], terminal="free", constraints=[wall]
    )


def one_step(*constraints):
    """From variance 1 to at most ¼, which takes an input of standard deviation ½."""
    return walker(*constraints, N=1, W=0, SigmaN=0.25, terminal="at-most")


def thrust(radius):
    """From (3, 4) to the origin in two steps."""
    limit = Constraint("norm", "input", radius=radius, risk=0.1)
    return walker(limit, n=2, N=2, W=0, Sigma0=0, mu0=[3, 4], SigmaN=1, terminal="at-most")


def joint(b):
    return walker(Constraint("joint", steps=[1, 2, 3], a=[[1], [-1]], b=[b, b], risk=0.1))


def ball(radius, **caution):
    return walker(Constraint("norm", steps=[2], center=[5, -1], radius=radius, **caution), n=2, W=[1, 0.25])


def sensed(*constraints):
    """Measuring the start with unit noise leaves half of its variance."""
    return walker(*constraints, W=0.25, measurement_matrix=1, measurement_noise=1)


BOTH = {0: [1], 1: [1]}
# A problem by its bound, the least bound at which it is feasible, and weights that show it: on means, then squares.
EDGES = {
    "walls": (lambda b: walker(*slab(b)), Q, BOTH, []),
    "walls far from the origin": (lambda b: walker(*slab(b, centre=1e6), mu0=[1e6]), Q, BOTH, []),
    "walls by their squares": (lambda b: walker(*slab(b)), Q, BOTH, [(0, [1]), (1, [1])]),
    "walls for any law": (lambda b: walker(*slab(b, risk=0.1, distribution="any")), 3, BOTH, []),
    "walls in sigmas": (lambda b: walker(*slab(b, sigmas=42)), 42, BOTH, []),
    "a wall at the start": (lambda b: walker(slab(b, step=0)[0], mu0=[2], Sigma0=4), 2 + 2 * Q, {0: [1]}, []),
    "a wall out of reach": (uncontrolled, 2.5 + Q * (1 / 16 + 1 / 4 + 1) ** 0.5, {0: [1]}, []),
    "walls with a sensor": (lambda b: sensed(*slab(b, step=1)), Q * 0.75**0.5, BOTH, []),
    "a tube": (lambda b: walker(Constraint("covariance", steps=[2], at_most=b), W=2), 2, {}, [(0, [3])]),
    "a tube with a sensor": (lambda b: sensed(Constraint("covariance", steps=[1], at_most=b)), 0.75, {}, [(0, [1])]),
    "an input tube": (lambda b: one_step(Constraint("covariance", "input", at_most=b)), 0.25, {}, [(0, [1]), (2, [1])]),
    "input walls": (
        lambda b: one_step(*slab(b, 0, "input")),
        Q / 2,
        BOTH,
        [(0, [Q**0.5]), (1, [Q**0.5]), (3, [(2 * Q) ** 0.5])],
    ),
    "a waypoint": (
        lambda b: walker(slab(b, 0, "input")[0], Constraint("mean", steps=[1], value=[5]), mu0=[1], drift=[0.5]),
        3.5,
        {0: [1], 1: [-1]},
        [],
    ),
    "thrust": (thrust, 2.5, {0: [-3, -4], 1: [-3, -4], 2: [3, 4]}, []),
    "a ball": (lambda b: ball(b, risk=0.1), R2, {}, [(0, [2, 0])]),
    "a ball for any law": (lambda b: ball(b, risk=0.1, distribution="any"), 20**0.5, {}, [(0, [1, 0])]),
    "a ball in sigmas": (lambda b: ball(b, sigmas=3), 3, {}, [(0, [1, 0])]),
    "a ball at the start": (
        lambda b: walker(Constraint("norm", steps=[0], center=[3, 4], radius=b, sigmas=2), n=2),
        7,
        {0: [-0.6, -0.8]},
        [(0, [1, 0])],
    ),
    "a joint risk": (joint, stats.norm.isf(0.1 / 6), {face: [1] for face in range(6)}, []),
}


@pytest.mark.parametrize("name", EDGES)
def test_a_witness_holds_up_to_the_edge_and_no_further(name):
    build, edge, means, squares = EDGES[name]
    witness = stated(build(edge), means, squares)
    shares = (0.5, 1 - 1e-6, 1 - 1e-10, 1, 1 + 1e-6, 2)
    assert [verify_witness(build(edge * share), witness) for share in shares] == [True] * 2 + [False] * 4
    assert not verify_witness(build(edge * (1 - 1e-6)), witness, 1e-5)


@pytest.mark.parametrize("name", EDGES)
def test_compare_finds_each_conflict(name):
    build, edge, *_ = EDGES[name]
    assert compare(build(edge * 0.99)).verdict == "infeasible"


def test_a_witness_names_only_the_constraints_that_conflict():
    """Walls at every step keep the walker within 5, and only those at step 4 are closer than the noise."""
    wide = [Constraint("chance", a=[sign], b=5, risk=0.1) for sign in (1, -1)]
    assert compare(walker(*wide, *slab(1, step=4), N=12)).witness.conflict == ((2, 4), (3, 4))


@pytest.mark.parametrize("name", EDGES)
def test_no_edit_of_the_weights_proves_a_feasible_problem_infeasible(name):
    build, edge, means, squares = EDGES[name]
    problem, rng = build(edge * (1 + 1e-6)), np.random.default_rng(19)
    limits = constraints_with_target(problem)

    def edited(x):
        factors = [1, 1, 1, -1, 0, rng.normal(1, 0.01), 10 ** rng.uniform(-3, 3), 1e300, np.nan, np.inf]
        return [entry * factors[rng.integers(len(factors))] for entry in x]

    for _ in range(25):
        index = int(rng.integers(len(limits)))
        extra = [(index, rng.normal(size=len(limits[index].rows)).tolist())]
        more_means, more_squares = extra[: rng.integers(2)], extra[: rng.integers(2)]
        own = {i: edited(y) for i, y in [*means.items(), *more_means]}
        assert not verify_witness(
            problem, stated(problem, own, [(i, edited(f)) for i, f in [*squares, *more_squares]]), 0.0
        )


def test_a_wall_cannot_be_weighed_negatively():
    """x ≤ 10 taken backwards would contradict x ≤ 5."""
    walls = [Constraint("chance", steps=[2], a=[1], b=b, risk=0.5) for b in (5, 10)]
    problem = walker(*walls)
    assert not any(verify_witness(problem, stated(problem, {0: [1], 1: [y]})) for y in (-1, 1, 1e-3))
    conflicting = walker(*slab(1), walls[1])
    assert verify_witness(conflicting, stated(conflicting, BOTH | {2: [0]}))
    assert not verify_witness(conflicting, stated(conflicting, BOTH | {2: [-1e-9]}))


def test_weights_need_only_be_near_those_that_cancel():
    problem = thrust(2.4)
    assert verify_witness(problem, stated(problem, {0: [-3.01, -4], 1: [-3, -3.98], 2: [3.02, 4]}))


@pytest.mark.parametrize(
    "claim",
    [
        {"conflict": ((0, 2),)},
        {"conflict": ((0, 1), (1, 1))},
        {"step": 1},
        {"kind": "wall"},
        {"kind": "mean"},
        {"multipliers": None},
        {"multipliers": {"means": [[0, [1]], [1, [1]]], "variances": [], "with_target": True}},
        {"multipliers": {"means": [[0, [1]], [-1, [1]]], "variances": []}},
        {"multipliers": {"means": [[0, [1, 0]], [1, [1]]], "variances": []}},
    ],
)
def test_a_witness_states_no_more_than_it_shows(claim):
    problem = walker(*slab(1))
    witness = stated(problem, BOTH)
    assert verify_witness(problem, witness) and not verify_witness(problem, replace(witness, **claim))


def test_a_witness_names_its_constraints_and_the_target():
    problem = thrust(2)
    problem = problem.replace(constraints=[replace(problem.constraints[0], name="engine")])
    witness = stated(problem, EDGES["thrust"][2])
    assert str(witness).startswith('No policy meets constraint 0 "engine" at steps 0') and "the target together" in str(
        witness
    )
    assert not verify_witness(problem, replace(witness, multipliers=witness.multipliers | {"with_target": False}))
    assert str(stated(uncontrolled(1), {0: [1]})) == "No policy meets constraint 0 at step 2. Loosen it."


def test_an_unknown_kind_is_never_taken_for_another():
    problem = walker(Constraint("mean", steps=[0], value=[5]))
    witness = stated(problem, {0: [-1]})
    assert verify_witness(problem, witness)
    object.__setattr__(problem.constraints[0], "sigmas", 1.0)
    assert not verify_witness(problem, witness)
    object.__setattr__(problem.constraints[0], "sigmas", None)
    object.__setattr__(problem.constraints[0], "kind", "median")
    assert (
        not verify_witness(problem, witness)
        and find_conflict(problem, Multipliers(None, (-np.ones(1),), (0.0,)), 1e-8) is None
    )


def test_what_is_no_witness_or_no_tolerance_is_bad_input():
    problem = walker(*slab(1))
    with pytest.raises(InvalidProblem, match="Witness"):
        verify_witness(problem, None)
    with pytest.raises(InvalidProblem, match="tolerance"):
        verify_witness(problem, stated(problem, BOTH), -1.0)


def waypoint(start, value, Sigma0=0):
    """No input moves x[0] at step 1."""
    at = Constraint("mean", steps=[1], E=[[1, 0]], value=[value])
    return Problem([[1, 0.1], [0, 1]], [0, 0.1], 6, Sigma0, None, 0.1, start, terminal="free", constraints=[at])


@pytest.mark.parametrize(("start", "value"), [([0.1, 2], 0.3), ([0.3, -3], 0), ([1e9 + 0.1, 2], 1e9 + 0.3)])
@pytest.mark.parametrize("Sigma0", [0, 1])
def test_a_miss_that_rounding_explains_is_no_witness(start, value, Sigma0):
    problem = waypoint(start, value, Sigma0)
    assert not any(verify_witness(problem, stated(problem, {0: [y]}), 0.0) for y in (1, -1))
    assert compare(waypoint(start, value + 1e-2, Sigma0)).witness.conflict == ((0, 1),)


@pytest.mark.parametrize("angle", np.linspace(0.1, 1.5, 6))
@pytest.mark.parametrize("step", [0, 1])
def test_a_variance_that_rounding_explains_is_no_witness(angle, step):
    """A wall touches a state that is known exactly, in turned axes."""
    along, across = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    wall, spread = Constraint("chance", steps=[step], a=across, b=0, risk=0.1), 0.7 * np.outer(along, along)
    start = spread if step == 0 else np.eye(2)
    problem = Problem(spread, along * 0, 2, start, None, 0, W=spread, terminal="free", constraints=[wall])
    for squares in ([], [(0, [1e3])], [(0, [1e9])]):
        assert not verify_witness(problem, stated(problem, {0: [1]}, squares), 0.0)


def test_a_long_horizon_in_turned_axes_has_a_witness():
    """Two double integrators with |u| ≤ 1 cover 6.25 in 5 s. Turning the axes couples them at rounding level."""
    N, T = 60, np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    A, B = np.kron([[1, 5 / N], [0, 1]], np.eye(2)), np.kron([[12.5 / N**2], [5 / N]], np.eye(2))
    walls = [Constraint("chance", "input", a=a, b=1, risk=0.1) for a in (*np.eye(2), *-np.eye(2))]
    for distance in (6.2, 6.3):
        problem = Problem(
            T @ A @ T.T, T @ B, N, 0, 1, 0, T @ [distance, 1, 0, 0], terminal="at-most", constraints=walls
        )
        assert (compare(problem).verdict == "infeasible") == (distance > 6.25)


def test_a_rough_ray_gives_a_witness_across_forty_orders_of_magnitude():
    """x⁺ = 2x + u with |u| ≤ 1 cannot come back from beyond 1."""
    N, rng = 140, np.random.default_rng(0)
    walls = [Constraint("chance", "input", a=[sign], b=1, risk=0.1) for sign in (-1, 1)]
    pulls = [0.5**k * share * rng.uniform(0.99, 1.01) for share in (1, 1e-4) for k in range(N)]
    ray = Multipliers(np.zeros((1, 1)), tuple(np.array([y]) for y in pulls), (0.0,) * 2 * N)
    for start in (0.9, 1.1):
        problem = Problem(2, 1, N, 0, 1, 0, [start], terminal="at-most", constraints=walls)
        assert (find_conflict(problem, ray, 1e-8) is not None) == (start > 1)


def test_a_rough_ray_gives_a_witness_from_the_variances():
    ray = Multipliers(np.array([[4.1 * Q]]), (np.array([1.02]), np.array([0.97])), (1.05 * Q, 0.99 * Q))
    assert find_conflict(one_step(*slab(0.49 * Q, 0, "input")), ray, 1e-8).conflict == ((0, 0), (1, 0))
    assert find_conflict(one_step(*slab(0.51 * Q, 0, "input")), ray, 1e-8) is None


# The edits change what a target's weights mean, and turned axes would bring every state within reach.
@pytest.mark.parametrize(
    "name", [name for name, (build, *_) in EDGES.items() if build(1).SigmaN is None and "reach" not in name]
)
@pytest.mark.parametrize(("share", "tolerance"), [(1, 0.0), (0.9, 1e-8)])
def test_no_neutral_edit_moves_the_edge(name, share, tolerance):
    build, edge, means, squares = EDGES[name]
    problem = build(edge * share)
    idle = over_horizon(Policy(np.zeros((problem.m, problem.n))), problem)
    for seed, edit in enumerate(EDITS.values()):
        if edited := edit(problem, idle, np.random.default_rng(seed)):
            assert verify_witness(edited[0], stated(edited[0], means, squares), tolerance) == (share < 1)


@pytest.mark.parametrize("newtons", [30, 36.6])
def test_the_published_rendezvous_needs_more_thrust_than_its_code_has(newtons):
    problem = walled_rendezvous(newtons, robust=True)
    result = compare(problem)
    assert result.verdict == "infeasible" and verify_witness(problem, result.witness)
    assert not verify_witness(walled_rendezvous(36.8, robust=True), result.witness)
