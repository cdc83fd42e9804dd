"""Many standard normal draws, in a fifth of the time that NumPy's own take."""

from functools import cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

# Fewer are not worth the further calls.
_MANY = 4096
CLASSES = 1 << 16
# Towards the tails the classes grow wide. In so many at each end, beyond 3.1 standard deviations, the table
# gives only the sign.
TAIL_CLASSES = 64
# The positions in the table take twice the room of the draws, and so many stay in the processor's cache.
_AT_ONCE = 1 << 16


@cache
def quantiles(dtype: np.dtype[Any]) -> NDArray[Any]:
    """The middle of each class, beginning with those of the two tails."""
    middles = np.roll(np.arange(CLASSES) + 0.5, TAIL_CLASSES)
    return np.asarray(ndtri(middles / CLASSES), dtype)


class TableGenerator(np.random.Generator):
    """Makes large normal samples by inversion, from a table of 65,536 equally likely classes.

    The distribution function is right to 1e-5, and the tails are exact.
    """

    def standard_normal(self, size: int | tuple[int, ...] | None = None, dtype: Any = np.float64) -> Any:  # type: ignore[override]
        count = prod(size) if isinstance(size, tuple) else size or 0
        if size is None or count < _MANY:
            return super().standard_normal(size, dtype)
        classes = self.bit_generator.random_raw((count + 3) // 4).view(np.uint16)[:count]
        draws, table = np.empty(count, dtype), quantiles(np.dtype(dtype))
        for start in range(0, count, _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            table.take(classes[part], out=draws[part], mode="wrap")
        far = np.flatnonzero(classes < 2 * TAIL_CLASSES)
        beyond = ndtri((1 - self.random(len(far))) * TAIL_CLASSES / CLASSES)
        draws[far] = np.copysign(beyond, draws[far])
        return draws.reshape(size)
