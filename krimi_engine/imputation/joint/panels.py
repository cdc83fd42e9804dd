"""Which cells of the product effects the sampler imputes.

Offices survey most products in a few cities, and rents in many more districts. Imputing every product in
every surveyed region would be slow, and the imputed cells would outweigh the observed ones. So products that
stay inside a core of regions form a panel of their own. The model is the same either way.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.joint.kernels import Kernels, is_large

# A second panel must save this many cells to be worth its fixed cost.
MIN_SAVING = 2000


@dataclass(frozen=True, eq=False)
class Panel:
    products: Integers
    kernels: Kernels
    # Where its (product, place) table lies in the flat array of all panels.
    cells: slice

    def table(self, flat: Floats) -> Floats:
        return flat[self.cells].reshape(len(self.products), -1)


@dataclass(frozen=True, eq=False)
class Panels:
    """`product` and `place` say which cell each entry of the flat array is."""

    members: tuple[Panel, ...]
    product: Integers
    place: Integers

    @classmethod
    def of(cls, seen: Mask, kernels: Kernels) -> "Panels":
        members: list[Panel] = []
        for products, places in _split(seen, is_large(kernels.surveyed)):
            start = members[-1].cells.stop if members else 0
            members.append(
                Panel(
                    products, kernels.restricted_to(places), slice(start, start + products.size * places.size)
                )
            )
        product = np.concatenate([np.repeat(panel.products, len(panel.kernels.places)) for panel in members])
        place = np.concatenate([np.tile(panel.kernels.places, len(panel.products)) for panel in members])
        return cls(tuple(members), product, place)

    def __iter__(self) -> Iterator[Panel]:
        return iter(self.members)


def _split(seen: Mask, large: bool) -> list[tuple[Integers, Integers]]:
    products, places = seen.shape
    rank = np.argsort(np.argsort(-seen.sum(axis=0), kind="stable"))
    # A product fits into a core of the best-surveyed regions if it has this many.
    core_needed = np.where(seen, rank + 1, 0).max(axis=1)
    savings = np.bincount(core_needed, minlength=places + 1).cumsum() * np.arange(places, -1, -1)
    core = int(savings.argmax())
    if large or savings[core] < MIN_SAVING:
        return [(np.arange(products), np.arange(places))]
    inside = (np.flatnonzero(core_needed <= core), np.flatnonzero(rank < core))
    return [inside, (np.flatnonzero(core_needed > core), np.arange(places))]
