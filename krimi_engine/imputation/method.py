"""The interface that every imputation method fulfils."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.convergence import Convergence
from krimi_engine.imputation.problem import Problem
from krimi_engine.imputation.stages import Remember, afresh
from krimi_engine.parallel.workers import Workers

SPATIAL_OPTIONS = frozenset({"correlation", "smoothness", "range_km"})
SAMPLER_OPTIONS = frozenset({"m", "seed", "sampler", "iterations"})


@dataclass(frozen=True, eq=False)
class PriceBlock:
    """The prices of some products in all regions, as (product, imputation, region)."""

    products: Integers
    prices: Floats


@dataclass(eq=False)
class Report:
    """What a method has to say about its run. It is complete once the last block has been taken."""

    notes: list[Note] = field(default_factory=list)
    range_km: float | None = None
    convergence: Convergence | None = None
    trends: dict[str, str] = field(default_factory=dict)
    # Computes a (product, region) table in price units; only single imputations have one.
    prediction_error: Callable[[], Floats] | None = None
    # Runs a stage of the work, or takes it from the caller's cache.
    remembered: Remember = afresh
    # (product, region): the cells that the method leaves without a price, if there are any.
    empty: Mask | None = None
    # Whether the model took the differences between markets for geography.
    markets_apart: bool = False


@dataclass(frozen=True)
class Method:
    """`impute` yields each product of the problem in exactly one block.

    A method without a spatial model has `fill` instead: from (product, region) prices and the products'
    groups to the same table, in which NaN stays wherever the method has no answer.

    `uses` names the fields of `Options` that matter to this method and not to all. A method that treats
    products as independent lets their errors cancel in the index, which makes its intervals too narrow.
    """

    title: Message
    description: Message
    impute: Callable[[Problem, Workers, Report], Iterable[PriceBlock]] | None = None
    uses: frozenset[str] = frozenset()
    independent_products: bool = True
    fill: Callable[[Floats, Integers], Floats] | None = None

    @property
    def covers_the_map(self) -> bool:
        return self.fill is None

    @property
    def multiple(self) -> bool:
        return "m" in self.uses

    @property
    def spatial(self) -> bool:
        return "correlation" in self.uses
