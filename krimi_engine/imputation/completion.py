"""The completed tables of one period: observed prices, with room for the imputed ones."""

import errno
import os
import shutil
import tempfile
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.basket import final_basket, thresholds_of, unquoted_national
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.method import Report
from krimi_engine.imputation.modelled import modelled_prices, not_replaced
from krimi_engine.imputation.observed.prices import ObservedPrices, observed_prices
from krimi_engine.imputation.observed.review import QuoteReview
from krimi_engine.imputation.observed.sampling import SharedErrors, shop_errors_in_gaps
from krimi_engine.imputation.options import Options
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.model import Survey
from krimi_engine.survey.relatives import is_national
from krimi_engine.survey.screening import screen

# Completed tables larger than this are kept in a nameless temporary file and not in memory.
MAX_BYTES_IN_MEMORY = 1 << 28
_MODELLED_STREAM = 8


@dataclass(frozen=True, eq=False)
class Observed:
    """The products that passed screening, and what the quotes say of them. Tables are (product, region)."""

    survey: Survey
    options: Options
    screening: pd.DataFrame
    kept: Mask
    flat: Mask
    quoted: Cells
    found: ObservedPrices
    # NaN where there is no quote.
    prices: Floats
    variance: Floats
    notes: tuple[Note, ...]
    quote_review: QuoteReview | None

    @classmethod
    def of(cls, survey: Survey, options: Options) -> "Observed":
        cells, size = Cells.of(survey), len(survey.regions)
        screening, notes = screen(survey.basket, cells, thresholds_of(options))
        status = screening["status"].to_numpy()
        kept = (status != "removed") & not_replaced(survey.basket, survey)
        if not kept.any():
            raise _only_modelled()
        basket, cells = survey.basket if kept.all() else survey.basket[kept], cells.only(kept)
        flat = status[kept] == "flat"
        found = observed_prices(basket, cells, flat, options)
        prices, variance = (cells.on_map(table, size) for table in (found.prices, found.variance))
        notes += found.notes
        if options.elementary.startswith("kriged"):
            from krimi_engine.survey.kriged_prices import kriged_prices

            kriged, kriged_variance, kriging_notes = kriged_prices(survey, basket.index, options.elementary)
            prices = kriged * (prices / cells.on_map(found.raw, size))
            variance = variance if kriged_variance is None else kriged_variance
            notes += kriging_notes
        national = is_national(basket)
        prices[national] = np.nanmedian(prices[national], axis=1, keepdims=True) + 0 * prices[national]
        review = None if "exact" in basket else QuoteReview(survey, basket, cells, found.check)
        return cls(
            survey, options, screening, kept, flat, cells, found, prices, variance, tuple(notes), review
        )

    @cached_property
    def basket(self) -> pd.DataFrame:
        return self.survey.basket if self.kept.all() else self.survey.basket[self.kept]

    @property
    def gaps(self) -> Mask:
        return np.isnan(self.prices)

    def blank_tables(self, periods: int) -> Floats:
        """(period, product, imputation, region) for the whole basket.

        Today's is filled where no method is needed.
        """
        others = len(unquoted_national(self.survey)) + len(self.survey.modelled)
        series = allocate((periods, len(self.prices) + others, self.options.m, len(self.survey.regions)))
        tables = series[-1]
        # A national price that nobody quoted has no effect on any comparison.
        tables[len(self.prices) :] = 1.0
        gaps = self.gaps
        for product in np.flatnonzero(self.flat | ~gaps.any(axis=1)):
            tables[product] = np.where(
                gaps[product], np.nanmedian(self.prices[product]), self.prices[product]
            )
        return series

    def completed(self, tables: Floats, report: Report, *, multiple: bool) -> Imputation:
        """Adds the modelled products to `tables`, whose other rows a method has filled."""
        survey, options, found, cells = self.survey, self.options, self.found, self.quoted
        notes = [*self.notes, *report.notes]
        rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(_MODELLED_STREAM,)))
        for position, item in enumerate(survey.modelled, len(tables) - len(survey.modelled)):
            tables[position], modelled_notes = modelled_prices(item, survey, options.m, multiple, rng)
            notes += modelled_notes

        def padded(table: np.ndarray, fill: float = 0) -> np.ndarray:
            missing = len(tables) - len(table)
            return np.pad(table, ((0, missing), (0, 0)), constant_values=fill) if missing else table

        def on_map(table: Floats, fill: float = 0) -> Floats:
            return padded(cells.on_map(table, len(survey.regions), fill), fill)

        # Several imputations differ by a survey's sampling error, so the between variance has counted it.
        usual = found.usual_variance[:, None] * (options.m == 1)
        variance = np.where(self.gaps, usual, self.variance) * ~is_national(self.basket)[:, None]
        shared = list(found.shared)
        if report.markets_apart:
            shared[0] = shared[0] + shop_errors_in_gaps(found.cells, found.quotes)
        return Imputation(
            survey=survey,
            options=options,
            basket=final_basket(survey, self.kept, tables),
            prices=tables,
            counts=on_map(cells.counts.astype(float)).astype(np.int32),
            sampling_variance=padded(variance) if found.quotes.estimated or options.m > 1 else None,
            screening=self.screening,
            range_km=report.range_km,
            trends=report.trends,
            notes=tuple(notes),
            convergence=report.convergence,
            compute_errors=report.prediction_error,
            sampling_estimated=found.quotes.estimated,
            shared_errors=SharedErrors.of(cells, shared) if shared else None,
            raw_prices=on_map(found.raw, np.nan) if found.adjusted else None,
            wild_excess=on_map(found.prices - found.tamed) if found.check.wild.any() else None,
            quote_review=self.quote_review,
            residuals=on_map(found.check.residuals, np.nan),
            empty=report.empty,
        )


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
                "The imputed prices need {size:,.1f} GB in the temporary folder {folder}: "
                "{cause}. Lower {m}, or name a folder with more room in the environment variable "
                "TMPDIR.",
                size=size / 1e9,
                folder=tempfile.gettempdir(),
                cause=error.strerror or str(error),
                m=Setting("m"),
            )
        ) from error


def _only_modelled() -> InputError:
    return InputError(
        Message(
            "The added products replace every surveyed product that passed screening. Add them without "
            "replacing their group."
        )
    )
