"""The cvxpy model's limits, against the convex form in the responses to each noise."""

import subprocess
import sys

import pytest

from experiments.baseline import cone_program
from sdp_steering import Constraint, InvalidProblem, Problem, SolverFailed, instance, solve
from sdp_steering.sdp import build_model

CART = Problem([[1, 0.5], [0, 1]], [0.125, 0.5], 6, [0.09, 0.04], 0.05, 0, [-3, 0], W=1e-4, terminal="at-most")


@pytest.mark.parametrize(
    "keys",
    [{"constraints": Constraint("norm", "input", radius=1.7, risk=0.05)}, {"fuel_weight": 0.3}],
    ids=["thrust", "fuel"],
)
def test_the_tangents_settle_on_the_convex_optimum(keys):
    problem = CART.replace(**keys)
    assert cone_program(problem) > 1.001 * cone_program(CART)
    assert solve(problem, "sdp-clarabel").stats["objective"] == pytest.approx(cone_program(problem), rel=1e-3)


@pytest.mark.parametrize("family", ["joint", "mean-weights"])
def test_the_model_has_the_cost_of_the_closed_form(family):
    problem = instance(f"{family}:0:1:n=2:m=1:N=6:epsilon=0.3")
    assert solve(problem, "sdp-clarabel").stats["objective"] == pytest.approx(solve(problem).cost, rel=1e-4)


def test_first_tangents_that_leave_no_room_are_no_sign_of_infeasibility():
    walls = [Constraint("chance", steps=[3], a=[side, 0], b=0.2, risk=0.05) for side in (1, -1)]
    problem = CART.replace(mu0=0, Sigma0=[1, 0.04], SigmaN=2, constraints=walls)
    with pytest.raises(SolverFailed, match="infeasible"):
        build_model(problem).solve()
    assert solve(problem, "sdp-clarabel").stats["objective"] == pytest.approx(cone_program(problem), rel=1e-4)


# The solver's own first line of output sends the signal, so it arrives while the solver runs, on any machine.
INTERRUPTED = """
import os, signal, sys
from sdp_steering import instance
from sdp_steering.sdp import build_model

class Trigger:
    def write(self, text):
        if text.lstrip().startswith("iter"):
            os.kill(os.getpid(), signal.SIGINT)
    def flush(self):
        pass

sys.stdout = Trigger()
try:
    build_model(instance("paper").replace(N=5)).solve("SCS", verbose=True)
except KeyboardInterrupt:
    os._exit(130)
"""


def test_ctrl_c_inside_scs_is_a_keyboard_interrupt():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=120)
    assert done.returncode == 130, done.stderr[-500:]


@pytest.mark.parametrize("name", ["mixtures:0:0", "unicycle", "obstacles"])
def test_a_problem_without_a_convex_form_is_refused(name):
    with pytest.raises(InvalidProblem):
        build_model(instance(name))
