"""The methods that users pick by name, and the one place that chooses the model behind each."""

from dataclasses import dataclass, replace

import numpy as np

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError, check_choice
from krimi_engine.core.messages import Message, Plural, Setting, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.models.by_period import ByPeriod
from krimi_engine.imputation.models.cpd import CpdModel, link_notes
from krimi_engine.imputation.models.factor.model import FactorModel
from krimi_engine.imputation.models.interface import SPATIAL_OPTIONS, Model
from krimi_engine.imputation.models.panel.model import PanelModel, has_news, most_periods
from krimi_engine.imputation.models.per_product.model import PerProductModel
from krimi_engine.imputation.options import NEIGHBOURS, Options
from krimi_engine.imputation.prepared.prices import PreparedPrices
from krimi_engine.io.correlations import resolve_smoothness
from krimi_engine.io.regions import Regions


@dataclass(frozen=True)
class Method:
    """`model` takes one period. A method with a `panel_model` runs that if it has earlier periods."""

    title: Message
    description: Message
    model: Model
    panel_model: type[PanelModel] | None = None

    @property
    def uses(self) -> frozenset[str]:
        return self.model.uses | (self.panel_model.uses if self.panel_model else frozenset())

    @property
    def covers_the_map(self) -> bool:
        return not isinstance(self.model, CpdModel)

    @property
    def independent_products(self) -> bool:
        return not isinstance(self.model, FactorModel)

    @property
    def multiple(self) -> bool:
        return "m" in self.uses

    @property
    def spatial(self) -> bool:
        return "correlation" in self.uses

    @property
    def needs_map(self) -> bool:
        return self.spatial and self.independent_products


METHODS = {
    "krimi-joint": Method(
        Message("Joint KriMI"),
        Message(
            "Draws all prices together many times, knowing that an expensive region is expensive in most "
            "products."
        ),
        FactorModel(),
        PanelModel,
    ),
    "krimi": Method(
        Message("KriMI"),
        Message(
            "Draws each product's prices many times from regional characteristics and the prices nearby."
        ),
        PerProductModel(multiple=True, spatial=True),
    ),
    "kriging": Method(
        Message("Kriging"),
        Message("Predicts each price once from regional characteristics and the prices nearby."),
        PerProductModel(multiple=False, spatial=True),
    ),
    "mi": Method(
        Message("Multiple imputation"),
        Message("Draws each price many times from regional characteristics, without regard to location."),
        PerProductModel(multiple=True, spatial=False),
    ),
    "krimi-pspline": Method(
        Message("KriMI P-spline"),
        Message("Draws each product's prices many times from regional characteristics and a smooth surface."),
        PerProductModel(multiple=True, spatial=True, spline=True),
    ),
    "regression": Method(
        Message("Regression"),
        Message("Predicts each price once from regional characteristics, without regard to location."),
        PerProductModel(multiple=False, spatial=False),
    ),
    "cpd": Method(
        Message("CPD (official)"),
        Message(
            "The method of statistics offices: a gap gets the product's usual price at the region's "
            "level in that group. It says nothing about an unsurveyed region."
        ),
        CpdModel(),
    ),
}
# Without a map, no region lies within this range of another.
_NO_REACH_KM = 1.0
_SOME_MODELS_ONLY = frozenset().union(*(method.uses for method in METHODS.values()))


def method_named(name: str) -> Method:
    check_choice(Setting("method"), name, tuple(METHODS))
    return METHODS[name]


def without_unused(options: Options) -> Options:
    """With the defaults for all that does not matter to their method."""
    unused = _SOME_MODELS_ONLY - method_named(options.method).uses
    return replace(options, **{name: getattr(Options, name) for name in unused})


def resolved(asked: Options, regions: Regions | None = None) -> Options:
    """The options as their method applies them."""
    options = without_unused(asked)
    if regions is not None and not regions.has_map and method_named(options.method).spatial:
        if method_named(options.method).needs_map:
            raise InputError(
                Message(
                    "{method} works with distances, and this survey has no map. Choose {others}, or give "
                    "boundaries ({regions}).",
                    method=method_named(options.method).title,
                    others=listing(method.title for method in METHODS.values() if not method.needs_map),
                    regions=Setting("regions"),
                )
            )
        options = replace(options, correlation=Options.correlation, smoothness=None, range_km=_NO_REACH_KM)
    return replace(
        options,
        range_km=None if options.correlation == NEIGHBOURS else options.range_km,
        smoothness=resolve_smoothness(options.correlation, options.smoothness),
        m=options.m if method_named(options.method).multiple else 1,
    )


@dataclass(frozen=True)
class ModelChoice:
    """The model of a run, how many earlier periods it learns from, and the options that it ignores."""

    model: Model
    # As this model takes them.
    prices: PreparedPrices
    earlier_periods: int
    ignored: tuple[str, ...]
    notes: tuple[Note, ...]


def choose_model(prices: PreparedPrices, asked: Options) -> ModelChoice:
    """The model for the method that was `asked` for, on these prices. Its notes say why."""
    method = method_named(asked.method)
    if prices.series and not method.covers_the_map:
        raise InputError(
            Message(
                "{method} leaves regions empty, so it gives no series. Leave out {periods}, or "
                "choose another method.",
                method=method.title,
                periods=Setting("periods"),
            )
        )
    periods, notes = _periods_to_learn_from(prices) if method.panel_model else (1, [])
    model: Model
    if method.panel_model and periods > 1:
        model, prices = method.panel_model(periods), prices.without_carried()
    else:
        model = ByPeriod(method.model) if prices.span > 1 else method.model
        notes += [*_one_period_notes(prices, method), *link_notes(prices)]
    if method.panel_model:
        message: Message = Plural(
            "The model behind {method}: {model}, on {count} period.",
            "The model behind {method}: {model}, on {count} periods.",
            method=method.title,
            model=model.title,
            count=periods,
        )
        notes.insert(0, Note("model", message))
    if ignored := _ignored(asked, model, prices.survey.regions):
        message = Message(
            "These settings have no effect on {method} as it is set up: {names}.",
            method=method.title,
            names=listing(map(Setting, ignored), most=10),
        )
        notes.insert(0, Note("options-unused", message))
    return ModelChoice(model, prices, periods - 1, ignored, tuple(notes))


