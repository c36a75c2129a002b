"""Are the problems that people publish solved, with their functions as they have them?"""

import time
from itertools import product

import numpy as np
from scipy.integrate import odeint, solve_ivp

from sdp_steering import NonlinearProblem, Tolerances, compare, evaluate

from . import nonlinear_setups as setups
from .common import save_table

_DT = 0.2
_WIDER = Tolerances(1e-6, 1e-4, 1e-6, 1e-6)
_KEYS = {"N": 6, "epsilon": 0.01, "mu0": [0, 0], "Sigma0": 0.01, "muN": [1, 0], "SigmaN": 0.005, "samples": 0}


def _rate(x, u, t):
    return np.array([x[1], u[0] - np.sin(x[0])])


def pendulums() -> dict[str, NonlinearProblem]:
    """One pendulum, written in six ways."""
    import control
    import sympy

    def by_solve_ivp(x, u, k):
        return solve_ivp(lambda t, y: _rate(y, u, t), (0, _DT), x, rtol=1e-10, atol=1e-12).y[:, -1]

    def by_odeint(x, u, k):
        return odeint(lambda y, t: _rate(y, u, t), x, [0, _DT])[-1]

    def in_float32(x, u, t):
        return _rate(np.asarray(x, np.float32), np.asarray(u, np.float32), t)

    angle, speed, torque, t = sympy.symbols("angle speed torque t")
    symbolic = sympy.lambdify([[angle, speed], [torque], t], [speed, torque - sympy.sin(angle)])
    system = control.nlsys(lambda t, x, u, _: _rate(x, u, t), states=2, inputs=1)
    ode = _KEYS | {"dt": _DT, "substeps": 8}
    return {
        "a rate": NonlinearProblem(rate=_rate, inputs=1, vectorized=True, **ode),
        "solve_ivp at rtol = 1e-10": NonlinearProblem(by_solve_ivp, 1, **_KEYS),
        "odeint at its defaults": NonlinearProblem(by_odeint, 1, **_KEYS),
        "float32": NonlinearProblem(rate=in_float32, inputs=1, vectorized=True, **ode),
        "SymPy": NonlinearProblem(rate=symbolic, inputs=1, vectorized=True, **ode),
        "python-control": NonlinearProblem.from_system(system, **ode),
    }


def at_supported_tolerances(problem: NonlinearProblem):
    """`compare`; and again at the tolerances that its reason names, if it finds the function too coarse."""
    result = compare(problem)
    if not (named := result.reason.partition("it supports the tolerances ")[2].partition(";")[0]):
        return result
    pairs = (each.split("=") for each in named.split(", "))
    return compare(problem, tolerances=Tolerances(**{key: float(value) for key, value in pairs}))


def _one_pendulum() -> str:
    results = {name: at_supported_tolerances(problem) for name, problem in pendulums().items()}
    cost = results["a rate"].cost_bounds[1]
    rows = [[name, x.verdict, x.tolerances.landing, abs(x.cost_bounds[1] / cost - 1)] for name, x in results.items()]
    save_table("pendulums", ["a pendulum, as", "verdict", "at the tolerance", "cost, from the first"], rows)
    return (
        f"So do {sum(map(bool, results.values()))} of [{len(rows)} ways to write a pendulum](pendulums.csv), each at "
        "the tolerance that it supports."
    )


def _timed(name: str, problem, tolerances: Tolerances | None = None) -> list:
    started, result = time.process_time(), compare(problem, tolerances=tolerances or Tolerances())
    return [name, result.verdict, f"{result.cost_bounds[1]:.7g}", round(time.process_time() - started, 1)]


def _lane_changes() -> str:
    cars = product((2, 5, 10, 20, 30), (1, 3, 6), (True, False))
    rows = [_timed("", setups.lane_change(*car)) for car in cars]
    return (
        f"So do {sum(row[1] == 'agree' for row in rows)} of {len(rows)} lane changes, with a guess and without, each "
        f"within {max(row[3] for row in rows)} s."
    )


def _final_masses() -> str:
    rows = []
    for spread, N in ((1, 40), (0.1, 40), (0, 40), (0, 80)):
        problem = setups.earth_mars(spread, N).replace(samples=0)
        result = compare(problem)
        solution = next(side.solution for side in result.sides if side.solution)
        rows.append([spread, N, result.verdict, f"{1000 * evaluate(problem, solution.policy).mu[-1, 6]:.3f}"])
    save_table("earth-mars", ["spread", "steps", "verdict", "final mass in kg"], rows)
    return (
        f"With no spread, [the mass at Mars](earth-mars.csv) is {rows[2][3]} kg in 40 steps and {rows[3][3]} kg in 80, "
        "against the published 603.935."
    )


def run() -> str:
    rows = [_timed(setup.__name__, setup()) for setup in (*setups.RESTATED, setups.earth_mars)]
    agreed, others = [row for row in rows if row[1] == "agree"], [row[0] for row in rows if row[1] != "agree"]
    wider = [_timed(f"{name}, at 100 times the tolerances", getattr(setups, name)(), _WIDER) for name in others]
    save_table("restated", ["set-up", "verdict", "cost", "seconds of compare"], rows + wider)
    restated = (
        f"Of [{len(rows)} set-ups](restated.csv) restated from papers, {len(agreed)} agree, "
        f"each within {max(row[3] for row in agreed)} s of processor time."
    )
    rest = [f"For {name}, the verdict is `{verdict}`." for name, verdict, *_ in wider]
    return " ".join([restated, _lane_changes(), _one_pendulum(), *rest, _final_masses()])
