"""What each release has offered stays. Add to these lists, and never remove from them."""

import importlib
import inspect
import re
import subprocess
import sys
import tomllib

import pytest

import closed_form
import sdp_steering
from sdp_steering import audit, compare, evaluate, instance, solve
from tests.helpers import ROOT

# Each function with its arguments, in order. Later ones may follow.
SIGNATURES = {
    "sdp_steering": {
        "Problem": "A B N Sigma0 SigmaN epsilon mu0 muN Q R W terminal name",
        "Problem.from_system": "system dt",
        "Policy": "K v V",
        "Solution": "method policy F cost kl stats",
        "Tolerances": "landing policy cost kl",
        "Witness": "kind direction step asked reachable horizon",
        "solve": "problem method",
        "evaluate": "problem policy",
        "compare": "problem methods tolerances referee",
        "audit": "problem policy tolerances",
        "verify_witness": "problem witness",
        "load": "path",
        "load_policy": "path problem",
        "save": "value path",
        "instance": "name",
        "plot": "problem policy coordinates samples seed view",
        "simulate": "problem policy samples seed",
        "prove": "problem",
        "verify_proof": "problem proof",
        "Constraint": "kind on steps E value at_most a b risk",
        "box": "lower upper risk on steps",
        "polytope": "a b risk on steps",
        "MixtureProblem": "A B N weights0 weightsN",
        "MixtureProblem.from_sklearn": "start target",
        "MixturePolicy": "plan policies",
        "NonlinearProblem": "step inputs",
    },
    "sdp_steering.sdp": {"build_model": "problem"},
    "closed_form": {
        "boundary_matrices": "A B Sigma0 SigmaN epsilon",
        "bridge": "A B Sigma0 SigmaN epsilon mu0 muN",
        "controllability_gramian": "A B",
        "controlled_process": "A B K v V Sigma0 mu0 W",
        "coupled_lyapunov": "A B Sigma0 SigmaN epsilon branch",
        "kl_split": "process epsilon",
        "lqr_policy": "A B F epsilon",
        "lyapunov_policy": "A B Q epsilon",
        "mean_steering": "A B mu0 muN",
        "pinned_process": "A B x0 xN epsilon",
        "reachability_gramian": "A B",
        "riccati_sweep": "A B F Q",
        "steer": "A B Sigma0 SigmaN epsilon mu0 muN Q R W at_most bits",
        "transitions": "A left",
    },
}
FLAGS = {
    "check": "count seed methods jobs out overwrite referee time-limit scheduler tolerance prove dynamics verbose",
    "solve": "method out time-axis dynamics verbose",
    "audit": "tolerance prove proof dynamics",
    "theorems": "count seed conjecture out",
    "diff": "markdown junit max-slowdown",
    "plot": "out method coordinates samples seed view dynamics",
    "template": "out overwrite",
    "verify": "help",
}


@pytest.mark.parametrize("module", SIGNATURES)
def test_functions_keep_their_arguments(module):
    for name, arguments in SIGNATURES[module].items():
        function = importlib.import_module(module)
        for part in name.split("."):
            function = getattr(function, part)
        assert list(inspect.signature(function).parameters)[: len(arguments.split())] == arguments.split(), name


def test_results_keep_their_attributes(paper):
    problem = paper.replace(N=8)
    solution, result = solve(problem), compare(problem)
    process = closed_form.bridge(problem.A, problem.B, problem.Sigma0, problem.SigmaN)
    attributes = [
        (problem, "n m replace"),
        (evaluate(problem, solution.policy), "cost kl kl_states landing_error mu Sigma gap defect"),
        (result, "verdict reason policy_difference cost_difference kl_difference landing_error witness sides"),
        (result.sides[0], "method solution measures failure true_error seconds"),
        (
            audit(problem, solution.policy),
            "verdict reason lands measures optimal_cost policy_difference steps slips gain feedforward noise",
        ),
        (sdp_steering.sdp.build_model(problem), "Sigma U Y V mu u objective constraints solve"),
        (
            closed_form.steer(problem.A, problem.B, problem.Sigma0, problem.SigmaN, 1),
            "K v V F error bits route newton_steps epsilon",
        ),
        (process, "K v V mean covariance kernels coupling sample"),
        (sdp_steering, "SteeringError InvalidProblem Infeasible SolverFailed HypothesisNotMet InputWarning Proof"),
        (closed_form, "SteeringFailed Steering Process"),
    ]
    assert not [name for value, names in attributes for name in names.split() if not hasattr(value, name)]
    own = {"seconds", "landing_error", "error_estimate", "bits", "epsilon"}
    assert own | {"route", "newton_steps"} <= set(solution.stats) and own <= set(result.sides[1].solution.stats)
    for method in ("sdp-scs", "sdp-clarabel"):
        assert {"conic_status", "conic_iterations", "objective", "relaxation_gap"} <= set(solve(problem, method).stats)


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(cli, command):
    status, printed = cli(command, "--help")
    assert status == 0 and all(f"--{flag} " in printed for flag in FLAGS[command].split())


TOTALS = {
    "paper": 142.1,
    "double-integrator": 94.47,
    "rendezvous": 6336.90554,
    "cart-pole": 442.682486,
    "mass-spring": 667.07276,
    "quadrotor": 573.168474,
    "input-delay": 170.07,
    "gentle:0:1": 440.456231,
    "generic:0:1": 93.4024701,
    "unstable:0:1": 1915.71668,
    "long:0:1": 5145.05636,
    "small-epsilon:0:1": 124.501336,
    "ill-conditioned:0:1": 8878.51668,
    "singular:0:1": 160.169449,
    "mixed-units:0:1": 1947581.4,
    "time-varying:0:1": 132.698683,
    "planted:0:1": 1961.42151,
    "state-cost:0:1": 147.90408,
    "process-noise:0:1": 357.741341,
    "at-most:0:1": 1469.15656,
    "singular-start:0:1": 116.494438,
    "no-entropy:0:1": 38.8376662,
    "unreachable:0:1": 379.564495,
    "combined:0:1": 159.104049,
    "planted-extended:0:1": 625.840735,
    "infeasible:0:1": 56.0894473,
    "boundary:0:1": 212.069277,
}


def test_instances_keep_their_data():
    """Sums of entries, since a digest can change with the last bit of another machine's exponential."""
    for name, total in TOTALS.items():
        problem = instance(name)
        assert sum(
            abs(getattr(problem, key)).sum() for key in ("A", "B", "Sigma0", "SigmaN", "mu0", "Q", "W")
        ) == pytest.approx(total, rel=1e-7), name


def test_the_yanked_scs_is_excluded():
    assert (
        "scs>=3.4.0" in tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    )


def test_importing_loads_nothing_heavy():
    heavy = "{'cvxpy', 'scipy', 'matplotlib', 'flint', 'h5py'}"
    assert not subprocess.run(
        [sys.executable, "-c", f"import sys, sdp_steering; sys.exit(bool({heavy} & set(sys.modules)))"]
    ).returncode


def test_lazy_imports_enter_scipy_through_its_packages():
    """Two threads that first import a package and one of its modules at the same time deadlock."""
    sources = [path for package in ("sdp_steering", "closed_form") for path in (ROOT / package).rglob("*.py")]
    assert not [path for path in sources if re.search(r"(from|import) scipy\.\w+\.", path.read_text(encoding="utf-8"))]
