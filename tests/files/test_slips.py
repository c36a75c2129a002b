"""Ordinary ways to write a constraint are read as they are meant, and slips get the cause and the fix."""

import json
import pickle
import warnings
from pathlib import Path

import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

from sdp_steering import Constraint, InputWarning, InvalidProblem, Problem, box, compare, load, polytope, solve
from tests.helpers import entries

SLIPS = Path(__file__).parent / "slips"
CART = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "N": 20, "Sigma0": 0.1, "SigmaN": 0.05, "epsilon": 0.01}
WALL = {"kind": "chance", "a": [0, 1], "b": 1.6, "risk": 0.05}
WAYPOINTS = np.array([[-1.5, 1.2], [-0.5, 1.3]])


def cells(items, shape=-1):
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array.reshape(shape, order="F")


@pytest.fixture
def read(tmp_path):
    """Loads the cart with more keys. Text is added to it as it stands, in the syntax of `suffix`."""

    def run(suffix, text="", **keys):
        path, table = tmp_path / f"cart.{suffix}", CART | keys
        if suffix == "mat":
            savemat(path, table)
        elif suffix == "v73.mat":
            path.unlink(missing_ok=True)
            table = {key: np.array(x, dtype=float) if key in CART else x for key, x in table.items()}
            hdf5storage.savemat(str(path), table, format="7.3", store_python_metadata=False)
        elif suffix == "json":
            path.write_text(json.dumps(table), encoding="utf-8")
        else:
            lines = [f"{key}{' =' if suffix == 'toml' else ':'} {json.dumps(x)}" for key, x in table.items()]
            path.write_text("\n".join([*lines, text]), encoding="utf-8")
        return load(path)

    return run


def test_the_time_axis_holds_inside_constraints():
    assert np.array_equal(load(SLIPS / "waypoints-time-last.toml").constraints[0].value, WAYPOINTS)


@pytest.mark.parametrize("suffix", ["json", "mat"])
@pytest.mark.parametrize("steps", [[7, 14], [3, 7, 14]])
def test_a_constraints_stack_is_read_as_a_problems_is(read, suffix, steps):
    value = np.arange(2.0 * len(steps)).reshape(-1, 2)

    def waypoints(X, **keys):
        constraints = {"kind": "mean", "steps": steps, "value": X.tolist()}
        return read(suffix, constraints=constraints, format=3, **keys).constraints[0].value

    assert np.array_equal(waypoints(value, time_axis="first"), value)
    assert np.array_equal(waypoints(value.T, time_axis="last"), value)
    if len(steps) == 2:
        with pytest.raises(InvalidProblem, match=r"constraints\[0\]: value has shape \(2, 2\), which is ambiguous"):
            waypoints(value)
    else:
        assert np.array_equal(waypoints(value.T), value) and np.array_equal(waypoints(value), value)
        with pytest.raises(InvalidProblem, match=r"shape \(3, 2\).*or \(2, 3\).*first axis, but time_axis"):
            waypoints(value, time_axis="last")


def test_format_2_is_read_with_time_last_where_only_that_fits(read):
    three = {"kind": "mean", "steps": [1, 2, 3], "value": [[1, 2, 3], [4, 5, 6]]}
    two = {"kind": "mean", "steps": [7, 14], "value": WAYPOINTS.T.tolist()}
    problem = read("json", constraints=[two, three], format=2, time_axis="last")
    assert np.array_equal(problem.constraints[0].value, WAYPOINTS) and not problem.notes


def test_a_cell_array_in_a_constraint_lists_its_steps(read):
    waypoints = {"kind": "mean", "steps": [7, 14], "value": cells(WAYPOINTS[..., None])}
    assert np.array_equal(read("mat", constraints=waypoints, format=3).constraints[0].value, WAYPOINTS)


