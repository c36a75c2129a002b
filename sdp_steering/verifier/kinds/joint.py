"""The kind "joint"."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...numerics import precision
from ..balls import greatest, number, root_above
from .base import BISECTIONS, QUANTILE_BITS, Place, Proposal, StepConstraints
from .wall import Wall, quantile


@dataclass(frozen=True, eq=False)
class Face(Wall):
    """One face of a joint constraint. However its `risk` is divided, no face has more than all of it."""

    face: int = 0
    risk: float = 0.5

    keys: ClassVar = {"a": 2, "b": 1, "risk": 0}

    @classmethod
    def read(cls, place: Place, at: dict[str, Any]) -> StepConstraints:
        risk = float(at["risk"])
        faces = enumerate(zip(at["a"], at["b"], strict=True))
        return [cls(*place, a[None], b[None], quantile(risk, False), face=i, risk=risk) for i, (a, b) in faces]

    def together(self, floors: list[Any]) -> Any:
        """A lower bound on Σ c_i(q_i − q) for the floors c_i, when the risks Φ(−q_i) sum to at most `risk`.

        Φ(−q_i) is convex, so it lies above its tangent at any t_i ≥ 0. With a multiplier ν of the risk and
        νφ(t_i) ≤ c_i, the sum is therefore at least ν·(Σ Φ(−t_i) + φ(t_i)(t_i − q)) − ν·risk. The best ν makes
        Σ Φ(−t_i) the whole risk.
        """
        with precision(QUANTILE_BITS):
            logs = [c.lower().log() for c in floors if c > 0]
            if not logs:
                return 0
            rough = [float(x) for x in logs]
            low = min(rough)
            high = max(rough) + math.log(len(rough) / self.risk)
            for _ in range(BISECTIONS):
                middle = (low + high) / 2
                spent = sum(math.erfc(math.sqrt(max(middle - x, 0))) / 2 for x in rough)
                low, high = (middle, high) if spent > self.risk else (low, middle)
            root = (2 * number(0).pi()).sqrt()
            q = self.sigmas
            tangents = [root_above(2 * (high - x)) for x in logs]
            total = sum((t / number(2).sqrt()).erfc() / 2 + (-t * t / 2).exp() / root * (t - q) for t in tangents)
            return greatest((number(high).exp() * root * (total - self.risk)).lower(), 0)

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        return super().proposed(np.ravel(multiplier)[self.face :], np.ravel(variance)[self.face])
