"""Regression, kriging, multiple imputation and KriMI (thesis 3.3, 4 and 7): one model with three switches.

    y = Xβ + Zγ + ε,    γ ~ N(0, τ²R),    ε ~ N(0, σ²I)

y are a product's standardised quotes, Z maps them to regions, and R is the correlation between regions.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message, Plural, Setting
from krimi_engine.core.notes import Note
from krimi_engine.imputation.models.convergence import Convergence
from krimi_engine.imputation.models.fields import (
    check_surveyed_count,
    correlation_at,
    field_notes,
    spatial_field,
)
from krimi_engine.imputation.models.interface import (
    SPATIAL_OPTIONS,
    TREND_OPTIONS,
    Diagnostics,
    Fit,
    FixedFit,
    PriceBlock,
)
from krimi_engine.imputation.models.per_product.batches import estimable, plan_batches, slope_prior
from krimi_engine.imputation.models.per_product.imputing import (
    draw_batch,
    joined_convergence,
    plan_draws,
    predict_batch,
    prediction_errors,
)
from krimi_engine.imputation.models.per_product.setup import (
    ProductSetup,
    RangeEstimate,
    estimate_range,
    plain_setup,
    spatial_setup,
)
from krimi_engine.imputation.models.problem import Problem, first_diagnostics, problem_of
from krimi_engine.imputation.options import NEIGHBOURS, Remember, Stage
from krimi_engine.imputation.prepared.prices import PreparedPrices
from krimi_engine.parallel.workers import Cores, Workers, local_cores
from krimi_engine.spatial.fields import Field, knot_field, space_filling_order
from krimi_engine.survey.products import product_listing

# A quarter of the regions, within these bounds (Ruppert, Wand and Carroll, 2003).
_DEFAULT_KNOTS = (20, 150)


@dataclass(frozen=True)
class PerProductModel:
    """Of the survey's own period. Errors of different products are independent, and cancel in an index.

    Parameters
    ----------
    multiple : bool
        Whether prices are drawn from the posterior predictive distribution, or predicted once.
    spatial : bool
        Without it, γ is 0.
    spline : bool
        Whether γ is a penalised spline on knots (thesis 4.2).
    """

    multiple: bool
    spatial: bool
    spline: bool = False
    name, title = "per-product", Message("One model for each product")

    @property
    def uses(self) -> frozenset[str]:
        further = {"m", "seed", "sampler", "iterations"} if self.multiple else set()
        if self.spatial:
            further |= SPATIAL_OPTIONS | (
                {"knots"} if self.spline else set() if self.multiple else {"kriging"}
            )
        return TREND_OPTIONS | further

    def fit(self, prices: PreparedPrices, workers: Workers, remembered: Remember) -> Fit:
        if not prices.needs_a_model:
            no_errors = None if self.multiple else partial(np.zeros, prices.gaps.shape)
            return FixedFit(Diagnostics(range_km=prices.options.range_km, prediction_error=no_errors))
        problem, rows = problem_of(prices), np.flatnonzero(~prices.flat)
        if self.spatial:
            setup, diagnostics = self._with_field(problem, workers, remembered)
        else:
            setup, diagnostics = plain_setup(problem), first_diagnostics(problem)
        if self.multiple:
            return PosteriorFit(setup, rows, diagnostics)
        setup = replace(setup, flat=estimable(problem))
        errors = partial(_errors_in_gaps, setup, local_cores(workers), rows, prices.gaps)
        return PointFit(setup, rows, diagnostics.noting(*_shrinkage_notes(setup), prediction_error=errors))

    def _with_field(
        self, problem: Problem, workers: Workers, remembered: Remember
    ) -> tuple[ProductSetup, Diagnostics]:
        """At the range that was set, or else at the estimated one."""
        check_surveyed_count(problem)
        options, slopes, notes = problem.options, slope_prior(problem), []
        range_km = options.range_km
        if range_km is None and options.correlation != NEIGHBOURS:
            estimate = remembered(Stage.RANGE, options, lambda: estimate_range(problem, slopes, workers))
            range_km, notes = estimate.range_km, [range_note(estimate)]
        if self.spline:
            field, note = _spline_field(problem, range_km)
            notes.append(note)
        else:
            field = spatial_field(problem, range_km, remembered)
        notes += field_notes(field, problem.regions)
        diagnostics = first_diagnostics(problem).noting(*notes, range_km=range_km)
        return spatial_setup(problem, slopes, field), diagnostics


@dataclass(frozen=True, eq=False)
class PointFit:
    """Conditional means, with REML variances. `rows` places the problem's products among the prepared."""

    setup: ProductSetup
    rows: Integers
    diagnostics: Diagnostics
    centres = None

    def draw(self, m: int, seed: int, workers: Workers) -> Iterator[PriceBlock]:
        batches = plan_batches(self.setup.problem, draws=1)
        for products, prices in zip(batches, workers.map(predict_batch, self.setup, batches), strict=True):
            yield PriceBlock(self.rows[products], prices)


