"""An index on completed price tables, with everything that is said about it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.methods import IntervalBasis, IntervalFlaw, interval_flaw
from krimi_engine.imputation.options import STEADY_M
from krimi_engine.indices.benchmarking import benchmark_draws, benchmark_within
from krimi_engine.indices.choice import (
    chosen_products,
    empty_region_notes,
    product_weights,
    reference_position,
    reference_shares,
    region_weights,
)
from krimi_engine.indices.doubtful import quote_notes, ranked_by_effect
from krimi_engine.indices.formulas import formula_draws
from krimi_engine.indices.lowe import curvature_of_costs, lowe_quantities, priced, relative_to
from krimi_engine.indices.options import LOWE, IndexChoice
from krimi_engine.indices.rubin import Pooled, pool
from krimi_engine.indices.shares import basket_shares, coverage_note
from krimi_engine.indices.variogram import (
    CLOUD_REGIONS,
    COLUMNS,
    NO_VARIOGRAM,
    IndexVariogram,
    variogram_where_known,
)
from krimi_engine.parallel.workers import single_threaded_blas
from krimi_engine.survey.model import ASSUMED, Survey, check_groups, group_members, of_origin
from krimi_engine.survey.products import product_listing

# The ratio of an interval's ends.
TOO_UNCERTAIN = 2.5
# The largest of a hundred normal differences between two runs, in Monte Carlo standard errors.
SEED_REACH = 2.5 * np.sqrt(2)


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
    # (product, imputation): a region's draw is their cost there, before a benchmark or a reference region.
    quantities: Floats
    # (product,): whether outlying quotes were kept out of its reference price.
    winsorised_reference: Mask
    index_notes: tuple[Note, ...] = ()

    @property
    def survey(self) -> Survey:
        return self.imputation.survey

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Every automatic decision, from reading the files to the index."""
        survey = self.survey
        notes = (
            *survey.notes,
            *survey.regions.notes,
            *self.imputation.notes,
            *self.index_notes,
            *index_notes(self),
        )
        if len(survey.regions) > CLOUD_REGIONS:
            notes += self.variogram_parts.notes
        return tuple({(note.code, str(note)): note for note in notes}.values())

    @cached_property
    def chosen(self) -> Mask:
        return chosen_products(self.imputation.basket, self.choice)

    @cached_property
    def has_index(self) -> Mask:
        """All regions, unless the method leaves some empty."""
        return np.asarray(~np.isnan(self.draws[0]))

    @cached_property
    def quoted(self) -> Mask:
        """The regions with a quote of a chosen product."""
        return np.asarray(self.imputation.observed[self.chosen].any(axis=0))

    @cached_property
    def mostly_estimated(self) -> Mask:
        """Most of the region's basket is imputed, or a modelled price is extrapolated there."""
        extrapolated = self.extrapolated(self.weights > 0)
        return np.asarray(((self.index["imputed_share"] > 0.5) | extrapolated) & self.has_index)

    def extrapolated(self, products: Mask) -> Mask:
        """The regions that lie far from the data of a modelled one among these products."""
        names = self.imputation.basket.index[products]
        outside = [key for item in self.survey.modelled if item.product in names for key in item.outside]
        return np.asarray(pd.Index(self.survey.regions.keys).isin(outside))

    @cached_property
    def interval_basis(self) -> IntervalBasis:
        imputation = self.imputation
        observed = np.where(imputation.observed, imputation.prices[:, 0], np.nan)
        basis = IntervalBasis.of(observed, imputation.imputed, self.weights)
        doubtful = imputation.basket.get("remainder", pd.Series(0.0, imputation.basket.index)) > 0
        return replace(basis, has_gaps=basis.has_gaps or bool(self.weights @ doubtful))

    @cached_property
    def interval_flaw(self) -> IntervalFlaw | None:
        """Why the intervals are too narrow, if they are."""
        return interval_flaw(self.imputation.options, self.interval_basis)

    @cached_property
    def pooled(self) -> Pooled:
        pooled = pool(self.draws, self.within, positive=True)
        if self.imputation.sampling_estimated:
            return pooled
        # The total keeps the upper bound that stands in for the within variance.
        unknown = np.full_like(pooled.within, np.nan)
        return replace(pooled, within=unknown, fmi=unknown)

    @cached_property
    def mc_error(self) -> Floats:
        """The standard error that the seed gives each index."""
        return np.asarray(
            np.sqrt(self.mc_variance_of_a_draw / self.imputation.m + self.mc_variance_of_the_fit)
        )

    @cached_property
    def mc_variance_of_a_draw(self) -> Floats:
        """The part that falls with m. Of centred log prices only the curvature of exp is left."""
        if self.imputation.centre_errors is None:
            return self.pooled.between
        relative = curvature_of_costs(self.imputation.prices, self.quantities.mean(axis=1))
        return np.asarray(self._in_points(relative).var(axis=0, ddof=1))

    @cached_property
    def mc_variance_of_the_fit(self) -> Floats:
        """The part that comes from the sampler's own error in the posterior means, whatever m is."""
        if (errors := self.imputation.centre_errors) is None:
            return np.zeros_like(self.pooled.estimate)
        costs = self.quantities.mean(axis=1, keepdims=True) * self.imputation.prices.mean(axis=1)
        relative = np.einsum("jr,bjr->br", costs, errors) / costs.sum(axis=0)
        return np.asarray(np.square(self._in_points(relative)).sum(axis=0))

    def _in_points(self, relative: Floats) -> Floats:
        """From (any, region) relative errors of the basket's cost to those of the index."""
        reference = relative @ reference_shares(self.survey.regions, self.choice)
        return np.asarray((relative - reference[:, None]) * self.pooled.estimate)

    @cached_property
    def too_uncertain(self) -> Mask:
        """The regions of which the data say next to nothing. They get no rank."""
        lower, upper = self.pooled.interval()
        return np.asarray(upper > TOO_UNCERTAIN * lower)

    @cached_property
    def points_per_price(self) -> Floats:
        """(product,): by how much a price moves its region's index."""
        region = self.has_index.argmax()
        plain = (self.quantities * self.imputation.prices[:, :, region]).sum(axis=0)
        return np.asarray((self.quantities * self.draws[:, region] / plain).mean(axis=1))

    @cached_property
    def review(self) -> pd.DataFrame:
        """The doubtful quotes of the chosen products, with their `effect` in index points, largest first."""
        return ranked_by_effect(self.imputation, self.weights, self.points_per_price)

    @cached_property
    def basket_shares(self) -> dict[str, float]:
        return basket_shares(self.imputation, self.weights)

    @cached_property
    def cost(self) -> Pooled | None:
        """What the chosen products' quantities cost in each region. None if the basket has none."""
        amounts = self.imputation.basket.get("quantity")
        if amounts is None:
            return None
        quantities = amounts.fillna(0).to_numpy(dtype=float) * self.chosen
        costs, within = priced(self.imputation, quantities[:, None].repeat(self.imputation.m, axis=1))
        return pool(np.where(self.has_index, costs, np.nan), within, positive=True)

    @cached_property
    @single_threaded_blas()
    def index(self) -> pd.DataFrame:
        """A row per region, as in index.csv. `imputed_share` is the share of the weight that was imputed."""
        regions, pooled = self.survey.regions, self.pooled
        lower, upper = pooled.interval()
        imputed = self.weights @ self.imputation.imputed
        table = {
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
            **({"simulated": True} if self.survey.simulated else {}),
            "mc_error": self.mc_error,
        }
        if self.cost is not None:
            table["cost"], (table["cost_lower"], table["cost_upper"]) = (
                self.cost.estimate,
                self.cost.interval(),
            )
        if (raw := self.imputation.raw_prices) is not None:
            adjustment = np.nan_to_num(self.imputation.prices[:, 0] - raw)
            table["index_unadjusted"] = pooled.estimate - self.points_per_price @ adjustment
        if (outside := self.extrapolated(self.weights > 0)).any():
            table["extrapolated"] = outside
        if assumed := self.weights @ of_origin(self.imputation.basket, ASSUMED):
            table["assumed_share"] = round(float(assumed), 12)
        if self.too_uncertain.any():
            table["too_uncertain"] = self.too_uncertain
        return pd.DataFrame(table)

    @cached_property
    def variogram_parts(self) -> IndexVariogram:
        regions = self.survey.regions
        return variogram_where_known(regions.positions_km, self.draws) if regions.has_map else NO_VARIOGRAM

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
                "price": imputation.prices_at(chosen, position).T.ravel(),
                "observed": imputation.observed[chosen].T.ravel(),
            }
        )
        if imputation.prediction_error is not None:
            table["prediction_error"] = imputation.prediction_error[chosen].T.ravel()
        table = self._marked(table)
        if imputation.raw_prices is not None:
            table["raw_price"] = imputation.raw_prices[chosen].T.ravel()
        return table

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(simulated=True) if self.survey.simulated else table


