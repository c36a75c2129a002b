"""A commented problem file to start from."""

import inspect

from ..files.problems import PROBLEM_KEYS, problem_table
from ..model import FORMS, Table
from .instances import PLANTS, instance

_COMMENTS = {
    "A": "\nx+ = A x + B u + w. Give one matrix, or a list of N for a system that varies with time.",
    "inputs": "\nThe number of inputs. A file holds no code, so the dynamics are named on the command line.",
    "dt": "\nThe sampling time. With it, the function is the rate dx/dt, and not the step.",
    "substeps": "\nRunge-Kutta steps in each dt.",
    "noise_intensity": "\nThe covariance that the state gains in unit time.",
    "vectorized": "\n1: the function takes many points at once, one to a column. Remove this line if yours takes one.",
    "N": "\nThe number of steps.",
    "Sigma0": "\nThe covariances of the start and of the target. A number or a diagonal will do too.",
    "epsilon": "\nThe weight of the entropy. 0 is classical covariance steering.",
    "mu0": "\nThe mean of the start; zero if left out.",
    "muN": "\nThe mean of the target; zero if left out.",
    "Q": "\nThe state cost x'Qx/2; zero if left out.",
    "R": "\nThe input cost u'Ru/2; the identity if left out.",
    "W": "\nThe covariance of the process noise w; zero if left out.",
    "terminal": '\n"equal" (the default), "at-most" to make SigmaN a bound, "free", "wasserstein" or "kl".',
    "drift": "\nA constant added to x+ at each step, such as gravity; zero if left out.",
    "reference": "\nThe path r that Q measures the state from; zero if left out.",
    "cross_weight": "\nS in the cost (x - r)'S u; zero if left out.",
    "noise_matrix": "\nD, in place of W = D D'.",
    "outputs": "\nE, to put the target on E x, such as the position alone. muN and SigmaN then have its rows.",
    "QN": '\nWith terminal = "free": the terminal cost (x - muN)\'QN(x - muN)/2.',
    "weight": '\nWith terminal = "wasserstein" or "kl": the price of the distance from the target.',
    "measurement_matrix": "\nC, if only y = C x + noise is seen. The policy then acts on the Kalman estimate.",
    "measurement_noise": "\nThe covariance of that noise.",
    "mean_Q": "\nIn place of Q, for the means' part of the cost.",
    "mean_R": "\nIn place of R, for the means' part of the cost.",
    "fuel_weight": "\nThe price of fuel: of the norm of u, with a margin for its spread. R may then be 0.",
    "fuel_risk": "\nThe risk that a step uses more fuel than that; 0.01 if left out.",
    "constraints": "\nTables with a kind, and optionally on, steps and name. In TOML, put [[constraints]] last.\n"
    + "\n".join(f"  {kind}: {', '.join(form.keys)}" for kind, form in FORMS.items()),
    "state_names": "\nA name for each state, for plots and messages.",
    "input_names": "\nA name for each input.",
    "weights0": "\nTo start from a mixture: its weights. mu0 and Sigma0 then list its components.",
    "weightsN": "\nTo end at a mixture: its weights. muN and SigmaN then list its components.",
    "time_axis": '\nWhich axis of a stack is time: "first" or "last".',
}
_OPTIONAL = tuple(_COMMENTS)[tuple(_COMMENTS).index("mu0") : -1]


def starter(name: str) -> tuple[Table, dict[str, str]]:
    """The problem's table, and the comment that goes before each key; the one under "" goes last."""
    table = {"format": 3, **problem_table(instance(name))}
    about = inspect.getdoc(PLANTS[name]) if name in PLANTS else f"The instance {name}."
    keys = PROBLEM_KEYS.among(table)
    unused = [f"{key}: {_COMMENTS[key].strip()}" for key in _OPTIONAL if key not in table and keys.find(key)]
    ending = "\n".join(["", "Optional keys:", *unused]) if unused else ""
    command = "sdp-steering check THIS-FILE" + " --dynamics module:function" * ("inputs" in table)
    return table, _COMMENTS | {"format": f"{about}\nCheck it with: {command}", "": ending}
