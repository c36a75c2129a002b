"""Any problem comes back from any format, with time on either axis. Sizes are tiny, so that shapes often coincide."""

import warnings
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdp_steering import Constraint, InputWarning, InvalidProblem, Problem, load, save
from sdp_steering.mixtures.problem import MixtureProblem
from sdp_steering.model.kinds import KINDS
from sdp_steering.model.multiplicative import APPROXIMATE_RISK
from sdp_steering.model.targets import KINDS as TARGETS
from sdp_steering.nonlinear.model import NonlinearProblem

SUFFIXES = ["json", "toml", "yaml", "npz", "mat"]
# Random faces often enclose nothing.
EMPTY = "No point is inside the keep-out"


class Maker:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def size(self):
        return int(self.rng.integers(1, 4))

    def maybe(self):
        return self.rng.random() < 0.5

    def stack(self, count):
        return (count,) if count and self.maybe() else ()

    def array(self, count, *shape):
        return self.rng.normal(size=(*self.stack(count), *shape)) * 10.0 ** self.rng.integers(-8, 8)

    def definite(self, count, size):
        X = self.rng.normal(size=(*self.stack(count), size, size))
        return X @ X.mT + np.eye(size)

    def risk(self, count):
        return self.rng.uniform(1e-9, 0.5, self.stack(count))

    def caution(self, count):
        if self.maybe():
            return {"sigmas": 50 * self.risk(count)}
        return {"risk": self.risk(count), "distribution": "any" if self.maybe() else None}

    def constraint(self, kind, N, n, m, name):
        on, size = ("state", n) if self.maybe() else ("input", m)
        steps = None if N > 1 and self.maybe() else self.rng.permutation(N + (on == "state"))[: self.size()]
        count = N - (on == "state") if steps is None else len(steps)
        rows = self.size() if kind == "joint" or self.maybe() else None
        E, rows = rows and self.array(count, rows, size), rows or size
        ball = {"E": E, "center": self.array(count, rows), "radius": self.risk(count), **self.caution(count)}
        keys = {
            "mean": {"E": E, "value": self.array(count, rows)},
            "covariance": {"E": E, "at_most": self.definite(count, rows)},
            "chance": {"a": self.array(count, size), "b": self.array(count), **self.caution(count)},
            "joint": {"a": E, "b": self.array(count, rows), "risk": self.risk(0)},
            "norm": ball,
            "keep-out": ball
            if self.maybe()
            else {"a": self.array(count, rows, size), "b": self.array(count, rows), **self.caution(count)},
        }
        return Constraint(kind, on, steps, name=name if self.maybe() else None, **keys[kind])

    def problem(self, name):
        N, n, m, q = (self.size() for _ in range(4))
        terminal, p = str(self.rng.choice(list(TARGETS))), min(n, self.size())
        target = {"SigmaN": self.definite(0, p), "QN": self.definite(0, p), "weight": 2.5}
        keys = {key: target[key] for key in TARGETS[terminal].needs + TARGETS[terminal].takes}
        keys |= {"terminal": terminal, "outputs": np.eye(p, n) + 0.1 if p < n else None, "muN": self.array(0, p)}
        keys |= {"Q": self.definite(N, n), "R": self.definite(N, m), "Sigma0": self.definite(0, n)}
        optional = [
            {"mu0": self.array(0, n), "drift": self.array(N, n)},
            {"reference": self.array(N, n), "cross_weight": 0.1 * np.tanh(self.array(N, n, m))},
            {"W": self.definite(N, n)} if self.maybe() else {"noise_matrix": self.array(N, n, q)},
            {"measurement_matrix": self.array(N, q, n), "measurement_noise": self.definite(N, q)},
            {"mean_Q": self.definite(N, n), "mean_R": self.definite(N, m)},
            {"fuel_weight": 0.3, "fuel_risk": self.risk(0)},
            {"name": name, "state_names": [f"{name}{i}" for i in range(n)], "input_names": ["u"] * m},
        ]
        keys |= {key: value for group in optional if self.maybe() for key, value in group.items()}
        keys["constraints"] = [self.constraint(kind, N, n, m, name) for kind in KINDS if self.maybe()]
        keys |= {"A": self.array(N, n, n), "B": self.array(N, n, m), "N": N, "epsilon": 0.5 * self.maybe()}
        if terminal in ("at-most", "free") and self.maybe():
            terms = [{"A": self.array(N, n, n), "B": self.array(N, n, m)}, {"B": self.array(N, n, m)}]
            kept = [one for one in keys["constraints"] if one.kind not in ("joint", "keep-out")]
            keys = {key: value for key, value in keys.items() if not key.startswith(("measurement", "fuel"))}
            return Problem(**keys | {"constraints": kept, "multiplicative_noise": terms[: self.size()]})
        if self.maybe() and self.maybe():
            ends = {"weights0": np.full(q, 1 / q), "mu0": self.array(0, q, n), "weightsN": [0.25, 0.75]}
            ends |= {"Sigma0": [self.definite(0, n) for _ in range(q)], "muN": self.array(0, 2, p)}
            ends |= {"SigmaN": [self.definite(0, p) for _ in range(2)] if "SigmaN" in keys else None}
            keys["constraints"] = [one for one in keys["constraints"] if not KINDS[one.kind].outer]
            return MixtureProblem(**keys | ends)
        return Problem(**keys)


