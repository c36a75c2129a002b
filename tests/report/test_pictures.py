import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from sdp_steering import Constraint, InvalidProblem, Policy, Problem, instance, plot, solve
from sdp_steering.api.verbs import verbs_of
from sdp_steering.catalog.instances import PLANTS
from sdp_steering.model.constraints import limits
from sdp_steering.model.kinds import KINDS
from sdp_steering.pictures.shapes import shapes_of
from sdp_steering.pictures.stored import picture
from sdp_steering.report.overlays import RED

WALK = Problem(np.eye(2), np.eye(2), 6, 0.01, 0.01, 0.0, [-3, 0], [3, 0], terminal="at-most")
STRAIGHT = Policy(np.zeros((2, 2)), [1, 0])
NAMED = WALK.replace(state_names=["east (m)", "north (m)"], input_names=["push", "lift"])
BALL = {"E": np.eye(2), "risk": 0.01}


def is_shaded(axes, point):
    paths = [patch.get_path() for patch in axes.patches if to_hex(patch.get_facecolor()) == RED]
    for collection in axes.collections:
        paths += collection.get_paths() if RED in map(to_hex, collection.get_facecolor()) else []
    return any(path.contains_point(point) for path in paths)


def test_a_new_kind_of_constraint_is_drawn_by_its_keys(monkeypatch):
    monkeypatch.setitem(KINDS, "fence", KINDS["chance"])
    wall = limits(WALK.replace(constraints=Constraint("chance", a=[0, 2], b=1, risk=0.1)).constraints, 6, 2, 2)[0]
    ((role, a, b),) = shapes_of(wall._replace(kind="fence"), [0, 1], np.zeros(2), None)
    assert (role, a.tolist(), b) == ("wall", [[0, 2]], 1)
    monkeypatch.setitem(KINDS, "fence", KINDS["chance"]._replace(bound="level"))
    assert not list(shapes_of(wall._replace(kind="fence"), [0, 1], np.zeros(2), None))


def test_waypoints_and_tubes_are_drawn_where_they_are():
    gate, tube = Constraint("mean", steps=[2], value=[-1, 0.2]), Constraint("covariance", steps=[4], at_most=0.04)
    lines = plot(WALK.replace(constraints=[gate, tube]), STRAIGHT, samples=0).axes[0].lines
    drawn = {line.get_label(): line.get_xydata() for line in lines}
    assert drawn["waypoint"].tolist() == [[-1, 0.2]]
    assert np.linalg.norm(drawn["tube, 3σ"] - [1, 0], axis=1) == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("constraint", "forbidden", "allowed"),
    [
        (Constraint("chance", a=[0, -2], b=1, risk=0.01), (0, -0.55), (0, -0.45)),
        (Constraint("chance", a=[1, 9], b=7, risk=0.01), (3, 0.5), (-3, 0.5)),
        (Constraint("joint", a=[[0, 1], [0, -1]], b=[0.5, 0.6], risk=0.01), (0, -0.65), (0, -0.55)),
        (Constraint("norm", center=[0, 1], radius=4, **BALL), (0, -3.1), (0, -2.9)),
        (Constraint("keep-out", center=[0, 1], radius=0.5, **BALL), (0.1, 0.6), (0.1, 0.4)),
        (Constraint("keep-out", lower=[-1, 0.5], upper=[1, 1], risk=0.01), (0.95, 0.55), (1.05, 0.55)),
        (Constraint("keep-out", a=[[1, -1], [-1, -1]], b=[-0.5, -0.5], risk=0.01), (0.2, 0.75), (0.3, 0.75)),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_the_forbidden_side_is_shaded_and_no_other(constraint, forbidden, allowed):
    axes = plot(WALK.replace(constraints=[constraint]), STRAIGHT, samples=3).axes[0]
    assert is_shaded(axes, forbidden) and not is_shaded(axes, allowed)


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e5, 0), (1, 1e7)])
def test_an_unbounded_obstacle_keeps_its_slopes_in_any_units(unit, origin):
    wedge = Constraint("keep-out", a=[[1, -1], [-1, -1]], b=[0, -2 * origin], risk=0.01)
    start = origin + unit * np.array([-3, -0.5])
    problem = WALK.replace(mu0=start, Sigma0=0.01 * unit**2, terminal="free", SigmaN=None, constraints=wedge)
    axes = plot(problem, Policy(np.zeros((2, 2)), [unit, 0]), samples=0).axes[0]
    assert [is_shaded(axes, origin + unit * np.array([x, 1])) for x in (0.95, 1.05)] == [True, False]


