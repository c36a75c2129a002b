"""What a proof of infeasibility states, and how it reads."""

from dataclasses import dataclass, field

from ...model import Table, listed_steps


@dataclass(frozen=True)
class Witness:
    """A proof that no policy exists.

    No input from `step` on moves c'x_N, where c is `direction`, and the target asks for something else. With
    `outputs`, c is a direction of those. `kind` is "noise" (the variance cannot go below `reachable`), "variance" or
    "mean" (it is fixed at `reachable`). `horizon` is a longer N at which the judge finds no obstacle, if it found one,
    and `reached_later` says that inputs then move the direction. `measured` says that the filter's error is counted.

    The kind "conflict" is for constraints. `conflict` then lists the (constraint, step) pairs that cannot all hold,
    and `multipliers` holds the weights of the sum that shows it. `names` are the constraints' then, if any has one.
    """

    kind: str
    direction: tuple[float, ...]
    step: int
    asked: float
    reachable: float
    horizon: int | None = None
    reached_later: bool = False
    names: tuple[str, ...] | None = None
    conflict: tuple[tuple[int, int], ...] = ()
    multipliers: Table | None = field(default=None, hash=False, repr=False)
    measured: bool = False

    def __str__(self) -> str:
        if self.kind == "conflict":
            return self._conflict()
        digits = next((d for d in range(4, 17) if f"{self.asked:.{d}g}" != f"{self.reachable:.{d}g}"), 17)
        asked = f"{self.asked:.{digits}g}"
        reachable = f"{self.reachable:.{digits}g}"
        along = "along [" + ", ".join(f"{x + 0.0:.4g}" for x in self.direction) + "]"
        if len(self.direction) > 8 or self.names:
            names = self.names or [f"x[{i}]" for i in range(len(self.direction))]
            along = "along " + " ".join(f"{x:+.4g} {name}" for name, x in zip(names, self.direction, strict=True) if x)
        if self.kind == "noise":
            cause, fix = (" and the filter's error put", " or measurement_noise") if self.measured else (" puts", "")
            source = f"the noise from step {self.step - 1} on" if self.step else "the start, with the noise,"
            return (
                f"The target asks for a variance of {asked} {along}, but {source}"
                f"{cause} at least {reachable} there before any input can act. Widen SigmaN there or reduce W{fix}."
            )
        opening = f"The target asks for a {self.kind} of {asked} {along}, but"
        if self.reached_later:
            return (
                f"{opening} the horizon is too short for the inputs to reach that direction, and it ends at "
                f"{reachable}. A longer horizon would help: N = {self.horizon} is enough."
            )
        later = f" Left to itself it gets there in time: N = {self.horizon} is enough." if self.horizon else ""
        return (
            f"{opening} that direction is unreachable: no input moves it, and it ends at {reachable}. "
            f"Match the target to that, or add an input that reaches it.{later}"
        )

    def _conflict(self) -> str:
        if not self.conflict:
            return (
                "No policy meets the target, at any cost: whatever the inputs do, the noise leaves the end wider than "
                "SigmaN allows. Widen SigmaN, bring muN nearer, or reduce multiplicative_noise."
            )
        steps: dict[int, list[int]] = {}
        for source, step in self.conflict:
            steps.setdefault(source, []).append(step)
        named = {source: f' "{name}"' for source, name in enumerate(self.names or ()) if name}
        parts = [f"constraint {source}{named.get(source, '')} at {listed_steps(at)}" for source, at in steps.items()]
        if self.multipliers and self.multipliers.get("with_target"):
            parts.append("the target")
        *others, last = parts
        if others:
            return f"No policy meets {', '.join(others)} and {last} together. Loosen one of them."
        return f"No policy meets {last}. Loosen it."
