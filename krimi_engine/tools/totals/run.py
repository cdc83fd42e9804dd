"""From the parents' figures to a finished breakdown, in the additive or the multiplicative form."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent, stage
from krimi_engine.tools.totals.breakdown import Disaggregation, contest, errors, merged_parents_contest
from krimi_engine.tools.totals.chow_lin import ChowLinFit, ChowLinModel, DistrictPrediction, fit, predict
from krimi_engine.tools.totals.districts import (
    Hierarchy,
    Indicators,
    available_weights,
    build_hierarchy,
    build_indicators,
    spatial_weights,
)
from krimi_engine.tools.totals.inputs import DisaggregationInput
from krimi_engine.tools.totals.options import ESTIMATORS, MAX_DRAWS, WEIGHTS, DisaggregationOptions
from krimi_engine.tools.totals.verdicts import verdicts

_ROUNDS = 4
_PILOT_DRAWS = 400
# A district's value may come this close to zero, in standard deviations, before draws risk being negative.
_SAFE_DISTANCE = 4.0


def in_chosen_form(
    hierarchy: Hierarchy, design: Floats, log_design: Floats, options: DisaggregationOptions
) -> tuple[Hierarchy, list[Note]]:
    """From the parents' figures alone, under the model without neighbours."""
    positive = bool((hierarchy.figures > 0).all())
    if options.form == "multiplicative" and not positive:
        raise InputError(
            Message(
                "The multiplicative form needs positive figures for all parents. Take the "
                "additive one ({form}).",
                form=Setting("form", "additive"),
            )
        )
    if options.form == "additive" or not positive:
        return hierarchy, []
    logs = multiplicative(hierarchy, log_design)
    if options.form == "multiplicative":
        return logs, []
    plain, rng = _pilot(hierarchy, design), np.random.default_rng(0)
    draws = predict(plain, options.gain, _PILOT_DRAWS, rng).draws
    if (draws.mean(axis=0) < _SAFE_DISTANCE * draws.std(axis=0)).any():
        reason = Message("the additive one could give negative figures")
    elif _pilot(logs, log_design).score > plain.score + 1e-6:
        reason = Message("the parents' figures fit it better")
    else:
        return hierarchy, [
            Note("form-chosen", Message("The model is additive: the parents' figures fit that form better."))
        ]
    return logs, [Note("form-chosen", Message("The model is multiplicative: {reason}.", reason=reason))]


def multiplicative(hierarchy: Hierarchy, design: Floats) -> Hierarchy:
    """A parent's figure gives the log of a mean, and the model needs the mean of logs. The gap is
    iterated."""
    logs = replace(hierarchy, log_gaps=np.zeros(len(hierarchy.figures)))
    for _ in range(_ROUNDS):
        values = predict(_pilot(logs, design), True, 0, np.random.default_rng(0)).with_gain / logs.unit
        values -= (logs.aggregation @ values)[logs.positions]
        logs = replace(logs, log_gaps=np.log(logs.aggregation @ np.exp(np.clip(values, -50, 50))))
    return logs


def _pilot(hierarchy: Hierarchy, design: Floats) -> ChowLinFit:
    no_neighbours = sparse.csr_array((len(design), len(design)))
    return fit(ChowLinModel(no_neighbours, design, hierarchy.aggregation, hierarchy.targets), True, 0.0)


_TAILS = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class _Variant:
    """The model under one estimator and one kind of weights."""

    fit: ChowLinFit
    prediction: DistrictPrediction

    def figures(self, hierarchy: Hierarchy, gain: bool) -> Floats:
        return hierarchy.as_figures(self.prediction.with_gain if gain else self.prediction.without_gain, gain)


def disaggregate(
    given: DisaggregationInput, options: DisaggregationOptions, progress: Progress = silent
) -> Disaggregation:
    """Fit the model under every kind of weights and, given a truth, under the other estimator too."""
    regions, truth, gain = given.regions, given.truth, options.gain
    hierarchy = build_hierarchy(regions, given.figures, options)
    indicators = build_indicators(regions, options, hierarchy.aggregation, hierarchy.sizes)
    _check_parents(options.estimator, hierarchy, indicators)
    logged = indicators
    if options.size is None and not options.mean:
        logged = build_indicators(
            regions, options, hierarchy.aggregation, hierarchy.sizes, counts_as_logs=True
        )
    hierarchy, form_notes = in_chosen_form(hierarchy, indicators.design, logged.design, options)
    indicators = indicators if hierarchy.log_gaps is None else logged
    fits, weight_notes = _fit_all_weights(given, options, hierarchy, indicators, stage(progress, 0, 0.6))
    chosen, choice_notes = _choose_weights(options, fits)

    rng = np.random.default_rng(options.seed)
    main = _Variant(fits[chosen], predict(fits[chosen], gain, MAX_DRAWS, rng, stage(progress, 0.6, 0.8)))
    by_weights = {chosen: main} | {
        kind: _Variant(fitted, predict(fitted, gain, 0, rng))
        for kind, fitted in fits.items()
        if kind != chosen
    }
    by_estimator = {options.estimator: main}
    other = next(name for name in ESTIMATORS if name != options.estimator)
    if truth is not None and len(hierarchy.figures) >= _least_parents(other, indicators):
        fitted = fit(main.fit.model, other == "bayes", _given_rho(options, chosen), stage(progress, 0.8, 1))
        by_estimator[other] = _Variant(fitted, predict(fitted, gain, 0, rng))

    estimate = main.figures(hierarchy, gain)
    draws = hierarchy.as_figures(main.prediction.draws, gain)
    lower, upper = np.quantile(draws, _TAILS, axis=0)
    estimates = pd.DataFrame({"region": regions.keys, "estimate": estimate, "lower": lower, "upper": upper})
    breakdown = Disaggregation(
        regions=regions,
        sources=given.sources,
        options=replace(
            options, weights=chosen, form="additive" if hierarchy.log_gaps is None else "multiplicative"
        ),
        hierarchy=hierarchy,
        estimates=estimates,
        draws=draws[: options.draws].copy(),
        parameters=_parameters(main, replace(indicators, spreads=indicators.spreads * hierarchy.unit)),
        sensitivity=_sensitivity(by_weights, hierarchy, gain, estimates, truth),
        merged_parents=merged_parents_contest(main.fit, hierarchy, regions.positions_km, gain),
        truth=truth,
        against_truth=None if truth is None else contest(estimate, hierarchy.split, truth),
        accuracy=None if truth is None else _accuracy(by_estimator, hierarchy, truth),
    )
    notes = [
        *regions.notes,
        *given.notes,
        *indicators.notes,
        *form_notes,
        *choice_notes,
        *weight_notes[chosen],
    ]
    progress(1)
    return replace(breakdown, notes=(*notes, *verdicts(breakdown)))


