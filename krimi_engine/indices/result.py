"""An index on completed price tables, with everything that is said about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.completed import Imputation
from krimi_engine.indices.benchmarking import benchmark_draws, benchmark_within
from krimi_engine.indices.choice import (
    IndexChoice,
    chosen_products,
    product_weights,
    reference_position,
    region_weights,
)
from krimi_engine.indices.lowe import lowe_index, relative_to
from krimi_engine.indices.rubin import Pooled, pool
from krimi_engine.indices.variogram import CLOUD_REGIONS, COLUMNS, IndexVariogram, index_variogram
from krimi_engine.survey.groups import check_groups, group_members
from krimi_engine.survey.model import Survey


@dataclass(frozen=True, eq=False)
class IndexResult:
    """The regional price index of a survey. `index`, `variogram`, `imputations` and `notes` are public."""

    imputation: Imputation
    choice: IndexChoice
    # (product,): sum to 1, and are 0 outside the chosen groups.
    weights: Floats
    # (imputation, region): the index of each completed table, and its sampling variance.
    draws: Floats
    within: Floats | None
    index_notes: tuple[Note, ...] = ()

    @property
    def survey(self) -> Survey:
        return self.imputation.survey

    @property
    def notes(self) -> tuple[Note, ...]:
        """Every automatic decision, from reading the files to the index."""
        survey = self.survey
        notes = (*survey.notes, *survey.regions.notes, *self.imputation.notes, *self.index_notes)
        if len(survey.regions) > CLOUD_REGIONS:
            notes += self.variogram_parts.notes
        return tuple({(note.code, str(note)): note for note in notes}.values())

    @cached_property
    def chosen(self) -> Mask:
        return chosen_products(self.imputation.basket, self.choice)

    @cached_property
    def pooled(self) -> Pooled:
        return pool(self.draws, self.within)

    @cached_property
    def index(self) -> pd.DataFrame:
        """A row per region, as in index.csv. `imputed_share` is the share of the weight that was imputed."""
        regions, pooled = self.survey.regions, self.pooled
        lower, upper = pooled.interval()
        imputed = self.weights @ ~self.imputation.observed
        table = pd.DataFrame(
            {
                "region": regions.keys,
                "name": regions.names,
                "index": pooled.estimate,
                "within": pooled.within,
                "between": pooled.between,
                "total": pooled.total,
                "df": pooled.df,
                "fmi": pooled.fmi,
                "lower": lower,
                "upper": upper,
                "quotes": self.imputation.counts[self.chosen].sum(axis=0),
                "imputed_share": imputed.round(12),
            }
        )
        return self._marked(table)

    @cached_property
    def variogram_parts(self) -> IndexVariogram:
        return index_variogram(self.survey.regions.positions_km, self.draws)

    @property
    def variogram(self) -> pd.DataFrame:
        """The table of variogram.csv."""
        return self._marked(self.variogram_parts.bins[COLUMNS])

    @property
    def imputations(self) -> pd.DataFrame:
        """The table of imputations.parquet."""
        return pd.concat(map(self.completed_table, range(self.imputation.m)), ignore_index=True)

    def completed_table(self, position: int) -> pd.DataFrame:
        """The regional prices of the chosen products in one imputation, counted from 0."""
        imputation, chosen = self.imputation, self.chosen
        products, regions = imputation.basket.index[chosen], pd.Index(self.survey.regions.keys)
        table = pd.DataFrame(
            {
                "imputation": position + 1,
                "region": regions.repeat(len(products)),
                "product": products.take(np.tile(np.arange(len(products)), len(regions))),
                "price": imputation.prices[chosen, position].T.ravel(),
                "observed": imputation.observed[chosen].T.ravel(),
            }
        )
        if imputation.prediction_error is not None:
            table["prediction_error"] = imputation.prediction_error[chosen].T.ravel()
        return self._marked(table)

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(simulated=True) if self.survey.simulated else table


def compute_index(imputation: Imputation, choice: IndexChoice | None = None) -> IndexResult:
    """The index for a choice of groups, weights and reference. It takes no new imputation."""
    choice = choice or IndexChoice()
    survey = imputation.survey
    named = [*(choice.groups or ()), *(group for group, _ in choice.group_weights)]
    check_groups(survey, named)
    weights = product_weights(imputation.basket, choice)
    draws, within = lowe_index(
        imputation.prices, weights, region_weights(survey.regions, choice), imputation.sampling_variance
    )
    notes = _emptied_group_notes(imputation, named)
    if choice.benchmark is not None:
        variances = np.nan_to_num(pool(draws, within).total)
        within = benchmark_within(within, draws, survey.regions, choice.benchmark, variances)
        draws, benchmark_notes = benchmark_draws(draws, survey.regions, choice.benchmark, variances)
        notes += benchmark_notes
    if choice.reference == "region":
        draws, within = relative_to(draws, within, reference_position(survey.regions, choice))
    return IndexResult(imputation, choice, weights, draws, within, tuple(notes))


def _emptied_group_notes(imputation: Imputation, groups: list[str]) -> list[Note]:
    emptied = [group for group in dict.fromkeys(groups) if not group_members(imputation.basket, group).any()]
    if not emptied:
        return []
    message = Message(
        "No product of {groups} passed screening, so the index does not cover it.", groups=listing(emptied)
    )
    return [Note("group-screened-out", message, warning=True)]
