"""What the Newton system asks of a kind of constraint."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from ...model import Table
from ...numerics import Array, Indices, Mask
from .algebra import Complementarity, packed_identity

# A kind's own variables, or a step in them.
State: TypeAlias = tuple[Array, ...]


@dataclass
class Local:
    """Each block's equations at one point: on_outputs·Δo + on_multipliers·Δy = right, of which −`known` is the
    part that the primal residuals give.

    `gap` is the sum of the complementarity products, and `degree` their number. `magnitude` is the size of each
    multiplier that must keep its own digits as it vanishes. `error` is a relative residual that `Blocks.violation` does
    not show. The defaults are those of plain equations, whose state ends with their multiplier.
    """

    on_outputs: Array
    on_multipliers: Array
    known: Array
    magnitude: Array | float = np.inf
    gap: float = 0.0
    degree: int = 0
    error: float = 0.0

    def right(self, aim: float, predictor: State | None, share: float) -> Array:
        """For the barrier parameter `aim`, with a `share` of the predictor's second-order term."""
        return -self.known

    def step(self, y: Array, o: Array) -> State:
        """The step in the kind's variables, from the solution for the last `right`."""
        return (y,)

    def infeasibility(self, step: State) -> float:
        """The primal residuals, weighed by the step in the multipliers."""
        return abs(float(np.vdot(self.known, step[-1])))

    def fall(self, step: State) -> float:
        """The inverse of the step length at which a variable leaves its cone."""
        return 0.0


class Bordered(Local):
    """With one more unknown, which all blocks share. Their equations gain `column`·Δshared, and its own is

        row·Δy + corner·Δshared = shared_right.

    `right` sets that right side too, and the Newton system puts Δshared in `shared_step` before it asks for the `step`.
    """

    column: Array
    row: Array
    corner: float
    shared_right: float
    shared_step: float


class Complementary(Local):
    """For a state that starts with a slack and its multiplier, which form `pair`. `residual` is that of the slack."""

    pair: Complementarity
    residual: Array
    favour: Array | float = 1.0  # the weight of each block's barrier

    def right(self, aim: float, predictor: State | None, share: float) -> Array:
        self.wanted = self.pair.wanted(aim * self.favour)
        if predictor:
            self.wanted -= share * self.pair.product(*predictor[:2])
        return self.wanted - self.known

    def infeasibility(self, step: State) -> float:
        return abs(float(np.vdot(self.residual, step[1])))

    def fall(self, step: State) -> float:
        return self.pair.fall(*step[:2])


@dataclass(frozen=True)
class Blocks(ABC):
    """Blocks of one kind and shape. Every array has one entry for each block.

    A block's outputs o are `on_mean`·mean(x, u) − `centre`, and then the packed covariance of `on_spread`·(x, u). Its
    multipliers y weigh them: the Lagrangian gains y'o on the first part and ½y'o on the second. `limit` is the index
    of the Limit that the block came from, and `response` is how far a unit of cost can move the block's rows, which
    the working set fills in.
    """

    # The blocks of a cost all enter as soon as any block does.
    is_cost: ClassVar[bool] = False
    is_convex: ClassVar[bool] = True

    limit: Indices
    step: Indices
    on_mean: Array
    centre: Array
    on_spread: Array
    response: Any = field(default=None, kw_only=True)

    @property
    def means(self) -> int:
        return int(self.on_mean.shape[1])

    @property
    def size(self) -> int:
        return int(self.on_spread.shape[1])

    @property
    def identity(self) -> Array:
        """Of the covariance, packed."""
        return packed_identity(self.size)

    def only(self, kept: Mask) -> Self:
        stacks: Table = {key: X[kept] for key, X in vars(self).items() if isinstance(X, np.ndarray)}
        return replace(self, **stacks)

    def margin(self, o: Array) -> Array:
        """The part of the slack that the variance takes."""
        return np.zeros(len(o))

    @abstractmethod
    def slack(self, o: Array) -> Array:
        """How far each block is from acting, in the units of its rows."""

    def acts(self, o: Array, rounding: Array) -> Mask:
        """Which blocks a policy with these outputs cannot do without."""
        return ~(self.slack(o) >= -rounding)

    def violation(self, o: Array) -> Array:
        return np.maximum(-self.slack(o), 0.0)

    @abstractmethod
    def start(self, o: Array, barrier: float) -> State:
        """A point near the centre of the cones."""

    def corrected(self, state: State, o: Array) -> State:
        """The state after a step, given the outputs that the step really led to."""
        return state

    def multipliers(self, state: State, o: Array) -> Array:
        return state[-1]

    @abstractmethod
    def linearized(self, state: State, o: Array, barrier: float) -> Local: ...

    def cost(self, o: Array) -> float:
        """What the blocks add to the objective, less a constant."""
        return 0.0

    def tilted(self, y: Array, o: Array, is_saddle: bool) -> Iterator[Self]:
        """For a kind that is not convex: if this may be no minimum, the same blocks with paths that lead elsewhere."""
        return iter(())

    def reported(self, y: Array, o: Array) -> tuple[Any, Any]:
        """`Multipliers.limits` and `Multipliers.variances`, with an entry for each Limit."""
        raise NotImplementedError

    def risk_multiplier(self, state: State | None) -> float | None:
        """The entry of `Multipliers.risks`, if the kind has one. There is no state if no block acts."""
        return None

    def by_limit(self, x: Array) -> Array:
        """One row for each Limit, where each gave several blocks."""
        return x.reshape(len(np.unique(self.limit)), -1)