def test_against_time_a_wall_is_shaded_at_its_own_steps_and_has_its_name():
    wall = Constraint("chance", steps=[2, 3], a=[0, -2], b=1, risk=0.01, name="$kerb_")
    figure = plot(WALK.replace(constraints=[wall]), STRAIGHT, samples=3, view="time")
    figure.draw_without_rendering()
    points = (2, -0.52), (3.4, -0.52), (2, -0.48), (1.4, -0.52), (3.6, -0.52)
    assert [is_shaded(figure.axes[1], point) for point in points] == [True, True, False, False, False]
    assert len(figure.axes) == 4 and "$kerb_" in [text.get_text() for text in figure.axes[1].texts]


def test_a_wall_across_several_inputs_gets_a_panel_of_its_own():
    wall = Constraint("chance", "input", a=[2, 1], b=2.04, risk=0.01)
    axes = plot(WALK.replace(constraints=[wall]), STRAIGHT, samples=3).axes[-1]
    assert axes.get_ylabel() == "constraint 0: a·u"
    assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx(2)


def test_a_limit_on_thrust_gets_a_panel_of_its_norm():
    thrust = Constraint("norm", "input", radius=1.5, **BALL)
    axes = plot(WALK.replace(constraints=[thrust]), Policy(np.zeros((2, 2)), [0.6, 0.8]), samples=3).axes[-1]
    assert axes.get_ylabel() == "constraint 0: ‖u‖" and axes.collections[0].get_segments()[0][:, 1] == pytest.approx(1)
    assert is_shaded(axes, (2, 1.55)) and not is_shaded(axes, (2, 1.45))


@pytest.mark.parametrize("view", ["plane", "time"])
@pytest.mark.parametrize(
    "huge",
    [
        {"SigmaN": [0.01, 1e6]},
        {"SigmaN": [0.01, np.inf]},
        {"constraints": [Constraint("chance", a=[0, 1], b=1e9, risk=0.01)]},
        {"constraints": [Constraint("covariance", at_most=1e12), Constraint("norm", radius=1e9, **BALL)]},
    ],
)
def test_a_huge_bound_does_not_set_the_axes(view, huge):
    figure = plot(WALK.replace(**huge), STRAIGHT, samples=3, view=view)
    assert max(np.abs([axes.get_xlim(), axes.get_ylim()]).max() for axes in figure.axes) < 8


def test_red_is_kept_for_constraints(paper):
    figure = plot(paper, solve(paper).policy, samples=20)
    colours = [line.get_color() for axes in figure.axes for line in axes.lines]
    assert colours and RED not in map(to_hex, colours)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"view": "side"}, "view is"),
        ({"coordinates": [0, 2]}, "coordinates has 2; use the states 0 to 1, east"),
        ({"coordinates": ["up"]}, "coordinates has 'up'"),
        ({"coordinates": [0, 0], "view": "plane"}, "two different states"),
        ({"samples": 10**9}, "above the limit"),
        ({"dt": 0}, "dt is 0"),
        ({"ax": Figure()}, "ax must be"),
        ({"policy": [STRAIGHT]}, "a dict of them"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(InvalidProblem, match=message):
        plot(NAMED, **{"policy": STRAIGHT} | options)


def test_labelled_policies_are_drawn_into_the_users_axes_against_time():
    figure = Figure()
    ax, other = figure.subplots(2)
    policies = {"$best": solve(NAMED), "_half": Policy(np.zeros((2, 2)), [0.5, 0])}
    assert plot(NAMED, policies, ax=ax, coordinates="east", dt=0.5, samples=0) is figure
    figure.draw_without_rendering()
    means = {line.get_label(): line.get_xydata()[-1].tolist() for line in ax.lines}
    assert means["$best"] == pytest.approx([3, 3]) and means["_half"] == pytest.approx([3, 0])
    assert [text.get_text() for text in ax.get_legend().texts] == list(policies)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "east (m)") and not ax.collections and not other.lines


