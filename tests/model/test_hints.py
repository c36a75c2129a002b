"""A hint points at what was meant, or at nothing. Input that could mean two things keeps its reading, with a note."""

import json
import warnings

import numpy as np
import pytest

from sdp_steering import InputWarning, InvalidProblem, MixtureProblem, Problem, compare, load

PLANE = {"A": np.eye(4) + np.eye(4, k=2), "B": np.eye(4, 2, -2), "N": 6, "Sigma0": 1, "SigmaN": 1, "epsilon": 0.1}


@pytest.mark.parametrize(
    ("word", "hint"),
    [
        ("fuel", "Did you mean fuel_weight?"),
        ("fuel_cost", "Did you mean fuel_weight?"),
        ("Sigma_w", "Did you mean W?"),
        ("noise_covariance", "Did you mean W?"),
        ("terminal_cost", "Did you mean QN?"),
        ("refrence", "Did you mean reference?"),
        ("dt", "use Problem.from_system"),
        *((word, "The keys are") for word in ("risk", "final", "mean", "input", "sample", "nx", "Bw", "mean_weight")),
    ],
)
def test_an_unknown_key_is_not_sent_to_one_that_only_looks_alike(word, hint):
    with pytest.raises(InvalidProblem, match=hint):
        Problem(**PLANE, **{word: 1})


@pytest.mark.parametrize(
    ("word", "hint"),
    [("step", "--dynamics"), ("rate", "--dynamics"), ("steps", "mean N?"), ("weights0", "The keys are")],
)
def test_nor_is_one_in_a_nonlinear_file(tmp_path, word, hint):
    (tmp_path / "a.json").write_text(json.dumps({"inputs": 1, word: "plant:f"}), encoding="utf-8")
    with pytest.raises(InvalidProblem, match=hint):
        load(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("constraint", "hint"),
    [
        ({"kind": "keep-out", "center": [1, 2], "radius": 1, "risk": 0.1}, "such as the position, give E"),
        ({"kind": "keep-out", "lower": [1, 2], "upper": [3, 4], "risk": 0.1}, "such as the position, give E"),
        ({"kind": "keep-out", "a": [[1, 0], [0, 1], [-1, -1]], "b": 1, "risk": 0.1}, "such as the position, give E"),
        ({"kind": "mean", "value": [1, 2, 3]}, "such as the position, give E"),
        ({"kind": "chance", "a": [1, 2], "b": 1, "risk": 0.1}, "an entry for each of the 4"),
        ({"kind": "box", "upper": [1, 2], "risk": 0.1}, "an entry for each of the 4"),
        ({"kind": "mean", "value": 0, "at_least": 1}, "The keys are"),
        ({"kind": "mean", "value": 0, "eps": 1}, "rename it risk"),
        ({"kind": "mean", "value": 0, "input": 1}, "Did you mean on?"),
    ],
)
def test_a_constraint_on_part_of_the_state_is_first_told_how_to_say_so(constraint, hint):
    with pytest.raises(InvalidProblem, match=hint) as error:
        Problem(**PLANE, constraints=constraint)
    assert hint in str(error.value).partition('on = "input"')[0] + "?"


def mixture(**keys):
    ends = {"weights0": [0.5, 0.5], "mu0": [[0, 2], [0, -2]], "SigmaN": 0.1}
    return MixtureProblem(np.eye(2), np.eye(2), 5, epsilon=0.01, **ends | keys)


def plane(**constraint):
    return Problem(**PLANE, constraints=constraint)


def scalar(B):
    return Problem(1, B, 3, 1, 1, 1)


BALL, TUBE = {"kind": "keep-out", "radius": 1, "risk": 0.1}, {"kind": "covariance", "E": np.eye(2, 4), "steps": [2, 3]}
# As it is written, what the note says, and the same reading stated beyond doubt.
AMBIGUOUS = {
    "variances": (mixture, {"Sigma0": [0.1, 0.4]}, "one variance for each", {"Sigma0": [[0.1, 0.1], [0.4, 0.4]]}),
    "diagonals": (mixture, {"Sigma0": [[1, 0], [0, 0]]}, "a diagonal for each", {"Sigma0": [np.diag([1, 0]), 0]}),
    "a planar center": (plane, BALL | {"center": [0, 0]}, "read as 4 zeros", BALL | {"center": 0}),
    "a planar waypoint": (plane, {"kind": "mean", "value": [0, 0]}, "read as 4 zeros", {"kind": "mean", "value": 0}),
    "a tube": (plane, TUBE | {"at_most": [1, 2]}, "one diagonal", TUBE | {"at_most": np.diag([1, 2])}),
    "a flat B": (scalar, {"B": [1, 2, 3]}, "read as 3 inputs", {"B": [[1, 2, 3]]}),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_ambiguous_input_keeps_its_reading_with_one_note(case):
    make, written, message, plain = AMBIGUOUS[case]
    with pytest.warns(InputWarning, match=message):
        problem = make(**written)
    with warnings.catch_warnings(action="error"):
        assert problem.replace(name="copy").digest == make(**plain).digest
    assert len(problem.notes) == 1


def test_the_verdict_repeats_the_note_of_a_mixtures_file(tmp_path):
    table = {key: np.array(value).tolist() for key, value in mixture(Sigma0=1).given.items()} | {"Sigma0": [0.1, 0.4]}
    (tmp_path / "a.json").write_text(json.dumps(table), encoding="utf-8")
    with pytest.warns(InputWarning, match="a.json: Sigma0 is read as one variance for each component"):
        problem = load(tmp_path / "a.json")
    assert np.array_equal(problem.Sigma0, [0.1 * np.eye(2), 0.4 * np.eye(2)])
    assert compare(problem).reason.count("one variance for each component") == 1