def test_a_logical_mask_chooses_steps():
    with warnings.catch_warnings(action="error"):
        problem = load(SLIPS / "steps-mask.mat")
    assert problem.constraints[0].steps == tuple(range(8, 21))
    assert solve(problem).cost == pytest.approx(31.3485, abs=1e-4)


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "mat", "v73.mat"])
def test_a_short_mask_is_no_list_of_steps(read, suffix):
    mask, wall = [False, False, True], WALL | {"a": np.array([0.0, 1.0])}
    if suffix in ("toml", "yaml"):
        text = 'constraints = {kind = "chance", a = [0, 1], b = 1, risk = 0.1, steps = [false, false, true]}'
        problem = read(suffix, text if suffix == "toml" else text.replace(" =", ":"), N=2)
    else:
        given = WALL | {"steps": mask} if suffix == "json" else wall | {"steps": np.array(mask)}
        problem = read(suffix, N=2, format=3, constraints=given)
    assert problem.constraints[0].steps == (2,)


@pytest.mark.parametrize("suffix", ["mat", "v73.mat"])
def test_a_grid_of_cells_is_refused_unless_it_holds_constraints(read, suffix):
    with pytest.raises(InvalidProblem, match=r"A is a cell array with both rows and columns.*A\(:\)"):
        load(SLIPS / "cell-grid.mat")
    with pytest.raises(InvalidProblem, match="Q is a cell array with both"):
        read(suffix, Q=cells([np.eye(2)] * 20, (4, 5)))
    walls = cells([WALL | {"a": np.array([0.0, 1.0]), "b": float(b)} for b in range(6)], (2, 3))
    assert [wall.b for wall in read(suffix, constraints=walls, format=3).constraints] == list(range(6))


def test_what_a_workspace_left_unread_stays_with_the_problem(read):
    with pytest.warns(InputWarning, match="was not read"):
        problem = read("mat", constraints=WALL, D=[1, 1], colour="red")
    assert [note.split()[0] for note in problem.notes] == ["constraints", "D", "These"]
    assert pickle.loads(pickle.dumps(problem)).notes == problem.replace(N=5).notes == problem.notes
    assert problem.digest == Problem(**CART).digest and not read("mat").notes


def test_a_range_of_steps_includes_both_ends(read):
    assert load(SLIPS / "steps-range.toml").constraints[0].steps == tuple(range(3, 11))
    for steps in ("18:N", "[18:20]", "[18, 19:end]"):
        problem = read("yaml", f"constraints:\n- kind: mean\n  value: zeros(2,1)\n  steps: {steps}")
        assert problem.constraints[0].steps == (18, 19, 20)


SETS = {
    "toml": '[[constraints]]\nkind = "box"\nlower = [-inf, -2]\nupper = "[Inf; 2]"\nrisk = 0.02\nname = "speed"\n'
    '[[constraints]]\nkind = "polytope"\non = "input"\na = "[1; -1]"\nb = "5*ones(2,1)"\nrisk = 0.1\njoint = true',
    "yaml": "constraints:\n- - {kind: box, lower: [null, -2], upper: [.inf, 2], risk: 0.02, name: speed}\n"
    "- kind: Polytope\n  on: input\n  a: [1; -1]\n  b: 5\n  risk: 0.1\n  joint: yes",
}


@pytest.mark.parametrize("suffix", SETS)
def test_a_set_in_a_file_is_the_set_in_python(read, suffix):
    speed = box([None, -2], [None, 2], 0.02, name="speed")
    expected = Problem(**CART, constraints=[speed, polytope([[1], [-1]], [5, 5], 0.1, on="input", joint=True)])
    problem = read(suffix, SETS[suffix])
    assert problem.digest == expected.digest
    assert [one.name for one in problem.constraints] == ["speed (lower 1)", "speed (upper 1)", None]


