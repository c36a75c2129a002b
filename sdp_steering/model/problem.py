"""The steering problem, validated once. Everything else trusts a Problem."""

import hashlib
import json
from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.sweeps import Stages
from ..numerics.wide import FLOAT_BITS
from . import constraints as on_the_way
from . import listing, posedness, spelling, stacks, systems, targets, validation
from .constraints import Constraint, Limit
from .display import Noted, Summarized
from .errors import InvalidProblem
from .kinds import KINDS
from .stacks import MAX_HORIZON as MAX_HORIZON
from .stacks import MAX_INPUTS as MAX_INPUTS
from .stacks import MAX_STATES as MAX_STATES
from .stacks import STACKS as STACKS
from .stacks import check_size as check_size

FUEL_RISK = 0.01
LABELS = ("name", "state_names", "input_names")
# All that a problem in the paper's own setting may give.
PAPER_KEYS = ("A", "B", "N", "Sigma0", "SigmaN", "epsilon", "mu0", "muN", *LABELS)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem(Summarized, Noted):
    """Steer x⁺ = Ax + Bu + drift + N(0, W) from N(mu0, Sigma0) to the target N(muN, SigmaN) in N steps.

    The cost is Σ E[½(x−r)'Q(x−r) + (x−r)'Su + ½u'Ru − ε·H(π(·|x))], with r the `reference` and S the `cross_weight`.
    `mean_Q` and `mean_R` replace Q and R in the means' part of it. With `fuel_weight` it gains that weight times
    Σ ‖mean(u)‖ + r·σ_max(u), a bound on the fuel that holds at each step with the risk `fuel_risk`.

    A matrix or vector of the dynamics or the cost is one value or N of them stacked time-first, and reads back as a
    stack. A symmetric matrix may be given as a scalar or a diagonal, and a single input's B as a flat list. N may be
    left out when a stack of matrices fixes it. `terminal` is "equal", "at-most", "free" (with `QN`), or "wasserstein"
    or "kl" (with `weight`). The page "Problems" of the manual defines every key.
    """

    A: Array
    B: Array
    N: int
    Sigma0: Array
    SigmaN: Array | None
    epsilon: float
    mu0: Array
    muN: Array
    Q: Array
    R: Array
    W: Array
    terminal: str
    name: str | None
    drift: Array
    reference: Array
    cross_weight: Array
    noise_matrix: Array | None
    outputs: Array | None
    QN: Array | None
    weight: float | None
    measurement_matrix: Array | None
    measurement_noise: Array | None
    constraints: tuple[Constraint, ...]
    state_names: tuple[str, ...] | None
    input_names: tuple[str, ...] | None
    mean_Q: Array | None
    mean_R: Array | None
    fuel_weight: float
    fuel_risk: float

    def __init__(
        self,
        A: Any,
        B: Any,
        N: Any = None,
        Sigma0: Any = None,
        SigmaN: Any = None,
        epsilon: Any = None,
        mu0: Any = None,
        muN: Any = None,
        Q: Any = None,
        R: Any = None,
        W: Any = None,
        terminal: str = "equal",
        name: str | None = None,
        *,
        drift: Any = None,
        reference: Any = None,
        cross_weight: Any = None,
        noise_matrix: Any = None,
        outputs: Any = None,
        QN: Any = None,
        weight: Any = None,
        measurement_matrix: Any = None,
        measurement_noise: Any = None,
        constraints: Any = None,
        state_names: Any = None,
        input_names: Any = None,
        mean_Q: Any = None,
        mean_R: Any = None,
        fuel_weight: Any = None,
        fuel_risk: Any = None,
        **unknown: Any,
    ) -> None:
        given = {key: value for key, value in locals().items() if key not in ("self", "unknown")}
        for key in unknown:
            taken = [name for name, value in given.items() if value is not None]
            raise spelling.unknown_key(key, list(given), taken, spelling.IN_PYTHON)
        _check_keys(given)
        epsilon = validation.number("epsilon", epsilon)
        if epsilon < 0:
            raise InvalidProblem(f"epsilon is {epsilon:g}; it must be 0 or more.")
        matrices = {
            key: validation.numeric(key, given[key])
            for key, axes in STACKS.items()
            if axes == 3 and given[key] is not None
        }
        N, n, m = stacks.dimensions(N, matrices)
        values = {"N": N, "epsilon": epsilon, "terminal": terminal, "name": name} | stacks.validated(matrices, N, n, m)
        start = validation.shaped("Sigma0", validation.square(validation.numeric("Sigma0", Sigma0), n), n, n)
        values["Sigma0"] = validation.frozen(validation.definite("Sigma0", start, strict=False))
        values["mu0"] = validation.vector("mu0", mu0, n)
        values |= {key: validation.vectors(key, given[key], n, N) for key in ("drift", "reference")}
        values |= targets.validated(terminal, given, n) | _fuel(fuel_weight, fuel_risk)
        values["constraints"] = listing.validated(constraints, N, n, m)
        values["state_names"] = validation.names("state_names", state_names, n)
        values["input_names"] = validation.names("input_names", input_names, m)
        self.__dict__.update(values)
        _check_posed(self)

    @classmethod
    def from_system(
        cls,
        system: Any,
        *,
        dt: float | None = None,
        noise_intensity: Any = None,
        continuous_Q: Any = None,
        continuous_R: Any = None,
        continuous_drift: Any = None,
        **fields: Any,
    ) -> "Problem":
        """A problem on a python-control or scipy.signal state-space system, with python-control's signal names.

        A continuous system needs `dt` and is sampled with a zero-order hold. These are then discretized exactly:
        `noise_intensity` (dx = … dt + dw with Cov dw = intensity·dt) into W, `continuous_Q` and `continuous_R`
        (∫ ½x'Qx + ½u'Ru dt) into Q, R and `cross_weight`, and `continuous_drift` into `drift`. Every other field is
        per step.
        """
        rates = systems.Rates(noise_intensity, continuous_Q, continuous_R, continuous_drift)
        return cls(**systems.discretized(system, dt, rates, fields))

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.B.shape[1])

    @property
    def m(self) -> int:
        """The number of inputs."""
        return int(self.B.shape[2])

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed.

        A new `terminal`, `W` or `noise_matrix` drops the keys that it outdates, and a new size drops the names.
        """
        outdated = [old for old, new in (("W", "noise_matrix"), ("noise_matrix", "W")) if new in changes]
        if "terminal" in changes:
            kind = targets.kind_of(changes["terminal"])
            outdated += [key for key in targets.KEYS if key not in kind.needs + kind.takes]
        if changes.get("fuel_weight", 0) is None:
            outdated.append("fuel_risk")
        if any(changes.get(key) is not None for key in "AB"):
            dynamics = {key: validation.numeric(key, changes.get(key, self.given[key])) for key in "AB"}
            _, n, m = stacks.dimensions(self.N if changes.get("N") is None else changes["N"], dynamics)
            outdated += ["state_names"] * (n != self.n) + ["input_names"] * (m != self.m)
        kept: dict[str, Any] = self.given | {"fuel_weight": self.fuel_weight, "fuel_risk": self.fuel_risk}
        changed = Problem(**({key: value for key, value in kept.items() if key not in outdated} | changes))
        changed.__dict__["notes"] = self.notes
        return changed

    @cached_property
    def given(self) -> dict[str, Any]:
        """The fields that differ from their defaults, with a stack that repeats one value as that value."""
        values = {field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None}
        for key in STACKS.keys() & values.keys():
            if not values[key].strides[0] or self.N == 1:
                values[key] = values[key][0]
        defaults = {
            key: not values[key].any() for key in ("mu0", "muN", "Q", "W", "drift", "reference", "cross_weight")
        }
        defaults["W"] |= self.noise_matrix is not None
        defaults["R"] = bool((values["R"] == np.eye(self.m)).all())
        defaults |= {"terminal": self.terminal == "equal", "constraints": not self.constraints}
        defaults["fuel_weight"] = not self.fuel_weight
        defaults["fuel_risk"] = not self.fuel_weight or self.fuel_risk == FUEL_RISK
        return {key: value for key, value in values.items() if not defaults.get(key)}

    @cached_property
    def digest(self) -> str:
        """A hash of the content, whatever the names."""
        digest = hashlib.sha256()
        for key, value in self.given.items():
            if isinstance(value, np.ndarray):
                digest.update(f"{key}{value.shape}".encode() + (value + 0.0).astype("<f8").tobytes())
            elif key == "constraints":
                digest.update(
                    json.dumps(list(map(on_the_way.content, value)), default=lambda X: (X + 0.0).tolist()).encode()
                )
            elif key not in LABELS:
                digest.update(f"{key}={value!r}".encode())
        return digest.hexdigest()[:20]

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Problem, **self.given), (), {"notes": self.notes}

    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        usual = ("A", "B", "N", "Sigma0", "SigmaN", "epsilon", "terminal", "constraints", *LABELS)
        kinds = Counter(constraint.kind for constraint in self.constraints)
        return f"Problem: {self.name}" if self.name else "Problem", [
            ("states", ", ".join(self.state_names) if self.state_names else self.n),
            ("inputs", ", ".join(self.input_names) if self.input_names else self.m),
            ("steps", self.N),
            ("epsilon", self.epsilon),
            ("target", self.terminal),
            ("also given", ", ".join(key for key in self.given if key not in usual)),
            ("constraints", ", ".join(f"{count} {kind}" for kind, count in kinds.items())),
            *(("note", note) for note in self.notes),
        ]

    def __repr__(self) -> str:
        return f"Problem(n={self.n}, m={self.m}, N={self.N}, epsilon={self.epsilon:g}, name={self.name!r})"


def uses(problem: Problem, *keys: str) -> bool:
    """Whether any of these keys differs from its default."""
    return any(key in problem.given for key in keys)


def has_means(problem: Problem) -> bool:
    return uses(problem, "mu0", "muN", "drift", "reference", "constraints", "fuel_weight")


def output_matrix(problem: Problem) -> Array:
    """E, where the target is on E x_N."""
    return np.eye(problem.n) if problem.outputs is None else problem.outputs


def target_covariance(problem: Problem) -> Array:
    """SigmaN, for a problem that is known to have one."""
    assert problem.SigmaN is not None
    return problem.SigmaN


def sweep_work(problem: Problem) -> int:
    """The order of the multiplications in one pass over the horizon."""
    return problem.N * (problem.n + problem.m) ** 3


def stages_of(problem: Problem, bits: int = FLOAT_BITS) -> Stages:
    S, drift, reference = (
        getattr(problem, key) if uses(problem, key) else None for key in ("cross_weight", "drift", "reference")
    )
    W = problem.W if uses(problem, "W", "noise_matrix") else None
    found = Stages(problem.A, problem.B, problem.Q, problem.R, S, W, problem.Sigma0, problem.mu0, drift, reference)
    return found if bits <= FLOAT_BITS else found.lifted(bits)


def mean_stages_of(problem: Problem, bits: int = FLOAT_BITS) -> Stages:
    """`stages_of`, with the weights that the means pay."""
    Q = problem.Q if problem.mean_Q is None else problem.mean_Q
    R = problem.R if problem.mean_R is None else problem.mean_R
    found = replace(stages_of(problem), Q=Q, R=R)
    return found if bits <= FLOAT_BITS else found.lifted(bits)


def limits_of(problem: Problem) -> tuple[Limit, ...]:
    """Each constraint at each of its steps, and then the fuel at each step if it has a price."""
    for kind in (one.kind for one in problem.constraints if KINDS[one.kind].outer):
        raise InvalidProblem(f"A {kind} constraint has no convex form; use solve, compare or audit.")
    N, m, count = problem.N, problem.m, len(problem.constraints)
    fuel = on_the_way.fuel_limits(problem.fuel_weight, problem.fuel_risk, count, N, m) if problem.fuel_weight else ()
    return on_the_way.limits(problem.constraints, N, problem.n, m) + fuel


def _fuel(weight: Any, risk: Any) -> dict[str, float]:
    if weight is None and risk is not None:
        raise InvalidProblem("fuel_risk has no meaning without fuel_weight; give that too, or remove it.")
    weight = 0.0 if weight is None else validation.number("fuel_weight", weight)
    risk = FUEL_RISK if risk is None else validation.number("fuel_risk", risk)
    if weight < 0:
        raise InvalidProblem(f"fuel_weight is {weight:g}; it must be 0 or more.")
    if not 0 < risk <= 0.5:
        raise InvalidProblem(f"fuel_risk is {risk:g}; it must be above 0 and at most 0.5, such as 0.01 for ΔV99.")
    return {"fuel_weight": weight, "fuel_risk": risk}


def _check_keys(given: dict[str, Any]) -> None:
    if hasattr(given["A"], "dt"):
        raise InvalidProblem("A is a system, not a matrix; use Problem.from_system(system, ...).")
    needs_target = "SigmaN" in targets.kind_of(given["terminal"]).needs
    required = ("A", "B", "Sigma0", *["SigmaN"] * needs_target, "epsilon")
    if missing := [key for key in required if given[key] is None]:
        raise InvalidProblem(
            f"The problem has no {' or '.join(missing)}; it needs A, B, N, {', '.join(required[2:-1])} and epsilon."
        )
    if given["name"] is not None and not isinstance(given["name"], str):
        raise InvalidProblem(f"name is {validation.brief(given['name'])}; it must be text.")
    if given["W"] is not None and given["noise_matrix"] is not None:
        raise InvalidProblem("W and noise_matrix both give the process noise, as W = DD'; keep one.")
    for key, partner in (("measurement_matrix", "measurement_noise"), ("measurement_noise", "measurement_matrix")):
        if given[key] is not None and given[partner] is None:
            raise InvalidProblem(f"{key} needs {partner}: y = measurement_matrix·x + N(0, measurement_noise).")


def _check_posed(problem: Problem) -> None:
    stages, E = stages_of(problem), output_matrix(problem)
    parts = {("Q", "R"): stages}
    if uses(problem, "mean_Q", "mean_R"):
        Q_key, R_key = (f"mean_{key}" if uses(problem, f"mean_{key}") else key for key in "QR")
        parts[Q_key, R_key] = mean_stages_of(problem)
    for (Q_key, R_key), part in parts.items():
        posedness.check_cross_weight(part, Q_key, R_key)
        # Fuel prices every input.
        if uses(problem, R_key) and not problem.fuel_weight and posedness.has_free_input(part):
            aimed = posedness.target_weight(stages, E) * (problem.terminal != "free")
            priced = aimed if problem.QN is None else problem.QN
            posedness.check_free_inputs(part, E.T @ priced @ E, R_key)
    SigmaN = problem.SigmaN if problem.epsilon and targets.KINDS[problem.terminal].hard else None
    if SigmaN is not None and validation.first_indefinite(SigmaN, strict=True) is not None:
        posedness.check_pinned(stages, targets.axes(SigmaN, FLOAT_BITS).pinned, E)
