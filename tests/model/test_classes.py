"""The classes of problem behave alike."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

from sdp_steering import InputWarning, InvalidProblem, MixtureProblem, NonlinearProblem, Policy, Problem, solve
from sdp_steering.model.policy import Answer

KEYS = {"N": 4, "mu0": [1, 0], "Sigma0": 0.1, "SigmaN": 0.05, "epsilon": 0.01}
LINEAR = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1]}


def step(x, u, k):
    return x + u


CLASSES = {
    "nonlinear": lambda **keys: NonlinearProblem(step, 1, **KEYS | keys),
    "gaussian": lambda **keys: Problem(**LINEAR | KEYS | keys),
    "mixture": lambda **keys: MixtureProblem(**LINEAR | KEYS | {"weightsN": [0.5, 0.5], "muN": np.eye(2)} | keys),
}


@pytest.fixture(params=CLASSES)
def make(request):
    return CLASSES[request.param]


@pytest.mark.parametrize("key", ["epsilon", "mu0", "notes", "novel"])
def test_a_problem_cannot_be_changed(make, key):
    problem = make()
    with pytest.raises(AttributeError, match=rf"replace\({key}="):
        setattr(problem, key, 5)
    with pytest.raises(AttributeError):
        delattr(problem, key)
    assert problem.epsilon == 0.01 and not problem.mu0.flags.writeable


@pytest.mark.parametrize(
    "change", [{"fuel_risk": 0.05}, {"QN": 1}, {"weight": 1}, {"W": 1, "noise_matrix": 1}, {"sigmaN": 1}, {"N": 0}]
)
def test_replace_refuses_what_the_constructor_refuses(make, change):
    with pytest.raises(InvalidProblem) as stated:
        make(**change)
    with pytest.raises(InvalidProblem) as replaced:
        make().replace(**change)
    assert str(replaced.value).startswith(str(stated.value))


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        ({"W": 1}, {"noise_matrix": 2}, {"noise_matrix": 2}),
        ({"terminal": "kl", "weight": 1}, {"terminal": "equal"}, {}),
        ({"fuel_weight": 1, "fuel_risk": 0.05}, {"fuel_weight": None}, {}),
        ({"fuel_weight": 0, "fuel_risk": 0.05}, {"fuel_weight": 2}, {"fuel_weight": 2, "fuel_risk": 0.05}),
    ],
)
def test_replace_drops_what_it_outdates_and_no_more(make, before, change, after):
    problem = pickle.loads(pickle.dumps(make(**before)))
    assert problem.replace(**change).digest == make(**after).digest != problem.digest


def test_a_note_stays_with_the_problem_until_its_key_is_replaced(make):
    with pytest.warns(InputWarning, match=r"constraints\[0\]: .*probably meant 0.05") as caught:
        problem = make(constraints={"kind": "box", "upper": [9, 9], "risk": 0.95})
    [note] = problem.notes
    assert [(str(warning.message), warning.filename) for warning in caught] == [(note, __file__)]
    for same in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem), problem.replace(name="other")):
        assert (type(same), same.digest, same.notes) == (type(problem), problem.digest, (note,))
    assert "probably meant" in problem._repr_html_() and not problem.replace(constraints=None).notes


def test_keys_read_back_and_print_alike(make):
    problem = make(Q=2, name="cart")
    assert problem.Q.shape == (4, 2, 2) and problem.fuel_weight == 0 and not hasattr(problem, "novel")
    assert repr(problem) == f"{type(problem).__name__}(n=2, m=1, N=4, epsilon=0.01, name='cart')"


def test_a_solution_pickles_whatever_its_method_kept(paper):
    solution = solve(paper.replace(N=4))
    kept = replace(solution, _answer=Answer(solution.policy, solution.F, {}, iterate=lambda: None))
    assert np.array_equal(pickle.loads(pickle.dumps(kept))._answer.F, solution.F) and repr(kept) == repr(solution)


def test_a_policy_is_called_on_a_state():
    policy = Policy([[[1, 2]], [[3, 4]]], v=[10, 20], V=4)
    assert policy([1, 1]).tolist() == [13] and policy([[1, 1], [0, 1]], 1).tolist() == [[27], [24]]
    drawn = policy(np.ones((20_000, 2)), rng=np.random.default_rng(0))
    assert (drawn.mean(), drawn.std()) == pytest.approx((13, 2), abs=0.06)
    assert Policy(-2)(3, k=99).tolist() == [-6]
    for x, k, message in (([1, 1], 2, "k is 2"), ([1, 1], -1, "k is -1"), ([1, 1, 1], 0, "must have 2 entries")):
        with pytest.raises(InvalidProblem, match=message):
            policy(x, k)
