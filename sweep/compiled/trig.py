"""Sine and cosine in a form that the compiler vectorises, which the C library's are not."""

import math

import numpy as np

from sweep.arrays import Floats
from sweep.compiled.jit import kernel

# π/2 in three parts. The first two are short, so that their multiples are exact up to LARGEST.
HALF_PI_HIGH = math.floor(math.pi / 2 * 2**30) / 2**30
HALF_PI_MIDDLE = math.pi / 2 - HALF_PI_HIGH
HALF_PI_LOW = math.cos(math.pi / 2)  # what the double nearest to π/2 leaves out
LARGEST = 1e6

# Taylor series, highest power first. On |r| ≤ π/4 the next terms are below 5e-17.
SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, 0, -1))
COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))


@kernel
def sincos(angle: Floats, sin: Floats, cos: Floats) -> None:
    out_of_range = 0
    for i in range(len(angle)):
        out_of_range += not abs(angle[i]) < LARGEST
        quarters = np.rint(angle[i] * (2 / math.pi))
        r = angle[i] - quarters * HALF_PI_HIGH - quarters * HALF_PI_MIDDLE - quarters * HALF_PI_LOW
        z = r * r
        p, q = SINE, COSINE
        s = (((((p[0] * z + p[1]) * z + p[2]) * z + p[3]) * z + p[4]) * z + p[5]) * z + p[6]
        c = (((((q[0] * z + q[1]) * z + q[2]) * z + q[3]) * z + q[4]) * z + q[5]) * z + q[6]
        s, c = s * z * r + r, (c * z + q[7]) * z + 1.0
        # Turn by 0, ±1 or ±2 quarters: multiply by that turn's cosine and sine.
        turn = quarters - 4.0 * np.rint(0.25 * quarters)
        turn_cos, turn_sin = 1.0 - abs(turn), turn * (2.0 - abs(turn))
        sin[i] = s * turn_cos + c * turn_sin
        cos[i] = c * turn_cos - s * turn_sin
    if out_of_range:
        for i in range(len(angle)):
            sin[i], cos[i] = math.sin(angle[i]), math.cos(angle[i])
