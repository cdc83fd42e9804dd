"""Chooses and fits the covariance model of a surface, and says what was chosen."""

from dataclasses import replace

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.covariance import CovarianceModel, Observations
from krimi_engine.spatial.geometry import extent_km
from krimi_engine.spatial.variogram import empirical_variogram
from krimi_engine.tools.points.covariance_fit import (
    CovarianceFamily,
    CovarianceFit,
    Criterion,
    fit_coregionalisation,
    fit_model,
    restricted_likelihood,
    weighted_squares,
)
from krimi_engine.tools.points.options import AUTO, KrigingOptions

BINS = 15
_MIN_FOR_CHOICE = 30
_MIN_FOR_TWO_STRUCTURES = 100
# In log-likelihood, by which another model must beat the exponential one.
_MARGIN = 1.0
_ROUNDING = 1e-12
_FITS = {
    "reml": Message("restricted maximum likelihood"),
    "wls": Message("weighted least squares"),
}


def least_squares_residuals(observations: Observations) -> Floats:
    values, design = observations.values, observations.design
    return np.asarray(values - design @ np.linalg.lstsq(design, values)[0])


def map_extent_km(observations: Observations) -> float:
    return max(extent_km(observations.sites.positions_km), 0.1)


def fit_covariance(prices: Observations, options: KrigingOptions) -> tuple[CovarianceModel, list[Note]]:
    residuals, extent = least_squares_residuals(prices), map_extent_km(prices)
    rounding = _ROUNDING * (np.abs(prices.values).max() or 1)
    if residuals.std() < rounding and options.sill is None:
        message = Message("The prices do not vary beyond their trend, so the estimates have no error.")
        nothing = CovarianceModel.of_one(rounding**2, (0.0, Correlation("exponential", extent)))
        return nothing, [Note("no-variation", message)]
    if options.fit == "wls":
        criterion = _on_bins(prices, residuals, options)
    else:
        criterion = restricted_likelihood(_without_copies(prices))
    variance = float(residuals.var()) or options.sill or 1.0
    family = CovarianceFamily((), variance, extent, options.nugget, options.sill, options.range_km)
    fits = [fit_model(criterion, replace(family, starts=starts)) for starts in _starts(options, extent)]
    best = min(fits, key=lambda fit: fit.loss)
    if options.fit == "reml" and options.correlation == AUTO and not options.holds_parameters:
        best = _best_rival(criterion, family, best, len(prices), options.structures)
    notes = [_model_note(best.model, options.fit if best.parameters else None)]
    if len(prices) < _MIN_FOR_CHOICE and best.parameters:
        message = Message(
            "{count} prices say little about spatial correlation, so the standard errors are rough.",
            count=len(prices),
        )
        notes.append(Note("few-points", message, warning=True))
    return best.model, notes


def _starts(options: KrigingOptions, extent: float) -> list[tuple[Correlation, ...]]:
    function = "exponential" if options.correlation == AUTO else options.correlation

    def at(*shares: float) -> tuple[Correlation, ...]:
        return tuple(Correlation(function, extent * share, options.smoothness) for share in shares)

    if options.structures == 2:
        return [at(0.02, 0.5)]
    # The loss can have several dips, above all on bins and for the spherical function.
    return [at(0.1)] if options.fit == "reml" and options.correlation == AUTO else [at(0.2), at(0.04)]


def _best_rival(
    criterion: Criterion, family: CovarianceFamily, plain: CovarianceFit, count: int, structures: int | None
) -> CovarianceFit:
    """The exponential model, unless a smoother or a nested one is clearly better by Akaike's criterion."""
    if count < _MIN_FOR_CHOICE or structures == 2:
        return plain
    model, best = plain.model, plain
    range_km = model.structures[0].correlation.range_km
    share = float(np.clip(model.price_nugget / model.price_variance, 0.02, 0.8))
    rivals = [replace(family, starts=(Correlation("matern", 0.6 * range_km),), nugget_share=share**0.7)]
    if count >= _MIN_FOR_TWO_STRUCTURES and structures is None:
        nested = Correlation("exponential", range_km / 4), Correlation("exponential", 3 * range_km)
        rivals.append(replace(family, starts=nested, nugget_share=0.8 * share))
    bar = plain.loss + plain.parameters - _MARGIN
    for rival in rivals:
        fit = fit_model(
            criterion, replace(rival, variance=model.price_variance), bar - 1 - 2 * len(rival.starts)
        )
        if fit.loss + fit.parameters < bar:
            best, bar = fit, fit.loss + fit.parameters
    return best


def _without_copies(observations: Observations) -> Observations:
    """A row listed twice would claim that prices at one address never differ."""
    sites = observations.sites
    rows = np.column_stack([sites.positions_km, sites.variable, observations.values, observations.design])
    return observations[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def wls_edges_km(prices: Observations, options: KrigingOptions) -> Floats:
    return np.linspace(0, options.cutoff_km or map_extent_km(prices) / 3, BINS + 1)


def _on_bins(prices: Observations, residuals: Floats, options: KrigingOptions) -> Criterion:
    edges = wls_edges_km(prices, options)
    bins = empirical_variogram(prices.sites.positions_km, residuals, edges, robust=options.robust)
    if len(bins.pairs) < 3 or not bins.semivariance.any():
        raise InputError(
            Message(
                "Too few pairs of differing prices lie within {cutoff:,.1f} km for weighted least squares. "
                "Raise the cutoff, or fit by reml.",
                cutoff=float(edges[-1]),
            )
        )
    return weighted_squares(bins.distance_km, bins.semivariance, bins.pairs.astype(float))


def _model_note(model: CovarianceModel, fit: str | None) -> Note:
    terms = Message("nugget {nugget:.3g}", nugget=model.price_nugget)
    for structure in model.structures:
        terms = Message(
            "{before}; {function} with partial sill {sill:.3g} and range {range_km:,.4g} km",
            before=terms,
            function=structure.correlation.function,
            sill=float(structure.sill[0, 0]),
            range_km=structure.correlation.range_km,
        )
    how = Message("as given")
    if fit:
        how = Message("fitted by {fit}", fit=_FITS[fit])
    return Note(
        "variogram-model",
        Message("Variogram model, {how}: {terms}.", how=how, terms=terms),
    )


def fit_both(both: Observations, price: CovarianceModel, name: str) -> tuple[CovarianceModel, Note]:
    """The coregionalisation model of the price and a second variable, by REML."""
    second = both.values[both.sites.variable == 1]
    model = fit_coregionalisation(restricted_likelihood(_without_copies(both)), price, second.var()).model
    spatial = np.sum([structure.sill for structure in model.structures], axis=0)
    message = Message(
        "Cokriging with {count:,} values of {name}, whose spatial pattern has a correlation of "
        "{correlation:.2f} with that of the price. Nuggets and sills were fitted anew for both together.",
        count=len(second),
        name=name,
        correlation=float(spatial[0, 1] / np.sqrt(spatial[0, 0] * spatial[1, 1])),
    )
    return model, Note("cokriging", message)
