"""Small pieces of the compiled draws."""

from math import copysign, exp, log, sqrt

import numpy as np
from scipy.special import ndtri

from krimi_engine.core.arrays import Floats
from krimi_engine.core.normals import CLASSES, TAIL_CLASSES, quantiles
from krimi_engine.imputation.models.factor.compiling import compiled

# Relative likelihoods stop here, so that their products stay clear of slow subnormal numbers.
NEGLIGIBLE = 1e-100
# A sum of logarithms is cheaper as the logarithm of a product. This many factors of 1e±9 cannot overflow.
FACTORS = 32
_QUANTILES, _TAIL = quantiles(np.dtype(np.float32)), float(-ndtri(TAIL_CLASSES / CLASSES))


@compiled
def fill_with_normals(out: Floats, rng: np.random.Generator) -> None:
    """As `TableGenerator` does, with three classes from each uniform draw."""
    bits = 0
    for at in range(len(out)):
        bits = bits >> 16 if at % 3 else int(rng.random() * CLASSES**3)
        position = np.uint16(bits)
        out[at] = _QUANTILES[position]
        if position < 2 * TAIL_CLASSES:
            out[at] = copysign(_far_normal(rng), out[at])


@compiled
def _far_normal(rng: np.random.Generator) -> float:
    """Beyond `_TAIL`, by Marsaglia's rejection from the Rayleigh distribution."""
    while True:
        value = sqrt(_TAIL**2 - 2 * log(1 - rng.random()))
        if rng.random() * value < _TAIL:
            return value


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
def exponentiate(logs: Floats) -> None:
    """Overwrites log densities with densities, of which the largest is 1."""
    largest = logs[0]
    for value in logs:
        largest = max(largest, value)
    for at in range(len(logs)):
        logs[at] = exp(logs[at] - largest) + NEGLIGIBLE


@compiled
def draw_from_logs(logs: Floats, rng: np.random.Generator) -> int:
    exponentiate(logs)
    return draw_category(logs, rng)


@compiled
def accepted(log_ratio: float, rng: np.random.Generator) -> bool:
    """True with probability min(1, A)."""
    return log(rng.random()) < log_ratio


@compiled
def sum_of_logs(values: Floats) -> float:
    total = 0.0
    for first in range(0, len(values), FACTORS):
        factors, product = values[first : first + FACTORS], 1.0
        for at in range(len(factors)):
            product *= factors[at]
        total += log(product)
    return total