def _given_rho(options: DisaggregationOptions, kind: str) -> float | None:
    return 0.0 if kind == "none" else options.rho


def _fit_all_weights(
    given: DisaggregationInput,
    options: DisaggregationOptions,
    hierarchy: Hierarchy,
    indicators: Indicators,
    progress: Progress,
) -> tuple[dict[str, ChowLinFit], dict[str, list[Note]]]:
    # Weights that were asked for come first, so that impossible ones fail at once.
    kinds = dict.fromkeys(filter(None, [options.weights, *available_weights(given.regions, given.links)]))
    fits, notes = {}, {}
    for done, kind in enumerate(kinds):
        weights, notes[kind] = spatial_weights(given.regions, kind, given.links)
        model = ChowLinModel(weights, indicators.design, hierarchy.aggregation, hierarchy.targets)
        share = stage(progress, done / len(kinds), (done + 1) / len(kinds))
        fits[kind] = fit(model, options.estimator == "bayes", _given_rho(options, kind), share)
    return fits, notes


def _choose_weights(options: DisaggregationOptions, fits: dict[str, ChowLinFit]) -> tuple[str, list[Note]]:
    if options.weights is not None or "matrix" in fits:
        return options.weights or "matrix", []
    # Rounding keeps a tie, as at ρ = 0, from being settled by the last digit.
    chosen = max((kind for kind in fits if kind != "none"), key=lambda kind: round(fits[kind].score, 6))
    if "inverse-distance" in fits:
        reason = Message("the parents' figures fit them best")
    else:
        reason = Message("the map is too large for others")
    message = Message(
        "Neighbours are weighted by '{weights}': {reason}.", weights=WEIGHTS[chosen], reason=reason
    )
    return chosen, [Note("weights-chosen", message)]


def _least_parents(estimator: str, indicators: Indicators) -> int:
    """Two degrees of freedom are the fewest that give the draws a mean. The prior pays for the slopes."""
    return 3 if estimator == "bayes" else 3 + len(indicators.names)


def _check_parents(estimator: str, hierarchy: Hierarchy, indicators: Indicators) -> None:
    if len(hierarchy.figures) < _least_parents(estimator, indicators):
        raise InputError(
            Message(
                "The model learns from differences between parent regions. It needs at least {least}, and "
                "there are {count}. Add parent regions; the Bayesian estimator needs only 3.",
                least=_least_parents(estimator, indicators),
                count=len(hierarchy.figures),
            )
        )


def _parameters(variant: _Variant, indicators: Indicators) -> pd.DataFrame:
    slopes = variant.prediction.coefficients[1:] / indicators.spreads
    bounds = np.quantile(variant.prediction.coefficient_draws, _TAILS, axis=0)[:, 1:] / indicators.spreads
    rows = [("rho", variant.fit.rho, *variant.fit.rho_interval)]
    rows += zip(indicators.names, slopes, *bounds, strict=True)
    return pd.DataFrame(rows, columns=["term", "estimate", "lower", "upper"])


def _sensitivity(
    variants: dict[str, _Variant],
    hierarchy: Hierarchy,
    gain: bool,
    estimates: pd.DataFrame,
    truth: Floats | None,
) -> pd.DataFrame:
    chosen, lower, upper = estimates[["estimate", "lower", "upper"]].to_numpy().T
    rounding = 1e-9 * np.abs(chosen)
    rows = []
    for kind, variant in variants.items():
        figures = variant.figures(hierarchy, gain)
        change = 100 * np.abs(np.divide(figures, chosen, out=np.ones(len(chosen)), where=chosen != 0) - 1)
        row = {
            "weights": kind,
            "rho": variant.fit.rho,
            "rho_lower": variant.fit.rho_interval[0],
            "rho_upper": variant.fit.rho_interval[1],
            "log_likelihood": variant.fit.score,
            "mean_change_percent": change.mean(),
            "largest_change_percent": change.max(),
            "outside_interval": int(((figures < lower - rounding) | (figures > upper + rounding)).sum()),
        }
        rows.append(row if truth is None else row | asdict(errors(figures, truth)))
    return pd.DataFrame(rows)


def _accuracy(variants: dict[str, _Variant], hierarchy: Hierarchy, truth: Floats) -> pd.DataFrame:
    rows = [
        {"method": name, "gain": gain, **asdict(errors(variant.figures(hierarchy, gain), truth))}
        for name, variant in variants.items()
        for gain in (True, False)
    ]
    return pd.DataFrame([*rows, {"method": "split", "gain": None, **asdict(errors(hierarchy.split, truth))}])
