"""Names for the array types that the engine passes around, and systematic samples of their items."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Polygons: TypeAlias = NDArray[np.object_]


def evenly_spaced(count: int, most: int, *, start: int = 0, truncate: bool = False) -> Integers:
    """At most `most` of the positions from `start` to `count - 1`, at equal steps and with both ends.

    A step that falls between two positions takes the nearer one, or with `truncate` the lower one.
    """
    steps = np.linspace(start, count - 1, min(count - start, most))
    return (steps if truncate else steps.round()).astype(int)


def even_subsample(items: Integers, most: int) -> Integers:
    """All of the items, or `most` of them at equal steps."""
    return items[evenly_spaced(len(items), most)]
