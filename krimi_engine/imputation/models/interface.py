"""A model is fitted to prepared prices, a fit draws blocks, and the blocks fill the completed tables."""

import errno
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Protocol

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.memory import return_free_memory
from krimi_engine.core.messages import Message, Plural, Setting
from krimi_engine.core.notes import Note
from krimi_engine.imputation.models.convergence import Convergence
from krimi_engine.imputation.options import Remember
from krimi_engine.imputation.prepared.prices import PreparedPrices
from krimi_engine.parallel.workers import Workers
from krimi_engine.survey.modelled import unquoted_products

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


@dataclass(frozen=True, eq=False)
class Centres:
    """The posterior means of log prices, on which the imputations are centred.

    The mean of m draws alone would carry 1/√m of their spread. Centring leaves that spread as it is.

    Attributes
    ----------
    products : ndarray of int
        Rows of `PreparedPrices.basket`.
    logs : ndarray of shape (period, product, region)
        The last period is the survey's own.
    errors : ndarray of shape (batch, product, region)
        How far independent parts of the sampler's work lie from the last period's `logs`, scaled so that the
        sum of their squares estimates its Monte Carlo variance.
    """

    products: Integers
    logs: Floats
    errors: Floats

    @classmethod
    def of(cls, products: Integers, batches: Floats) -> "Centres":
        """From (batch, period, product, region) estimates."""
        mean, count = batches.mean(axis=0), len(batches)
        errors = (batches[:, -1] - mean[-1]) / np.sqrt(count * (count - 1))
        return cls(products, mean, errors.astype(np.float32))


class Fit(Protocol):
    """Frozen, and the same for every m, so that a cache can keep it."""

    @property
    def diagnostics(self) -> Diagnostics: ...

    @property
    def centres(self) -> Centres | None:
        """None for a model whose draws stay as they fall."""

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
    centres = None

    def draw(self, m: int, seed: int, workers: Workers) -> Iterator[PriceBlock]:
        return iter(self.blocks)


# Completed tables larger than this are kept in a nameless temporary file and not in memory.
MAX_BYTES_IN_MEMORY = 1 << 28
_LARGE_TABLE_BYTES, _CHUNK_VALUES = 1 << 26, 1 << 17


@dataclass(frozen=True, eq=False)
class Draws:
    """`tables` is (period, product, imputation, region) in money, and ends with the survey's own period.

    After the prepared products come rows of ones, for the national and the modelled products.
    `survey_errors` is as in `PriceBlock`, for the last period. `centres` are those that were applied.
    """

    tables: Floats
    diagnostics: Diagnostics
    survey_errors: Floats | None
    centres: Centres | None


def draw_tables(fit: Fit, prices: PreparedPrices, workers: Workers) -> Draws:
    options, diagnostics, survey_errors = prices.options, fit.diagnostics, None
    tables, gaps, raised = _blank_tables(prices), prices.gaps, 0
    # Large tables get fresh memory, so what the fit has freed would add to the peak.
    if tables[-1].nbytes > _LARGE_TABLE_BYTES:
        return_free_memory()
    for block in fit.draw(options.m, options.seed, workers):
        values, diagnostics = block.prices, block.diagnostics or diagnostics
        if block.period == -1:
            rows, regions = np.nonzero(~gaps[block.products])
            values[rows, :, regions] = prices.prices[block.products[rows], regions, None]
            if options.scale == "level":
                raised += int((values <= 0).sum())
                values = np.where(values > 0, values, _lowest_prices(prices)[block.products, None, None])
        tables[block.period][block.products, block.imputations] = values
        if block.survey_errors is not None:
            survey_errors = np.ones(tables.shape[1:], np.float32) if survey_errors is None else survey_errors
            survey_errors[block.products, block.imputations] = block.survey_errors
    if centres := fit.centres if options.m > 1 else None:
        _centre(tables, centres, gaps)
    return Draws(tables, diagnostics.noting(*_raised_notes(raised)), survey_errors, centres)


def _centre(tables: Floats, centres: Centres, gaps: Mask) -> None:
    step = max(_CHUNK_VALUES // tables[0, 0].size, 1)
    for period in range(-len(centres.logs), 0):
        for start in range(0, len(centres.products), step):
            rows = centres.products[start : start + step]
            drawn = np.log(tables[period][rows], dtype=np.float32).mean(axis=1, dtype=float)
            shift = (centres.logs[period, start : start + step] - drawn) * (gaps[rows] | (period < -1))
            tables[period][rows] *= np.exp(shift)[:, None]


def _blank_tables(prices: PreparedPrices) -> Floats:
    """The last period is filled where no model is needed."""
    survey, observed, gaps = prices.survey, prices.prices, prices.gaps
    others = len(unquoted_products(survey)) + len(survey.modelled)
    tables = allocate((prices.span, len(observed) + others, prices.options.m, len(survey.regions)))
    # A national price that nobody quoted has no effect on any comparison.
    tables[-1, len(observed) :] = 1.0
    for product in np.flatnonzero(prices.flat | ~gaps.any(axis=1)):
        tables[-1, product] = np.where(gaps[product], np.nanmedian(observed[product]), observed[product])
    return tables


def _lowest_prices(prices: PreparedPrices) -> Floats:
    lowest, cells = np.full(len(prices.flat), np.inf), prices.found.cells
    np.minimum.at(lowest, cells.product, cells.price)
    return lowest


def _raised_notes(count: int) -> list[Note]:
    message = Plural(
        "{count:,} imputed price was not positive, and became its product's lowest observed price. "
        "The log scale avoids this.",
        "{count:,} imputed prices were not positive, and became their product's lowest observed price. "
        "The log scale avoids this.",
        count=count,
    )
    return [Note("non-positive-imputations", message, warning=True)] if count else []


def allocate(shape: tuple[int, ...]) -> Floats:
    size = 8 * prod(shape)
    if size <= MAX_BYTES_IN_MEMORY:
        return np.empty(shape)
    try:
        # Writing into a mapped file on a full disk would end the process without a word.
        if shutil.disk_usage(tempfile.gettempdir()).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        with tempfile.TemporaryFile() as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            return np.memmap(file, dtype=float, mode="w+", shape=shape).view(np.ndarray)
    except OSError as error:
        raise InputError(
            Message(
                "The imputed prices need {size:,.1f} GB in the temporary folder {folder}: {cause}. Lower "
                "{m}, or name a folder with more room in the environment variable TMPDIR.",
                size=size / 1e9,
                folder=tempfile.gettempdir(),
                cause=error.strerror or str(error),
                m=Setting("m"),
            )
        ) from error