def names(problem):
    return problem.name, problem.state_names, problem.input_names, [one.name for one in problem.constraints]


def test_the_draws_have_every_key_and_kind():
    problems = [Maker(seed).problem("x") for seed in range(80)]
    constraints = [one for problem in problems for one in problem.constraints]
    assert {key for problem in problems for key in problem.given} > {field.name for field in fields(Problem)}
    assert {problem.terminal for problem in problems} == set(TARGETS)
    for name, kind in KINDS.items():
        stated = [(key, x) for one in constraints if one.kind == name for key, x in vars(one).items() if x is not None]
        assert {key for key, _ in stated} >= {*kind.keys, "steps", "name"} - {"lower", "upper"}
        assert {key for key, x in stated if np.ndim(x) == kind.keys.get(key)} == {
            key for key, axes in kind.keys.items() if axes > 0
        } - {"lower", "upper"}


@pytest.mark.parametrize("time_axis", ["first", "last"])
@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.text(st.characters(exclude_categories=["Cs", "Cc"]), max_size=5))
def test_a_saved_problem_comes_back(tmp_path_factory, suffix, time_axis, seed, text):
    problem, path = Maker(seed).problem(f"<{text}>"), tmp_path_factory.getbasetemp() / f"problem.{suffix}"
    save(problem, path, time_axis=time_axis)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", f".*{EMPTY}")
        again = load(path)
    assert (type(again), again.digest, names(again)) == (type(problem), problem.digest, names(problem))
    assert {note for note in again.notes if EMPTY not in note} <= {APPROXIMATE_RISK}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_words_that_numpy_chose_are_plain_text(tmp_path, suffix):
    def made(text):
        wall = Constraint(text("chance"), text("input"), a=1, b=1, risk=0.1, distribution=text("any"), name=text("w"))
        return Problem(1, 1, 2, 1, 1, 0, terminal=text("at-most"), name=text("p"), constraints=[wall])

    save(made(np.str_), path := tmp_path / f"problem.{suffix}")
    assert load(path).digest == made(np.str_).digest == made(str).digest


@pytest.mark.parametrize("time_axis", ["first", "last"])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_nonlinear_problem_comes_back_with_its_function(tmp_path, paper, suffix, time_axis):
    def step(x, u, k):
        return np.sin(x) + u

    path, guess = tmp_path / f"problem.{suffix}", np.arange(9.0).reshape(3, 3)
    problem = NonlinearProblem(step, 3, N=2, mu0=[1, 2, 3], Sigma0=1, SigmaN=1, epsilon=1, guess_states=guess)
    save(problem, path, time_axis=time_axis)
    assert load(path, step=step).digest == problem.digest
    with pytest.raises(InvalidProblem, match="--dynamics"):
        load(path)
    save(paper, path)
    with pytest.warns(InputWarning, match="are not used"):
        assert load(path, step=step).digest == paper.digest
