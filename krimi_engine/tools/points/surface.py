"""A fitted price surface: trend, covariance model and solver, and the reference dwelling that it prices."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtri, stdtr

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import Name, Term, column_names
from krimi_engine.spatial.covariance import CovarianceModel, Observations, Sites
from krimi_engine.tools.listings import Reach, is_number, skewness
from krimi_engine.tools.points.covariance_choice import fit_both, fit_covariance
from krimi_engine.tools.points.design import (
    TrendDesign,
    automatic_terms,
    build_design,
    given_terms,
    held_to_range,
    term_columns,
    with_bends,
)
from krimi_engine.tools.points.kriging import GlobalKriging, LocalKriging, Prediction
from krimi_engine.tools.points.model import PERIOD, Points, at_latest_period
from krimi_engine.tools.points.options import AUTO, KrigingOptions


def reference_attributes(
    design: TrendDesign, attributes: pd.DataFrame, given: tuple[tuple[str, str], ...], latest: str | None
) -> tuple[Floats, list[Note]]:
    """The design rows of all points, with the given attributes and the period set to one value."""
    fixed: dict[str, object] = {PERIOD: latest} if latest else {}
    fixed |= reference_values(design, attributes, given)
    changed = attributes.copy()
    for name, value in fixed.items():
        changed[name] = value
    for column in design.columns:
        if set(column_names(column.term)) <= set(fixed) and np.isnan(column(changed.head(1))).any():
            name = column_names(column.term)[0]
            wanted = Message("a value for which {term} exists", term=column.label)
            raise _impossible(name, str(fixed[name]), wanted)
    described = [name for name in design.names if name != PERIOD]
    notes = [_reference_note(described, given)] if described else []
    return design.of_attributes(changed), notes + _extrapolation_notes(fixed, attributes)


def reference_values(
    design: TrendDesign, attributes: pd.DataFrame, given: tuple[tuple[str, str], ...]
) -> dict[str, object]:
    return {name: _value(name, text, design, attributes) for name, text in given}


def _value(name: str, text: str, design: TrendDesign, attributes: pd.DataFrame) -> object:
    if name not in design.names:
        raise InputError(
            Message(
                "The reference names '{name}', which is no attribute of the model. Its attributes: {known}.",
                name=name,
                known=listing(design.names, 20) if design.names else Message("none"),
            )
        )
    if is_number(attributes[name]):
        number = pd.to_numeric(text, errors="coerce")
        if not np.isfinite(number):
            raise _impossible(name, text, Message("a number such as 72.5"))
        return float(number)
    levels = {level.casefold(): level for level in attributes[name].value_counts().index if level}
    if text.casefold() not in levels:
        raise _impossible(name, text, Message("one of {known}", known=listing(levels.values(), 12)))
    return levels[text.casefold()]


def _impossible(name: str, text: str, wanted: Message) -> InputError:
    return InputError(
        Message("The reference sets {name} to '{text}'. Give {wanted}.", name=name, text=text, wanted=wanted)
    )


def _reference_note(names: list[str], given: tuple[tuple[str, str], ...]) -> Note:
    reference = Message("the same mix as in all points together")
    if given:
        reference = Message(
            "{given}, and otherwise the mix of all points",
            given=listing((f"{name} = {text}" for name, text in given), 20),
        )
    message = Message(
        "The regression takes out the effect of {names}. So regions compare like with like: each is priced "
        "for {reference}.",
        names=listing(names, 20),
        reference=reference,
    )
    return Note("reference", message)


def _extrapolation_notes(fixed: dict[str, object], attributes: pd.DataFrame) -> list[Note]:
    outside = [
        name
        for name, value in fixed.items()
        if isinstance(value, float) and not attributes[name].min() <= value <= attributes[name].max()
    ]
    if not outside:
        return []
    message = Message(
        "The reference lies outside the observed range of {names}, so its price is an extrapolation.",
        names=listing(outside),
    )
    return [Note("reference-outside", message, warning=True)]


MAX_EXACT = 2500
NEIGHBOURS = 40
MIN_POINTS = 2
_MIN_SECOND_VALUES = 10
Z95 = float(ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Surface:
    """`points` are the priced ones, and come first in `observations`. `options` has the scale resolved.

    `reference` holds design rows of attributes; regional figures are for their mix.
    """

    points: Points
    options: KrigingOptions
    design: TrendDesign
    observations: Observations
    model: CovarianceModel
    reference: Floats
    latest_period: str | None
    notes: tuple[Note, ...]

    @property
    def log(self) -> bool:
        return self.options.scale == "log"

    @property
    def allows_for_attributes(self) -> bool:
        return any(name != PERIOD for name in self.design.names)

    @cached_property
    def solver(self) -> GlobalKriging | LocalKriging:
        if self.options.neighbours is None:
            return GlobalKriging(self.observations, self.model)
        return LocalKriging(self.observations, self.model, self.options.neighbours)

    @cached_property
    def local_solver(self) -> LocalKriging:
        """For many targets at once."""
        if isinstance(self.solver, LocalKriging):
            return self.solver
        return LocalKriging(self.observations, self.model, NEIGHBOURS, self.solver.trend)

    def matrix(self, of_attributes: Floats, positions_km: Floats) -> Floats:
        """The design of prices to predict; it is zero in the column of a second variable."""
        own = self.design.matrix(of_attributes, positions_km)
        return np.pad(own, ((0, 0), (0, self.observations.design.shape[1] - own.shape[1])))

    def reference_matrix(self, positions_km: Floats) -> Floats:
        return self.matrix(self.reference.mean(axis=0), positions_km)

    @cached_property
    def mix_effect(self) -> float:
        """On the log scale, how far the mean price of the reference mix lies above that of its mean row."""
        if not self.log:
            return 0.0
        effects = self.reference @ self.solver.trend.coefficients[1 : 1 + self.reference.shape[1]]
        return float(np.log(np.exp(effects - effects.mean()).mean()))

    @cached_property
    def adjusted_prices(self) -> Floats:
        """Each price as it would be with the attributes of the reference."""
        slopes = self.solver.trend.coefficients[1 : 1 + self.reference.shape[1]]
        effects = (self.reference.mean(axis=0) - self.design.of_attributes(self.points.attributes)) @ slopes
        prices = self.points.prices
        return np.asarray(prices * np.exp(effects + self.mix_effect) if self.log else prices + effects)

    @cached_property
    def reach(self) -> Reach:
        return Reach(self.points.positions_km)

    def as_prices(self, prediction: Prediction) -> pd.DataFrame:
        """`estimate`, `se` and the 95 % interval; from logarithms, the log-normal mean and deviation."""
        centre, variance = prediction.estimate, prediction.variance
        lower, upper = (centre + sign * Z95 * np.sqrt(variance) for sign in (-1, 1))
        if not self.log:
            return pd.DataFrame({"estimate": centre, "se": np.sqrt(variance), "lower": lower, "upper": upper})
        mean = np.exp(centre + variance / 2)
        se = mean * np.sqrt(np.expm1(variance))
        return pd.DataFrame({"estimate": mean, "se": se, "lower": np.exp(lower), "upper": np.exp(upper)})

    def model_record(self) -> dict[str, object]:
        """The trend's terms and the price's covariance model, for the record of a run."""
        structures = [
            {"partial_sill": float(structure.sill[0, 0]), **asdict(structure.correlation)}
            for structure in self.model.structures
        ]
        terms = [str(term) for term in self.design.terms]
        return {"terms": terms, "nugget": self.model.price_nugget, "structures": structures}

    def coefficients(self) -> pd.DataFrame:
        """Generalised least squares, in the units of the file. `term` holds a `Message`."""
        change, trend = self.design.to_natural_units, self.solver.trend
        count = len(change)
        estimate = change @ trend.coefficients[:count]
        se = np.sqrt(np.diagonal(change @ trend.covariance[:count, :count] @ change.T))
        p = 2 * stdtr(len(self.points) - count, -np.abs(estimate / se))
        return pd.DataFrame({"term": self.design.labels, "estimate": estimate, "se": se, "p": p})


def fit_surface(points: Points, options: KrigingOptions, unavailable: tuple[str, ...] = ()) -> Surface:
    """`unavailable` names attributes that an automatic choice must do without."""
    points, latest = at_latest_period(points)
    priced = points.priced
    check_enough(priced)
    options, notes = _with_scale(options, priced.prices)
    terms, said = _terms(priced, options, unavailable, latest)
    values = np.log(priced.prices) if options.scale == "log" else priced.prices
    columns = tuple(column for term in terms for column in term_columns(term, priced.attributes))
    if options.attributes is None:
        columns, held = held_to_range(columns, priced)
        columns, bent = with_bends(columns, priced, values) if options.bend else (columns, [])
        said += [*held, *bent]
    design, remarks = build_design(columns, priced.attributes, priced.positions_km, options.drift)
    reference, about = reference_attributes(design, priced.attributes, options.reference, latest)
    observations = Observations(
        Sites(
            priced.positions_km, np.zeros(len(priced), dtype=int), np.flatnonzero(~np.isnan(points.prices))
        ),
        values,
        design.matrix(design.of_attributes(priced.attributes), priced.positions_km),
    )
    model, fitted = fit_covariance(observations, options)
    notes += [*said, *remarks, *about, *fitted]
    if options.second:
        observations = _with_second(observations, points, options.second, options.scale == "log")
        model, note = fit_both(observations, model, options.second)
        notes.append(note)
    if options.neighbours is None and len(observations) > MAX_EXACT:
        options = replace(options, neighbours=NEIGHBOURS)
    if options.neighbours:
        message = Message(
            "Each place is kriged from its {count} nearest points, around one trend for all points.",
            count=options.neighbours,
        )
        notes.append(Note("local-neighbourhoods", message))
    return Surface(priced, options, design, observations, model, reference, latest, (*points.notes, *notes))


def check_enough(priced: Points) -> None:
    if len(priced) < MIN_POINTS:
        raise InputError(
            Plural(
                "{file} has {count} usable price with coordinates. Kriging needs at least two.",
                "{file} has {count} usable prices with coordinates. Kriging needs at least two.",
                file=priced.name,
                count=len(priced),
            )
        )


def _is_lopsided(values: Floats) -> bool:
    """Whether positive values spread widely, and their logarithms are clearly more symmetric."""
    if values.min() <= 0:
        return False
    low, high = np.quantile(values, [0.05, 0.95])
    return bool(high > 1.5 * low and skewness(values) > max(0.5, abs(skewness(np.log(values)))))


def _with_scale(options: KrigingOptions, prices: Floats) -> tuple[KrigingOptions, list[Note]]:
    if options.scale != AUTO:
        return options, []
    if options.nugget is not None or options.sill is not None or not _is_lopsided(prices):
        message = Message("The prices are kriged as they are, without logarithms.")
        return replace(options, scale="level"), [Note("scale", message)]
    message = Message(
        "The prices are skewed, so their logarithms are kriged. Estimates are turned back into mean prices."
    )
    return replace(options, scale="log"), [Note("scale", message)]


def _terms(
    priced: Points, options: KrigingOptions, unavailable: tuple[str, ...], latest: str | None
) -> tuple[tuple[Term, ...], list[Note]]:
    if options.attributes is not None:
        terms, notes = given_terms(options.attributes, priced.attributes), list[Note]()
    else:
        candidates = [
            name for name in priced.attributes if name not in (*unavailable, options.second, PERIOD)
        ]
        terms, notes = automatic_terms(priced, candidates, options.scale == "log")
    if latest and PERIOD not in column_names(*terms):
        terms = (*terms, Term((Name(PERIOD),)))
    return terms, notes


def _with_second(prices: Observations, points: Points, name: str, log: bool) -> Observations:
    numeric = [column for column in points.attributes if is_number(points.attributes[column])]
    values = points.attributes[name].to_numpy(dtype=float) if name in numeric else np.empty(0)
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < _MIN_SECOND_VALUES or np.ptp(values[known]) == 0:
        raise InputError(
            Message(
                "Cokriging needs a column of at least {least} numbers that vary, and '{name}' in {file} is "
                "none. Numeric columns: {known}.",
                least=_MIN_SECOND_VALUES,
                name=name,
                file=points.name,
                known=listing(numeric, 12) if numeric else Message("none"),
            )
        )
    second = values[known]
    second = np.log(second) if log and _is_lopsided(second) else second
    # Cokriging does not depend on the second variable's units, but the solver's precision does.
    second = (second - second.mean()) / second.std() * (prices.values.std() or 1)
    return Observations(
        prices.sites.followed_by(Sites(points.positions_km[known], np.ones(len(known), dtype=int), known)),
        np.concatenate([prices.values, second]),
        block_diag(prices.design, np.ones((len(known), 1))),
    )
