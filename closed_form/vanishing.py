"""The convention for ε = 0. It is stated here alone; the SDP side and the referee are handed this module.

The deterministic optimum is the answer whenever it is usable. It is not if the target needs noise, or if it lets a
direction decay to rounding level and then amplifies it, which no float64 gain can do. The optimum at the vanishing ε
of `level` then stands in, provided that its noise supplies `NOISE_SHARE` of the terminal variance in some direction.
"""

NOISE_SHARE = 0.1

# Three digits below the default tolerance of the cost, and five above its rounding.
_VANISHING = 1e-11
# Keeps the level above zero where the optimum costs nothing.
_OF_UNIT_COST = 1e-3
# Effort beyond this many times the price of variance is spent elsewhere, and must not raise the noise.
_PRICES = 1e3


def level(effort: float, price: float, unit_cost: float) -> float:
    """The ε that stands in for 0.

    `effort` is twice the quadratic cost about the means, for each input and step. `price` is the largest eigenvalue
    of −F, whitened by the target: what the optimum pays for more variance. It is infinite where an input is free.
    `unit_cost` is the effort that moves the terminal state by one standard deviation.
    """
    return _VANISHING * (min(effort, _PRICES * max(price, 0.0)) + _OF_UNIT_COST * unit_cost)