@dataclass(frozen=True, eq=False)
class PosteriorFit:
    """Each imputation draws its own variances, so Gibbs chains, if asked for, run with the draws."""

    setup: ProductSetup
    rows: Integers
    diagnostics: Diagnostics
    centres = None

    def draw(self, m: int, seed: int, workers: Workers) -> Iterator[PriceBlock]:
        setup, chains = replace(self.setup, problem=self.setup.problem.for_draws(m, seed)), []
        pieces = plan_draws(setup)
        for products, prices, convergence in workers.map(draw_batch, setup, pieces):
            chains += [convergence] if convergence else []
            diagnostics = self._with_chains(chains) if len(chains) == len(pieces) else None
            yield PriceBlock(self.rows[products], prices, diagnostics=diagnostics)

    def _with_chains(self, chains: list[Convergence]) -> Diagnostics:
        convergence = joined_convergence(chains)
        remedy = Message(
            "Run more iterations ({iterations}), or use exact draws ({exact}).",
            iterations=Setting("iterations"),
            exact=Setting("sampler", "exact"),
        )
        return self.diagnostics.noting(convergence.note(remedy), convergence=convergence)


def _spline_field(problem: Problem, range_km: float | None) -> tuple[Field, Note]:
    field: Field
    if range_km is None:
        field = spatial_field(problem, None)
        message = Message(
            "The neighbourhood field is itself a penalised spline with one knot in every region."
        )
    else:
        positions = problem.regions.positions_km
        least, most = _DEFAULT_KNOTS
        count = min(problem.options.knots or min(max(len(positions) // 4, least), most), len(positions))
        knots = space_filling_order(positions, count)
        field = knot_field(positions, problem.surveyed, correlation_at(problem, range_km), knots)
        message = Message("The spline has {count:,} knots, spread evenly over the map.", count=count)
    return field, Note("knots", message)


def _shrinkage_notes(setup: ProductSetup) -> list[Note]:
    problem = setup.problem
    shrunk = ~np.asarray(setup.flat) & (problem.trend.used.any(axis=1) | problem.outlets.used.any(axis=1))
    if not shrunk.any():
        return []
    message = Message(
        "Products with too few different regions for their trend have its coefficients shrunk towards "
        "their group's ({count:,}): {names}.",
        count=int(shrunk.sum()),
        names=product_listing(problem.basket[shrunk]),
    )
    return [Note("trend-shrunk", message)]


def _errors_in_gaps(setup: ProductSetup, cores: Cores, rows: Integers, gaps: Mask) -> Floats:
    errors = np.zeros(gaps.shape)
    errors[rows] = prediction_errors(setup, cores) * gaps[rows]
    return errors


def range_note(estimate: RangeEstimate) -> Note:
    if not estimate.products:
        message = Message(
            "No product is quoted in three regions, so the range cannot be estimated. It was set to "
            "{range_km:,g} km, a third of the map.",
            range_km=estimate.range_km,
        )
        return Note("range-assumed", message, warning=True)
    edge = Message(" That is the end of the ranges tried, so the prices determine it only roughly.")
    message = Plural(
        "The range was estimated as {range_km:,g} km, from {count:,} product.{edge}",
        "The range was estimated as {range_km:,g} km, from {count:,} products together.{edge}",
        range_km=estimate.range_km,
        count=estimate.products,
        edge=edge if estimate.at_edge else "",
    )
    return Note("range-estimated", message)
