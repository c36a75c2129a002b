"""The steering problem, validated once. Everything else trusts a Problem."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics import Array, distinct
from . import multiplicative, posedness, spelling, stacks, systems, targets, validation
from .base import BaseProblem
from .constraint_list import flattened, validated
from .constraints import Constraint, table
from .display import Summary
from .errors import InvalidProblem
from .stacks import STACKS
from .tables import Table, present

LABELS = ("name", "state_names", "input_names")
# All that a problem in the paper's own setting may give.
PAPER_KEYS = ("A", "B", "N", "Sigma0", "SigmaN", "epsilon", "mu0", "muN", *LABELS)
FUEL_RISK = 0.01


@dataclass(eq=False, init=False, repr=False)
class Problem(BaseProblem):
    """Steer x⁺ = Ax + Bu + drift + N(0, W) from N(mu0, Sigma0) to the target N(muN, SigmaN) in N steps.

    The cost is Σ E[½(x−r)'Q(x−r) + (x−r)'Su + ½u'Ru − ε·H(π(·|x))], with r the `reference` and S the `cross_weight`.
    `mean_Q` and `mean_R` replace Q and R in the means' part of it. With `fuel_weight` it gains that weight times
    Σ ‖mean(u)‖ + r·σ_max(u), a bound on the fuel that holds at each step with the risk `fuel_risk`.

    Each term {"A": A_i, "B": B_i} of `multiplicative_noise` adds δ_i (A_i x + B_i u) to x⁺, where δ_i is a fresh scalar
    of mean 0 and variance 1. `noise_gains[k, i]` is [A_i B_i] at step k; with no terms, or only zeros, it is None.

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
    multiplicative_noise: tuple[Mapping[str, Array], ...]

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
        multiplicative_noise: Any = None,
        **unknown: Any,
    ) -> None:
        given = present(locals())
        for key in unknown:
            raise spelling.unknown_key(key, FIELDS, given, spelling.IN_PYTHON)
        _check_together(given)
        values: Table = dict.fromkeys(FIELDS) | stacks.validated(given)
        N = values["N"]
        n = values["n"]
        m = values["m"]
        values |= targets.validated(terminal, given, n) | {
            "terminal": str(terminal),  # NumPy's text has another repr, and so another digest
            "name": name,
            "epsilon": validation.at_least_zero("epsilon", epsilon),
            "Sigma0": validation.covariance("Sigma0", Sigma0, n),
            "mu0": validation.vector("mu0", mu0, n),
            "fuel_weight": validation.at_least_zero("fuel_weight", given.get("fuel_weight", 0)),
            "fuel_risk": (risk := validation.number("fuel_risk", given.get("fuel_risk", FUEL_RISK))),
            "constraints": tuple(Constraint(**keys) for keys in validated(flattened(constraints), N, n, m)),
            "state_names": validation.names("state_names", state_names, n),
            "input_names": validation.names("input_names", input_names, m),
        }
        if not 0 < risk <= 0.5:
            raise InvalidProblem(f"fuel_risk is {risk:g}; it must be above 0 and at most 0.5, such as 0.01 for ΔV99.")
        values |= multiplicative.validated(multiplicative_noise, values)
        posedness.check(values)
        vars(self).update(values)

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
        rates = {key: x for key, x in present(locals()).items() if key.startswith(("noise_", "continuous_"))}
        return cls(**systems.discretized(system, dt, rates, fields))

    def _arguments(self) -> Table:
        if self.fuel_risk == FUEL_RISK:
            return self.given
        return self.given | {"fuel_weight": self.fuel_weight, "fuel_risk": self.fuel_risk}  # also at a weight of 0

    @cached_property
    def given(self) -> Table:
        """The fields that differ from their defaults, with a stack that repeats one value as that value."""
        values = present({key: getattr(self, key) for key in FIELDS})
        for key in STACKS.keys() & values:
            if not values[key].strides[0] or self.N == 1:
                values[key] = values[key][0]
        values["multiplicative_noise"] = list(map(dict, self.multiplicative_noise))
        zero = ("mu0", "muN", "Q", "W", "drift", "reference", "cross_weight")
        defaults = {key: not values[key].any() for key in zero} | {
            "R": (values["R"] == np.eye(self.m)).all(),
            "terminal": self.terminal == "equal",
            "constraints": not self.constraints,
            "multiplicative_noise": self.noise_gains is None,
            "fuel_weight": not self.fuel_weight,
            "fuel_risk": not self.fuel_weight or self.fuel_risk == FUEL_RISK,
        }
        defaults["W"] |= self.noise_matrix is not None
        return {key: value for key, value in values.items() if not defaults.get(key)}

    def _content(self) -> Iterator[bytes]:
        for key, value in self.given.items():
            if isinstance(value, np.ndarray):
                yield f"{key}{value.shape}".encode() + (value + 0.0).astype("<f8").tobytes()
            elif key == "constraints":
                unnamed = [present(table(one) | {"name": None}) for one in value]
                yield json.dumps(unnamed, default=lambda X: (X + 0.0).tolist()).encode()
            elif key == "multiplicative_noise" and (G := self.noise_gains) is not None:
                yield f"{key}{G.shape}".encode() + (distinct(G) + 0.0).astype("<f8").tobytes()
            elif key not in LABELS:
                yield f"{key}={value!r}".encode()

    def _summary(self) -> Summary:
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
        ]


FIELDS = list(Problem.__annotations__)


def _check_together(given: Table) -> None:
    """Which keys need one another, and which exclude one another."""
    if hasattr(given.get("A"), "dt"):
        raise InvalidProblem("A is a system, not a matrix; use Problem.from_system(system, ...).")
    required = ("A", "B", "Sigma0", *targets.kind_of(given.get("terminal")).needs[:1], "epsilon")
    if missing := [key for key in required if key not in given]:
        raise InvalidProblem(
            f"The problem has no {' or '.join(missing)}; it needs A, B, N, {', '.join(required[2:-1])} and epsilon."
        )
    validation.label("name", given.get("name"))
    if "W" in given and "noise_matrix" in given:
        raise InvalidProblem("W and noise_matrix both give the process noise, as W = DD'; keep one.")
    if len(sensor := given.keys() & {"measurement_matrix", "measurement_noise"}) == 1:
        raise InvalidProblem(
            f"{sensor.pop()} needs the other half of y = measurement_matrix·x + N(0, measurement_noise); give both."
        )
    if "fuel_risk" in given and "fuel_weight" not in given:
        raise InvalidProblem("fuel_risk has no meaning without fuel_weight; give that too, or remove it.")
