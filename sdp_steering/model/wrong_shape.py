"""What to say of an array whose shape is wrong."""

from .errors import InvalidProblem

Shape = tuple[int, ...]


class WrongShape(InvalidProblem):
    """`fit` has the key, the shape of one value, and the number of steps if it may have a value for each."""

    fit: tuple[str, Shape, int | None]


def wrong_shape(name: str, shape: Shape, one: Shape, steps: int | None, time_last: bool = False) -> WrongShape:
    is_number = one == (1,)
    needed, hint = "a number" if is_number else str(one), ""
    if steps:
        wanted, turned = ((*one, steps), (steps, *one)) if time_last else ((steps, *one), (*one, steps))
        each = "one matrix" if len(one) == 2 else "one"
        needed += f", or {(steps,) if is_number else wanted} with {each} a step"
        if shape == turned and time_last:
            hint = ' Time looks to be on the first axis, but time_axis is "last".'
        elif shape == turned:
            turn = f"{name}.T" if len(one) == 1 else f"np.moveaxis({name}, -1, 0)"
            hint = f' Time looks to be on the last axis: use {turn}, or in a file time_axis = "last".'
        elif shape in ((*one, steps + 1), (steps + 1, *one)) or (is_number and shape == (steps + 1,)):
            hint = f" It has {steps + 1} for {steps} steps; remove the one that belongs to no step, such as the last."
    if len(one) == 2 and shape == one[::-1]:
        hint = " It looks transposed; transpose it."
    error = WrongShape(f"{name} has shape {shape}; it must be {needed}.{hint}")
    error.fit = name, one, steps
    return error