def test_inf_in_a_terminal_bound_is_no_limit():
    problem = load(SLIPS / "inf-bound.toml")
    result = compare(problem)
    # Only the position's variance is limited: the target on that output alone, with the speed's mean as a waypoint.
    at_rest = Constraint("mean", steps=[20], E=[0, 1], value=0)
    same = problem.replace(outputs=[[1, 0]], SigmaN=0.02, constraints=at_rest)
    assert result.verdict == "agree" and result.sides[0].solution.cost == pytest.approx(solve(same).cost, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("zeros(2,1)", [0, 0]),
        ("-2*ones(1, 2)", [-2, -2]),
        ("-ones(2,1)", [-1, -1]),
        ("[1; 2]", [1, 2]),
        ("-2*[1 2]'", [-2, -4]),
    ],
)
def test_matlabs_vectors_are_read(read, text, expected):
    problem = read("json", mu0=text, constraints={"kind": "mean", "value": text})
    assert problem.mu0.tolist() == problem.constraints[0].value.tolist() == expected


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Qf.toml", "'Qf' is unknown. If it is a terminal weight, rename it QN"),
        ("sense.toml", "negate both a and b"),
        ("key-after-constraints.toml", r"Q is a key of the problem.*above the first \[\[constraints\]\]"),
        ("measurement-transposed.toml", r"has shape \(2, 1\); it must be \(1, 2\).*transpose it"),
        ("reference-N-plus-1.mat", r": reference has shape \(2, 21\); .*\(2, 20\).*It has 21 for 20 steps"),
    ],
)
def test_a_slip_gets_its_true_cause(name, message):
    with pytest.raises(InvalidProblem, match=message):
        load(SLIPS / name)


def test_a_misplaced_key_is_not_reported_as_missing(tmp_path):
    text = (SLIPS / "key-after-constraints.toml").read_text(encoding="utf-8")
    (tmp_path / "a.toml").write_text(
        text.replace("epsilon = 0.01", "").replace("Q = 1", "epsilon = 1"), encoding="utf-8"
    )
    with pytest.raises(InvalidProblem, match="epsilon is a key of the problem"):
        load(tmp_path / "a.toml")


def test_a_workspace_with_no_problem_lists_what_it_holds(tmp_path):
    savemat(tmp_path / "a.mat", {"Ad": np.eye(2), "Bd": [0, 1], "plant": CART, "options": {"tol": 1}})
    with pytest.raises(InvalidProblem, match=r"It has no A\. It holds Ad, Bd, plant, options"):
        load(tmp_path / "a.mat")


def test_a_file_is_counted_before_its_constraints_are_read(read):
    with pytest.raises(InvalidProblem, match="more than the limit of 200,000"):
        read("json", constraints=[WALL | {"b": "no number"}] * 11_000)


def test_a_mixtures_covariances_may_be_stacked_as_in_matlab(read):
    Sigma0 = np.array([[[1, 0.5], [0.5, 2]], [[3, -0.1], [-0.1, 4]]])
    for stack in (Sigma0, np.moveaxis(Sigma0, 0, -1), cells(Sigma0)):
        problem = read("mat", format=3, weights0=[0.5, 0.5], mu0=WAYPOINTS, Sigma0=stack)
        assert np.array_equal(problem.Sigma0, Sigma0) and np.array_equal(problem.mu0, WAYPOINTS)


@pytest.mark.parametrize(("line", "message"), [("steps:", "steps has no value"), ("E: 0,5", "one number or two")])
def test_a_constraint_refuses_what_a_problem_does(read, line, message):
    with pytest.raises(InvalidProblem, match=message):
        read("yaml", f"constraints:\n- kind: mean\n  value: 0\n  {line}")
    with pytest.raises(InvalidProblem, match="6 has no value"):
        read("yaml", "constraints: {kind: chance, a: [0, 1], b: 1,6, risk: 0.05}")


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml"])
def test_each_matrix_in_a_list_of_texts_is_its_own_step(read, suffix):
    tube = 'constraints: {kind: covariance, steps: [1, 2], at_most: ["[1 0; 0 2]", "[3 0; 0 4]"]}'
    problem = read(suffix, tube * (suffix == "yaml"), N=3, A=["[1 0.1; 0 1]", "[1 0.5; 0 1]", "2*[1 0.4; 0 1]"])
    assert problem.A[:, 0, 1].tolist() == [0.1, 0.5, 0.8]
    assert [one.at_most[:, 1, 1].tolist() for one in problem.constraints] == [[2, 4]] * (suffix == "yaml")