def test_coordinates_by_name_make_a_plane_or_timelines():
    plane = plot(NAMED, STRAIGHT, coordinates=["north", 0], samples=0).axes[0]
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("north (m)", "east (m)")
    for options in ({"coordinates": ["north", "lift"]}, {"coordinates": [1, 0], "view": "time"}):
        first, second = plot(NAMED, STRAIGHT, samples=0, **options).axes
        assert first.get_ylabel() == "north (m)" and second.get_xlabel() == "step $k$"


def test_a_wall_binds_where_the_ellipse_touches_it():
    wall = Constraint("chance", steps=[3], a=[1, 1], b=0.2 * 2**0.5, sigmas=2)
    lines = plot(WALK.replace(constraints=wall), STRAIGHT, samples=0).axes[0].lines
    (touch,) = next(line.get_xydata() for line in lines if line.get_label() == "binds")
    assert touch == pytest.approx([0.1 * 2**0.5] * 2, abs=1e-3)


@pytest.mark.parametrize("view", ["plane", "time"])
@pytest.mark.parametrize(
    "violated",
    [
        Constraint("keep-out", center=[0, 0.1], radius=0.5, **BALL),
        Constraint("keep-out", a=[[0, 1]], b=[0.1], risk=0.01),
        Constraint("chance", a=[0, 1], b=-0.1, risk=0.01),
        Constraint("covariance", at_most=0.001),
    ],
    ids=["ball", "half-plane", "wall", "tube"],
)
def test_a_violated_constraint_is_not_marked_as_binding(view, violated):
    figure = plot(WALK.replace(constraints=[violated]), STRAIGHT, samples=0, view=view)
    labels = {line.get_label() for axes in figure.axes for line in axes.lines}
    assert "binds" not in labels and labels & {"limit", "obstacle", "tube, 3σ"}


def test_a_wall_that_is_violated_by_far_stays_in_view():
    wall = Constraint("chance", a=[0, 1], b=-50, risk=0.01)
    assert plot(WALK.replace(constraints=[wall]), STRAIGHT, samples=0, view="time").axes[1].get_ylim()[0] < -50


def test_the_report_stores_each_run_of_a_limit_once():
    problem = WALK.replace(constraints=[Constraint("chance", steps=[1, 2, 3, 5], a=[0, 2], b=1, risk=0.01)])
    panel = picture(problem, {0: [(1.0, verbs_of(problem).assess(problem, STRAIGHT))]}, None)["panels"][1]
    assert panel["range"] == [-0.3, 0.5] and panel["limits"] == [["ceiling", 1, 3, 999], ["ceiling", 5, 5, 999]]


def test_the_report_gives_a_slanted_wall_and_an_obstacle_their_own_panels():
    slope = Constraint("chance", a=[1, 1], b=4, risk=0.01, name="slope")
    rock = Constraint("keep-out", center=[0, 1], radius=0.5, **BALL)
    problem = WALK.replace(constraints=[slope, rock])
    wall, ball = picture(problem, {0: [(1.0, verbs_of(WALK).assess(WALK, STRAIGHT))]}, None)["panels"][3:]
    assert wall["name"] == "slope: a·x" and wall["limits"] == [["ceiling", 1, 5, 999]]
    assert wall["range"] == pytest.approx([-3 - 0.3 * 2**0.5, 4])
    assert ball["range"] == pytest.approx([0.5, 10**0.5 + 0.3]) and ball["limits"] == [["floor", 1, 5, 0]]


@pytest.mark.parametrize("name", [name for name in PLANTS if name != "paper"])
def test_every_plant_has_a_title_and_names_with_units(name):
    plant = PLANTS[name]()
    assert " " in plant.name and all(label.endswith(")") for label in (*plant.state_names, *plant.input_names))


def test_a_policy_of_another_class_of_problem_is_refused_by_name():
    policy = solve(instance("mixtures:0:0")).policy
    with pytest.raises(InvalidProblem, match="Expected a Policy, not a MixturePolicy"):
        plot(instance("paper"), policy, samples=0)