@single_threaded_blas()
def compute_index(imputation: Imputation, choice: IndexChoice | None = None) -> IndexResult:
    """The index of each completed table. It takes no new imputation.

    Parameters
    ----------
    imputation : Imputation
    choice : IndexChoice, optional
        Groups, weights, the reference and a published index. By default the whole basket, with the mean of
        all regions at 100.

    Returns
    -------
    IndexResult
        Its `draws` are (imputation, region) in index points, and `pooled` joins them by Rubin's rules.
    """
    choice = choice or IndexChoice()
    survey = imputation.survey
    named = [*(choice.groups or ()), *(group for group, _ in choice.group_weights)]
    check_groups(survey, named)
    weights = product_weights(imputation.basket, choice)
    complete = imputation.complete_regions(weights > 0)
    shares = region_weights(survey.regions, choice) * complete
    notes = [*_emptied_group_notes(imputation, named), *empty_region_notes(survey.regions, complete, choice)]
    shares = shares if complete.all() else shares / shares.sum()
    quantities, winsorised = lowe_quantities(imputation, weights, shares)
    if "base_price" in imputation.basket:
        weights = quantities.mean(axis=1) * (imputation.prices @ shares).mean(axis=1)
        weights /= weights.sum()
    draws, within = priced(imputation, quantities)
    draws[:, ~complete] = np.nan
    if within is not None:
        within[:, ~complete] = np.nan
    if not (np.isfinite(draws) & (draws > 0))[:, complete].all():
        raise _not_finite(imputation, weights)
    if choice.index_formula != LOWE:
        if not complete.all():
            raise InputError(
                Message(
                    "This method leaves regions empty, so it gives only the Lowe index. Choose another "
                    "{method}.",
                    method=Setting("method"),
                )
            )
        amounts = quantities.mean(axis=1, keepdims=True) * imputation.prices[:, 0]
        of_shops = imputation.shared_variance(amounts) / draws.mean(axis=0) ** 2
        draws, within, formula_notes = formula_draws(imputation, choice, of_shops)
        notes += formula_notes
    if choice.benchmark is not None:
        variances = np.nan_to_num(pool(draws, within).total)
        within = benchmark_within(within, draws, survey.regions, choice.benchmark, variances)
        draws, benchmark_notes = benchmark_draws(draws, survey.regions, choice.benchmark, variances)
        notes += benchmark_notes
    if choice.reference == "region" and (choice.index_formula == LOWE or choice.benchmark is not None):
        draws, within = relative_to(draws, within, reference_position(survey.regions, choice))
    return IndexResult(imputation, choice, weights, draws, within, quantities, winsorised, tuple(notes))


