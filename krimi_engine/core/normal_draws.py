"""Standard normal draws in bulk, where seven digits are enough."""

from math import pi, prod

import numpy as np

from krimi_engine.core.arrays import Floats

# So many pairs at a time stay in the processor's cache.
_PAIRS = 1 << 15


def single_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """By Box and Muller's transform, which runs in vector registers, in under half the generator's own time.

    A shorter draw is not the beginning of a longer one.
    """
    count = prod(shape)
    drawn = np.empty(count + count % 2, np.float32)
    for first in range(0, len(drawn), 2 * _PAIRS):
        radius, angle = pairs = drawn[first : first + 2 * _PAIRS].reshape(2, -1)
        pairs[:] = rng.bit_generator.random_raw(len(radius)).view(np.int32).reshape(2, -1)
        np.abs(radius, out=radius)
        radius += 0.5
        radius *= 2.0**-31
        np.log(radius, out=radius)
        radius *= -2
        np.sqrt(radius, out=radius)
        angle *= pi * 2.0**-31
        cosine = np.cos(angle)
        np.sin(angle, out=angle)
        angle *= radius
        radius *= cosine
    return drawn[:count].reshape(shape)