def _periods_to_learn_from(prices: PreparedPrices) -> tuple[int, list[Note]]:
    """With the survey's own, so that 1 stands for none."""
    options = prices.options
    if prices.panel is None or not options.history or prices.flat.all():
        return 1, []
    if options.scale != "log":
        message = Message(
            "Earlier periods are not used, because only log prices can be compared over time ({scale}).",
            scale=Setting("scale", "log"),
        )
        return 1, [Note("history-unused", message, warning=True)]
    if not has_news(prices):
        message = Message(
            "The earlier quotes are too few, or only repeat today's, so they say nothing new of the regions."
        )
        return 1, [Note("history-without-news", message)]
    if (most := max(most_periods(prices), prices.span)) < (count := len(prices.panel.periods)):
        message = Message(
            "With so many products and regions, only the last {count} periods are used.", count=most
        )
        return most, [Note("history-shortened", message)]
    return count, []


def _ignored(asked: Options, model: Model, regions: Regions) -> tuple[str, ...]:
    """Those that were set, but that the model does not read, or that another option has made idle."""
    idle = set(_SOME_MODELS_ONLY - model.uses) | (set() if regions.has_map else SPATIAL_OPTIONS)
    if asked.history == 0 and "history" in method_named(asked.method).uses:
        idle.discard("history")
    if asked.correlation == NEIGHBOURS:
        idle |= {"range_km", "knots"}
    if "sampler" in model.uses and asked.sampler == "exact":
        idle.add("iterations")
    if "kriging" in model.uses and asked.kriging != "universal":
        idle |= {"covariates", "trends", "backward_deletion"}
    return tuple(
        name for name, value in vars(asked).items() if name in idle and value != getattr(Options, name)
    )


def _one_period_notes(prices: PreparedPrices, method: Method) -> list[Note]:
    if prices.survey.history is None:
        return []
    message = Message(
        "{method} as it is set up imputes a period from that period's quotes alone, though the "
        "file has earlier ones.",
        method=method.title,
    )
    notes = [Note("one-period", message)]
    if len(prices.series) > 1:
        message = Message(
            "The periods are imputed independently, so the intervals of changes are too wide where "
            "prices are imputed."
        )
        notes.append(Note("periods-independent", message))
    return notes


@dataclass(frozen=True)
class IntervalFlaw:
    """Why intervals are too narrow: in a few words for a heading, and as a warning."""

    remark: Message
    note: Note


# At this design effect a 95 % interval still holds 91 %. Fewer regions with several products cannot show it.
_LARGEST_DESIGN_EFFECT, _REGIONS_TO_TELL = 1.3, 10
_SINGLE = IntervalFlaw(
    Message("Intervals far too narrow: one imputation"),
    Note(
        "single-imputation",
        Message(
            "These settings fill each gap once and treat the guess as a fact. Intervals are far too narrow "
            "and verdicts too sure."
        ),
        warning=True,
    ),
)
_INDEPENDENT = IntervalFlaw(
    Message("Intervals too narrow: each product alone"),
    Note(
        "independent-products",
        Message(
            "This method estimates each product alone and misses that an expensive place is expensive in "
            "most things. Intervals are too narrow and verdicts too sure. Joint KriMI does not have this "
            "fault."
        ),
        warning=True,
    ),
)


@dataclass(frozen=True)
class IntervalBasis:
    """What a survey asks of an index's interval. By default it has gaps, and its products go together."""

    has_gaps: bool = True
    products_move_together: bool = True

    @classmethod
    def of(cls, prices: Floats, imputed: Mask, weights: Floats) -> "IntervalBasis":
        """From (product, region) observed prices with NaN for the rest, and the products' weights.

        The design effect is the variance of the regions' weighted log deviations, over what it would be if
        the products were independent. Intervals that assume so are too narrow by about its root.
        """
        has_gaps, varying = bool(imputed[weights > 0].any()), (weights > 0) & np.isfinite(prices).any(axis=1)
        logs = np.log(prices[varying][:, np.isfinite(prices[varying]).any(axis=0)])
        terms = np.nan_to_num(logs - np.nanmean(logs, axis=1, keepdims=True)) * weights[varying, None]
        if (imputed.any(axis=1) & (weights > 0)).sum() < 2:
            return cls(has_gaps, False)
        can_tell = ((terms != 0).sum(axis=0) > 1).sum() >= _REGIONS_TO_TELL
        together = np.square(terms.sum(axis=0)).sum() > _LARGEST_DESIGN_EFFECT * np.square(terms).sum()
        return cls(has_gaps, bool(together or not can_tell))


def interval_flaw(options: Options, basis: IntervalBasis | None = None) -> IntervalFlaw | None:
    """Why the intervals of a run with these options are too narrow, if they are."""
    method, basis = method_named(options.method), basis or IntervalBasis()
    if not basis.has_gaps:
        return None
    if options.m == 1 or not method.multiple:
        return _SINGLE
    return _INDEPENDENT if method.independent_products and basis.products_move_together else None


def recommendation(method: str) -> Message:
    """The one sentence on which method to use."""
    return Message("Use **{method}** for this survey.", method=METHODS[method].title)
