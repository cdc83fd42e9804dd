"""A model is fitted to prepared prices, and a fit draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.models.convergence import Convergence
from krimi_engine.imputation.prepared.prices import PreparedPrices
from krimi_engine.imputation.stages import Remember
from krimi_engine.parallel.workers import Workers

TREND_OPTIONS = frozenset({"scale", "covariates", "trends", "backward_deletion"})
SPATIAL_OPTIONS = frozenset({"correlation", "smoothness", "range_km"})


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What a model has to say about its work.

    Attributes
    ----------
    notes : tuple of Note
    range_km : float or None
        The range in force, set or estimated. None for a model or a field that has none.
    trends : dict
        Each group's trend, as a formula.
    convergence : Convergence or None
        Of Markov chains, if any ran.
    prediction_error : callable or None
        Computes the (product, region) root mean squared error of a single imputation, in money.
    empty : ndarray of bool, shape (product, region), or None
        The cells for which the model has no price. Its blocks hold a placeholder there.
    markets_apart : bool
        Whether it took the differences between a region's markets for geography.
    """

    notes: tuple[Note, ...] = ()
    range_km: float | None = None
    trends: dict[str, str] = field(default_factory=dict)
    convergence: Convergence | None = None
    prediction_error: Callable[[], Floats] | None = None
    empty: Mask | None = None
    markets_apart: bool = False

    def noting(self, *notes: Note, **changes: Any) -> "Diagnostics":
        return replace(self, notes=(*self.notes, *notes), **changes)


@dataclass(frozen=True, eq=False)
class PriceBlock:
    """A part of the completed tables. A fit's blocks do not overlap.

    Attributes
    ----------
    products : ndarray of int
        Rows of `PreparedPrices.basket`.
    prices : ndarray of shape (product, imputation, region)
        In money, for all regions of the map. Observed prices replace these afterwards.
    imputations : slice
        Which of the m they are.
    period : int
        Counted from the end: -1 is the survey's own.
    survey_errors : ndarray like `prices`, or None
        The factor by which a survey's sampling error has moved them, which a change over time leaves out.
    diagnostics : Diagnostics or None
        Replaces the fit's, where only drawing can tell how the work went.
    """

    products: Integers
    prices: Floats
    imputations: slice = field(default_factory=lambda: slice(None))
    period: int = -1
    survey_errors: Floats | None = None
    diagnostics: Diagnostics | None = None


class Fit(Protocol):
    """Frozen, and the same for every m, so that a cache can keep it."""

    @property
    def diagnostics(self) -> Diagnostics: ...

    def draw(self, m: int, seed: int, workers: Workers) -> Iterator[PriceBlock]:
        """m imputations of the gaps. They do not depend on `workers`."""


class Model(Protocol):
    @property
    def name(self) -> str:
        """What run.json calls it."""

    @property
    def title(self) -> Message: ...

    @property
    def uses(self) -> frozenset[str]:
        """Of the fields of `Options` that do not matter to all models, those that matter to this one."""

    def fit(self, prices: PreparedPrices, workers: Workers, remembered: Remember) -> Fit:
        """`remembered` may have the range or the field from another model's run."""


@dataclass(frozen=True, eq=False)
class FixedFit:
    """For a model that has nothing to draw: its prices are known, or there is no gap."""

    diagnostics: Diagnostics
    blocks: tuple[PriceBlock, ...] = ()

    def draw(self, m: int, seed: int, workers: Workers) -> Iterator[PriceBlock]:
        return iter(self.blocks)
