"""The steering problem, validated once. Everything else trusts a Problem."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from . import consistency, listing, spelling, stacks, systems, targets, timeline, validation
from . import constraints as on_the_way
from .base import BaseProblem
from .constraints import Constraint
from .errors import InvalidProblem
from .stacks import STACKS

LABELS = ("name", "state_names", "input_names")
# All that a problem in the paper's own setting may give.
PAPER_KEYS = ("A", "B", "N", "Sigma0", "SigmaN", "epsilon", "mu0", "muN", *LABELS)


@dataclass(eq=False, init=False, repr=False)
class Problem(BaseProblem):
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
        consistency.check_keys(given)
        epsilon = validation.number("epsilon", epsilon)
        if epsilon < 0:
            raise InvalidProblem(f"epsilon is {epsilon:g}; it must be 0 or more.")
        matrices = {
            key: validation.numeric(key, given[key])
            for key, axes in STACKS.items()
            if axes == 3 and given[key] is not None
        }
        N, n, m = stacks.dimensions(N, matrices)
        values = {"N": N, "epsilon": epsilon, "terminal": terminal, "name": name, "n": n, "m": m} | stacks.validated(
            matrices, N, n, m
        )
        start = validation.shaped("Sigma0", validation.square(validation.numeric("Sigma0", Sigma0), n), n, n)
        values["Sigma0"] = validation.frozen(validation.definite("Sigma0", start, strict=False))
        values["mu0"] = validation.vector("mu0", mu0, n)
        values |= {key: validation.vectors(key, given[key], n, N) for key in ("drift", "reference")}
        values |= targets.validated(terminal, given, n) | consistency.fuel(fuel_weight, fuel_risk)
        values["constraints"] = listing.validated(constraints, N, n, m)
        values["state_names"] = validation.names("state_names", state_names, n)
        values["input_names"] = validation.names("input_names", input_names, m)
        vars(self).update(values)
        consistency.check_posed(self)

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

    def _arguments(self) -> dict[str, Any]:
        if self.fuel_risk == consistency.FUEL_RISK:
            return self.given
        return self.given | {"fuel_weight": self.fuel_weight, "fuel_risk": self.fuel_risk}  # also at a weight of 0

    def _outdated(self, changes: Mapping[str, Any]) -> set[str]:
        outdated = super()._outdated(changes)
        if any(changes.get(key) is not None for key in "AB"):
            dynamics = {key: validation.numeric(key, changes.get(key, self.given[key])) for key in "AB"}
            _, n, m = stacks.dimensions(self.N if changes.get("N") is None else changes["N"], dynamics)
            outdated.update(["state_names"] * (n != self.n), ["input_names"] * (m != self.m))
        return outdated

    def _later(self, k: int) -> dict[str, Any]:
        varying = {key: X[k:] for key, X in self.given.items() if key in STACKS and X.ndim == STACKS[key]}
        return varying | {"N": self.N - k, "constraints": list(timeline.later(self.constraints, k, self.N))}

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
        defaults["fuel_risk"] = not self.fuel_weight or self.fuel_risk == consistency.FUEL_RISK
        return {key: value for key, value in values.items() if not defaults.get(key)}

    def _content(self) -> Iterator[bytes]:
        for key, value in self.given.items():
            if isinstance(value, np.ndarray):
                yield f"{key}{value.shape}".encode() + (value + 0.0).astype("<f8").tobytes()
            elif key == "constraints":
                yield json.dumps(list(map(on_the_way.content, value)), default=lambda X: (X + 0.0).tolist()).encode()
            elif key not in LABELS:
                yield f"{key}={value!r}".encode()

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
        ]
