"""The work of `krimi hedonic`, up to the point of writing."""

import math
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd

from krimi_engine.cli.hedonic_flags import HedonicFlags
from krimi_engine.cli.product_flags import ProductFlags
from krimi_engine.cli.survey_flags import name_pairs
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.housing.comparison import compare_models, map_change
from krimi_engine.housing.effects import Effect, partial_effects
from krimi_engine.housing.families import FAMILIES, Family
from krimi_engine.housing.forecast import Predictor, forecast
from krimi_engine.housing.model import HedonicModel, fit_model
from krimi_engine.housing.output import effect_table, prediction_table
from krimi_engine.housing.reading import read_dwellings, read_sales, reference_dwelling
from krimi_engine.housing.regional import regional_prices
from krimi_engine.housing.sales import RENTS_PER_YEAR
from krimi_engine.housing.specification import hedonic_formula
from krimi_engine.housing.summary import coefficient_table, residual_table, smooth_table
from krimi_engine.housing.trends import price_rent_ratio, price_trend, through_time
from krimi_engine.io.maps.reading import read_regions
from krimi_engine.io.maps.regions import Regions
from krimi_engine.io.sources import Source
from krimi_engine.io.tables.table import read_table
from krimi_engine.survey.model import ModelledProduct


@dataclass
class HedonicAnalysis:
    """`tables` are keyed by their file's name without `.csv`."""

    model: HedonicModel
    sources: list[Source]
    notes: list[Note]
    effects: list[Effect]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    product: ModelledProduct | None = None


def analyse(flags: HedonicFlags, product: ProductFlags) -> HedonicAnalysis:
    """Everything that can fail without a fit is read and checked before it."""
    product.check(flags.regions)
    if math.isnan(flags.years_ahead):
        raise InputError(Message("Give --years-ahead a number."))
    options, features = flags.reading(), dict(name_pairs("--dwelling", flags.dwelling))
    formulas = [hedonic_formula(text) for text in (flags.formula, *(flags.compare or ()))]
    first_sheet = replace(options, sheet=None)
    rents = read_table(flags.rents, "rents", first_sheet) if flags.rents else None
    sales = read_sales(read_table(flags.sales, "sales", options), formulas, options, rents)
    at = read_table(flags.at, "at", first_sheet) if flags.at else None
    regions = read_regions(flags.regions, options) if flags.regions else None

    family = Family(flags.family, flags.link)
    model = fit_model(sales, formulas[0], family, flags.smoothing)
    predictor = Predictor(model)
    dwelling = reference_dwelling(predictor, features, options)
    analysis = HedonicAnalysis(model, list(sales.sources), list(model.notes), partial_effects(predictor))
    tables = analysis.tables
    tables["coefficients"], tables["smooths"] = coefficient_table(model), smooth_table(model)
    tables["effects"], tables["residuals"] = effect_table(analysis.effects), residual_table(model)
    tables["dwelling"] = dwelling
    if at:
        dwellings, reading_notes = read_dwellings(at, model, options)
        valued, notes = forecast(predictor, dwellings)
        tables["predictions"] = prediction_table(dwellings, valued)
        analysis.notes += [*reading_notes, *notes]
        analysis.sources.append(at.source)
    _add_trends(analysis, predictor, dwelling, flags)
    if regions:
        _add_regions(analysis, predictor, dwelling, regions, product)
    if flags.test_map_change:
        change = map_change(model)
        tables["map-change"] = pd.DataFrame([asdict(change)])
        analysis.notes.append(Note("map-change", change.verdict))
    if flags.compare or flags.compare_families:
        families = FAMILIES if flags.compare_families else (family,)
        candidates = [(formula, family) for formula in formulas for family in families]
        tables["comparison"] = compare_models(sales, candidates, flags.smoothing)
    return analysis


def _add_trends(
    analysis: HedonicAnalysis, predictor: Predictor, dwelling: pd.DataFrame, flags: HedonicFlags
) -> None:
    sales = predictor.model.sales
    if sales.time:
        analysis.tables["trend"] = price_trend(predictor, dwelling, flags.years_ahead)
    if sales.tenure:
        per_year = RENTS_PER_YEAR[flags.rent_period]
        dated = through_time(predictor.model, dwelling, flags.years_ahead)
        analysis.tables["price-rent-ratio"] = price_rent_ratio(predictor, dated, per_year)
        message = Message(
            "The price-rent ratio counts {count} rent(s) to the year; see --rent-period.", count=per_year
        )
        analysis.notes.append(Note("rent-period", message))


def _add_regions(
    analysis: HedonicAnalysis,
    predictor: Predictor,
    dwelling: pd.DataFrame,
    regions: Regions,
    flags: ProductFlags,
) -> None:
    prices = regional_prices(predictor, dwelling, regions, np.random.default_rng(flags.seed))
    analysis.tables["regions"] = prices.table
    analysis.notes += [*regions.notes, *prices.notes]
    analysis.sources += regions.sources
    if flags.product:
        analysis.product = prices.product(
            flags.product, flags.product_group, flags.product_share, flags.replace_group
        )
