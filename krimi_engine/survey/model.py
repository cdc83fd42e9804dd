"""The checked input: regions, quotes and basket."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from krimi_engine.arrays import Floats, Shapes
from krimi_engine.messages import Message
from krimi_engine.notes import Note
from krimi_engine.spatial.geometry import centroids, positions_km
from krimi_engine.survey.options import AUTOMATIC, ReadOptions

SIMULATED = Message("Simulated prices: these figures show how the methods work, not real price levels.")


@dataclass(frozen=True)
class Source:
    """One input. `role` is prices, regions, basket, covariates and so on; `path` is None unless on disk."""

    role: str
    name: str
    sha256: str
    path: Path | None = None


def _digest(*parts: pd.DataFrame | bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            digest.update(repr(list(part.columns)).encode())
            digest.update(pd.util.hash_pandas_object(part).to_numpy().tobytes())
        else:
            digest.update(part)
    return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Regions:
    """The map. Everything is in the order of `keys`, which are unique and sorted.

    `shapes` are valid polygons in longitude and latitude. `covariates` (floats, gaps allowed) and `labels`
    (text, such as `parent`) are indexed by key. The covariate `population`, if present, weights regions.
    `default_covariates` are those a trend uses unless told otherwise; None stands for all.
    """

    keys: tuple[str, ...]
    names: tuple[str, ...]
    shapes: Shapes
    covariates: pd.DataFrame
    labels: pd.DataFrame
    default_covariates: tuple[str, ...] | None = None
    notes: tuple[Note, ...] = ()
    sources: tuple[Source, ...] = ()
    credits: tuple[Message, ...] = ()

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def centres(self) -> Floats:
        """Longitude and latitude of each centroid."""
        return centroids(self.shapes)

    @cached_property
    def positions_km(self) -> Floats:
        return positions_km(self.centres)

    @cached_property
    def digest(self) -> str:
        """Changes whenever the content does; the key for caches."""
        names = repr((self.keys, self.names, self.default_covariates)).encode()
        return _digest(names, b"".join(shapely.to_wkb(self.shapes)), self.covariates, self.labels)


@dataclass(frozen=True, eq=False)
class ModelledProduct:
    """A product priced by a model in every region, such as rent from block kriging or a hedonic model.

    `draws` is (draw, region) in the order of `regions`, all positive. The product takes `share` of the
    basket; with `replaces_group` the surveyed products of its group leave the basket.
    """

    product: str
    group: str
    share: float
    regions: tuple[str, ...]
    draws: Floats
    replaces_group: bool = False
    simulated: bool = False


def _nothing_left_out() -> pd.DataFrame:
    return pd.DataFrame(columns=["file", "row", "code", "reason"])


@dataclass(frozen=True, eq=False)
class Survey:
    """Price quotes on a map, with the basket that weights them.

    `quotes` has `region`, `product`, `price` (positive) and `row` (in the file, from 1), and where known
    `outlet_type`, `lon` and `lat`. It is sorted by content, so the order of a file's rows has no effect.

    `basket` is indexed by product, sorted, one row for each quoted product: `weight` (not negative, any
    scale), `name`, `name_de`, `group` (a COICOP division such as `04`, or a free label) and `code` (the
    full COICOP code in digits, or empty). `group_names` gives groups their readable names.

    `quantities`, where the basket has them, has `region`, `product` and `quantity` or `expenditure`.
    `left_out` lists the input rows that were not used; its `reason` holds a `Message`.
    `true_prices` (region by product) exists only for simulated surveys.
    """

    regions: Regions
    quotes: pd.DataFrame
    basket: pd.DataFrame
    group_names: dict[str, Message] = field(default_factory=dict)
    quantities: pd.DataFrame | None = None
    modelled: tuple[ModelledProduct, ...] = ()
    simulated: bool = False
    true_prices: pd.DataFrame | None = None
    read_options: ReadOptions = AUTOMATIC
    left_out: pd.DataFrame = field(default_factory=_nothing_left_out)
    notes: tuple[Note, ...] = ()
    sources: tuple[Source, ...] = ()
    credits: tuple[Message, ...] = ()

    @cached_property
    def groups(self) -> tuple[str, ...]:
        return tuple(sorted({*self.basket["group"], *(product.group for product in self.modelled)}))

    @cached_property
    def digest(self) -> str:
        """Changes whenever the content does; the key for caches."""
        parts = [self.regions.digest.encode(), self.quotes, self.basket]
        parts.append(repr((self.simulated, [str(note) for note in self.notes], self.sources)).encode())
        if self.quantities is not None:
            parts.append(self.quantities)
        for product in self.modelled:
            facts = (product.product, product.group, product.share, product.replaces_group, product.regions)
            parts += [repr(facts).encode(), np.ascontiguousarray(product.draws).tobytes()]
        return _digest(*parts)