def test_choices_and_names_are_tidied(read):
    wall = WALL | {"kind": "Chance ", "distribution": "ANY", "name": "\x1b[32mspeed\nlimit\x1b[0m\0"}
    [found] = read("json", constraints=wall, time_axis=" First ").constraints
    assert (found.kind, found.distribution, found.name) == ("chance", "any", "speed limit")


def test_the_verdict_and_every_report_name_what_was_left_unread(cli):
    savemat("cart.mat", CART | {"constraints": WALL})
    assert cli("check", "cart.mat", "--jobs", 1, "--out", "run")[0] == 0
    [entry] = entries("run")
    assert entry["verdict"] == "agree" and "constraints was not read" in entry["reason"]
    for report in ("report.md", "report.html", "instances.csv"):
        assert "constraints was not read" in Path("run", report).read_text(encoding="utf-8"), report


@pytest.mark.parametrize("suffix", ["mat", "v73.mat"])
def test_an_empty_selection_of_steps_is_not_all_of_them(read, suffix):
    wall = WALL | {"a": np.array([0.0, 1.0])}
    assert read(suffix, format=3, constraints=wall | {"steps": np.zeros((0, 0))}).constraints[0].steps is None
    with pytest.raises(InvalidProblem, match="chooses no step"):
        read(suffix, format=3, constraints=wall | {"steps": np.zeros((1, 0))})


def test_waypoints_may_be_pages_of_columns(read):
    waypoints = {"kind": "mean", "steps": [7, 14], "value": WAYPOINTS.T[:, None]}
    assert np.array_equal(
        read("mat", format=3, time_axis="last", constraints=waypoints).constraints[0].value, WAYPOINTS
    )


def test_a_warning_about_a_constraint_reaches_the_verdict(read):
    with pytest.warns(InputWarning, match="probably meant 0.05"):
        [note] = read("json", constraints={"kind": "box", "upper": [1, 1], "risk": 0.95}).notes
    assert "probably meant 0.05" in note


def test_a_yaml_constraint_may_borrow_anothers_keys(read):
    text = "constraints:\n- &wall {kind: chance, a: [0, 1], b: 1, risk: 0.1}\n- {<<: *wall, b: 2}"
    assert [(wall.b, wall.risk) for wall in read("yaml", text).constraints] == [(1, 0.1), (2, 0.1)]


def test_arithmetic_is_refused_whole(read):
    with pytest.raises(InvalidProblem, match=r"holds 'diag\(\[1 2\]\).\^2', and arithmetic is not run"):
        read("json", Q="diag([1 2]).^2")


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "mat", "v73.mat"])
def test_an_obstacle_may_be_a_box_that_moves(read, suffix):
    block = {"kind": "keep-out", "steps": "3:5", "lower": "[0 1 2; 5 6 7]", "upper": "[9; inf]", "risk": 0.05}
    if suffix in ("toml", "yaml"):
        pairs = ", ".join(f"{key} = {json.dumps(value)}" for key, value in block.items())
        text = f"constraints = {{{pairs}}}"
        problem = read(suffix, text if suffix == "toml" else text.replace(" =", ":"))
    else:
        problem = read(suffix, format=4, constraints=block)
    [found] = problem.constraints
    assert found.a.tolist() == [[-1, 0], [0, -1], [1, 0]] and found.b.tolist() == [[0, -5, 9], [-1, -6, 9], [-2, -7, 9]]
