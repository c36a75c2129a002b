"""What to say of an array whose shape is wrong."""

from .errors import InvalidProblem


class WrongShape(InvalidProblem):
    """`fit` has the key, the shape of one value, and the number of steps if it may have a value for each."""

    fit: tuple[str, tuple[int, ...], int | None]


def wrong_shape(
    name: str, shape: tuple[int, ...], one: tuple[int, ...], steps: int | None, time_last: bool = False
) -> WrongShape:
    def stacked(count: int, last: bool) -> tuple[int, ...]:
        return (*one, count) if last else (count, *one)

    needed, hint = "a number" if one == (1,) else str(one), ""
    if steps:
        each = "one matrix" if len(one) == 2 else "one"
        needed += f", or {(steps,) if one == (1,) else stacked(steps, time_last)} with {each} a step"
        if shape == stacked(steps, not time_last):
            turn = f"{name}.T" if len(one) == 1 else f"np.moveaxis({name}, -1, 0)"
            hint = f' Time looks to be on the last axis: use {turn}, or in a file time_axis = "last".'
            hint = ' Time looks to be on the first axis, but time_axis is "last".' if time_last else hint
        elif shape in (stacked(steps + 1, True), stacked(steps + 1, False), (steps + 1,) if one == (1,) else None):
            hint = f" It has {steps + 1} for {steps} steps; remove the one that belongs to no step, such as the last."
    if len(one) == 2 and shape == one[::-1]:
        hint = " It looks transposed; transpose it."
    error = WrongShape(f"{name} has shape {shape}; it must be {needed}.{hint}")
    error.fit = name, one, steps
    return error
