"""Compiled random draws, and the sums of logarithms that their densities need."""

from math import exp, factorial, log, pi, sqrt

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.models.factor.compiling import compiled, single

# Relative likelihoods stop here, so that their products stay clear of slow subnormal numbers.
NEGLIGIBLE = 1e-20
# A sum of logarithms is cheaper as the logarithm of a product. This many factors of 1e±9 cannot overflow.
FACTORS = 32


_SINE = tuple(single((-1) ** k / factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE = tuple(single((-1) ** k / factorial(2 * k)) for k in range(6, -1, -1))
# −2 log m as a series in (m − 1) / (m + 1).
_LOGARITHM = tuple(single(-4 / (2 * k + 1)) for k in range(4, -1, -1))
_ROOT_OF_A_HALF = int(single(0.5**0.5).view(np.int32))


@compiled
def normals(count: int, rng: np.random.Generator) -> Floats:
    """Box and Muller's standard normals, in single precision.

    Its functions are written as series, so that eight draws share a vector register. The generator's own
    take four times as long, which adds a fifth to a sweep.
    """
    half = (count + 1) // 2
    drawn = np.empty(2 * half, single)
    words, first, second = drawn.view(np.int32), drawn[:half], drawn[half:]
    for at in range(half):
        bits = np.int64(rng.random() * 2.0**53)
        words[at], words[half + at] = bits >> 22, bits & (2**22 - 1)
    for at in range(half):
        # The logarithm is that of the mantissa, plus the exponent. Half the angle needs fewer terms.
        uniform = single(single(first[at]).view(np.int32)) + single(0.5)
        word = np.int32(single(uniform).view(np.int32) - _ROOT_OF_A_HALF)
        mantissa = np.int32((word & (2**23 - 1)) + _ROOT_OF_A_HALF).view(single)
        ratio = (mantissa - single(1)) / (mantissa + single(1))
        angle = single(single(second[at]).view(np.int32)) * single(pi / 2**22) - single(pi / 2)
        logarithm = sine = cosine = single(0)
        for term in _LOGARITHM:
            logarithm = logarithm * (ratio * ratio) + term
        for term in _SINE:
            sine = sine * (angle * angle) + term
        for term in _COSINE:
            cosine = cosine * (angle * angle) + term
        radius = sqrt(abs(logarithm * ratio + single(np.int32(31 - (word >> 23))) * single(2 * log(2))))
        sine *= angle
        first[at], second[at] = radius * (cosine * cosine - sine * sine), (radius + radius) * sine * cosine
    return drawn[:count]


@compiled
def draw_category(weights: Floats, rng: np.random.Generator) -> int:
    total = 0.0
    for at in range(len(weights)):
        total += weights[at]
    rest = total * rng.random()
    for at in range(len(weights) - 1):
        rest -= weights[at]
        if rest < 0:
            return at
    return len(weights) - 1


@compiled
def draw_from_logs(logs: Floats, rng: np.random.Generator) -> int:
    """Overwrites the log densities."""
    largest = logs[0]
    for value in logs:
        largest = max(largest, value)
    for at in range(len(logs)):
        logs[at] = exp(logs[at] - largest) + NEGLIGIBLE
    return draw_category(logs, rng)


@compiled
def accepted(log_ratio: float, rng: np.random.Generator) -> bool:
    """True with probability min(1, A)."""
    return rng.standard_exponential() > -log_ratio


@compiled
def sum_of_logs(values: Floats) -> float:
    """Sums the binary exponents and multiplies the mantissas, of which a thousand cannot overflow."""
    total, count = 0.0, np.uint64(len(values))
    for first in range(np.uint64(0), count, np.uint64(1000)):
        exponents, product = np.int64(0), 1.0
        for at in range(first, min(first + np.uint64(1000), count)):
            word = np.float64(values[at]).view(np.int64)
            exponents += np.int64(np.uint64(word) >> np.uint64(52)) - 1023
            product *= np.int64((word & (2**52 - 1)) + (1023 << 52)).view(np.float64)
        total += log(product) + exponents * log(2)
    return total


@compiled
def draw_rows(weights: Floats, prior: Floats, rng: np.random.Generator) -> Integers:
    """For each column a row, with probabilities proportional to the weights times the rows' `prior`."""
    rest, rows = np.zeros(weights.shape[1], single), np.zeros(weights.shape[1], np.int32)
    for row in range(len(weights)):
        for column in range(len(rest)):
            rest[column] += single(prior[row]) * weights[row, column]
    for column in range(len(rest)):
        rest[column] *= rng.random()
    for row in range(len(weights) - 1):
        for column in range(len(rest)):
            rest[column] -= single(prior[row]) * weights[row, column]
            rows[column] += rest[column] > single(0)
    return rows