def _not_finite(imputation: Imputation, weights: Floats) -> InputError:
    usable = np.array([np.isfinite(table.sum()) and table.min() > 0 for table in imputation.prices])
    return InputError(
        Message(
            "The index is not a finite number, so there is no result. Look for extreme prices of {names}, or "
            "choose another {method}.",
            names=product_listing(imputation.basket[weights > 0 if usable.all() else ~usable]),
            method=Setting("method"),
        )
    )


def _emptied_group_notes(imputation: Imputation, groups: list[str]) -> list[Note]:
    emptied = [group for group in dict.fromkeys(groups) if not group_members(imputation.basket, group).any()]
    if not emptied:
        return []
    message = Message(
        "No product of {groups} passed screening, so the index does not cover it.", groups=listing(emptied)
    )
    return [Note("group-screened-out", message, warning=True)]


def index_notes(result: IndexResult) -> Iterator[Note]:
    if flaw := result.interval_flaw:
        yield flaw.note
    yield coverage_note(result.basket_shares)
    yield from quote_notes(result.imputation, result.review, result.pooled, result.winsorised_reference)
    if result.too_uncertain.any():
        message = Message(
            "The data say next to nothing about these regions ({count:,}): the top of their interval is over "
            "{factor:g} times its bottom. They get no rank: {names}.",
            count=int(result.too_uncertain.sum()),
            factor=TOO_UNCERTAIN,
            names=listing(np.array(result.survey.regions.names)[result.too_uncertain]),
        )
        yield Note("too-uncertain", message, warning=True)
    largest = np.nan_to_num(result.mc_error).max() if result.imputation.centre_errors is None else 0.0
    if 1 < result.imputation.m < STEADY_M and SEED_REACH * largest >= 0.05:
        message = Message(
            "With {m} imputations, another seed can move a region's index by about {points:.1f} points, and "
            "change close verdicts. For steadier digits take more ({auto}).",
            m=result.imputation.m,
            points=SEED_REACH * float(np.quantile(result.mc_error, 0.75)),
            auto=Setting("m", "auto"),
        )
        yield Note("monte-carlo-error", message)
