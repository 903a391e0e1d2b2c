"""The networks' activation functions, for sixteen numbers at once."""

import math

from streamdp.kernels.compiling import inline
from streamdp.kernels.lanes import Lanes, exp2, maximum, minimum, spread

LOG2_E = math.log2(math.e)


@inline
def gate(x: Lanes, by: Lanes) -> Lanes:
    """x * sigmoid(by). The limits keep squares of the result clear of slow denormal numbers."""
    return x / (1 + exp2(minimum(maximum(by * -LOG2_E, -40), 40)))


@inline
def gelu(x: Lanes) -> Lanes:
    """Within 1e-4 of x times the normal distribution function."""
    square = minimum(x * x, 36)
    return gate(x, x * (1.5950158 + square * (0.0740113 - square * 0.000703034)))


@inline
def tanh(x: Lanes) -> Lanes:
    """Near 0 it is a series, so that the error stays small beside the result however faint x is."""
    square = minimum(x * x, 1)
    series = x * (1 - square * (1 / 3 - square * (2 / 15)))
    near = minimum(maximum(2 - 20 * square, 0), 1)
    return near * series + (1 - near) * (gate(spread(2), x + x) - 1)
