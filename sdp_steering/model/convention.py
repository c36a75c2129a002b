"""The shape of the convention for ε = 0. `closed_form.vanishing` states it, and `checks` hands it to the others."""

from typing import Protocol


class Convention(Protocol):
    """What stands in for ε = 0. It is a definition of the answer, so the caller states it for both sides."""

    NOISE_SHARE: float

    def level(self, effort: float, price: float, unit_cost: float) -> float: ...
