"""The checked survey: quotes on a map, their basket, and its groups."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, joined, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.file_reading import FileReading
from krimi_engine.io.files import Source, content_digest
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.io.tables.periods import in_time_order, recent_periods
from krimi_engine.io.text import commonest
from krimi_engine.survey.coicop import coicop_digits, move_weights


@dataclass(frozen=True, eq=False)
class ModelledProduct:
    """A product priced by a model in every region, such as rent from block kriging or a hedonic model.

    `draws` is (draw, region) in the order of `regions`, all positive. The product takes `share` of the
    basket; with `replaces_group` the surveyed products of its group leave the basket.
    """

    product: str
    group: str
    share: float
    regions: tuple[str, ...]
    draws: Floats
    replaces_group: bool = False
    simulated: bool = False
    # The regions that lie far from all of the model's data.
    outside: tuple[str, ...] = ()

    @property
    def code(self) -> str:
        """Its COICOP code in digits, from a group such as `4` or `04.1`; empty for a free label."""
        return coicop_digits(self.group)

    @cached_property
    def digest(self) -> str:
        facts = (self.product, self.group, self.share, self.replaces_group, self.regions, self.outside)
        return content_digest(repr(facts).encode(), np.ascontiguousarray(self.draws).tobytes())

    def group_in(self, groups: Collection[str]) -> str:
        """Its group among those of a survey, which are divisions."""
        return self.group if self.group in groups else self.code[:2] or self.group


@dataclass(frozen=True)
class SourceFacts:
    """What one price file, or several of the same products, has brought to a survey."""

    files: tuple[str, ...]
    products: tuple[str, ...]
    # Its latest period and its currency; empty if it does not say.
    period: str = ""
    currency: str = ""
    # The map's column of the larger regions that its prices are for; empty for the regions themselves.
    level: str = ""
    averages: bool = False
    # Whether its prices are the unit values of households' purchases.
    purchases: bool = False
    publisher: str = ""
    licence: str = ""


# The `origin` of a product without quotes whose price is not national.
OF_LARGER_REGIONS, ASSUMED = "larger", "assumed"
_OF_ONE_PERIOD = ("period", "thin-period", "suspicious-prices")


def _nothing_left_out() -> pd.DataFrame:
    return pd.DataFrame(columns=["file", "row", "code", "reason"])


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Price quotes on a map, with the basket that weights them.

    `quotes` has `region`, `product`, `price` (positive) and `row` (in the file, from 1), and where known
    `outlet_type`, `outlet`, `quote_weight`, `lon` and `lat`.
    It is sorted by content, so the order of a file's rows has no effect.

    `basket` is indexed by product, sorted, one row for each product that is quoted or `late`: `weight` (not
    negative, any scale), `name`, `name_de`, `group` (a COICOP division such as `04`, or a free label) and
    `code` (the full COICOP code in digits, or empty). Where they apply it also has `national`, `quantity`,
    `standing`,
    `exact` (its prices are figures for whole regions, not quotes from shops), and the columns of
    `coicop.move_weights`. `unquoted` has such rows for products without a quote in any region: national ones,
    and those with an `origin`. For the origin "larger", `larger_prices` has `product`, `region`, `parent` and
    the parent's `price`. An "assumed" one has its `elasticity` to rents: NaN if that is drawn.
    `unpriced` has the rows of groups that nobody priced, with their `share` of the basket. Their weight is
    spread over all others until `unpriced.assuming` has settled them.
    `group_names` gives groups their readable names.

    `quantities`, where the basket has them, has `region`, `product` and `quantity` or `expenditure`.
    `left_out` lists the input rows that were not used; its `reason` holds a `Message`.
    `period` labels the quotes, and `history` has those of earlier periods, as `history.earlier_quotes` gives
    them. These two, `currency` and `price_type` are empty where the file does not say.
    `true_prices` (region by product) exists only for built-in and simulated surveys.
    """

    regions: Regions
    quotes: pd.DataFrame
    basket: pd.DataFrame
    group_names: dict[str, Message] = field(default_factory=dict)
    quantities: pd.DataFrame | None = None
    modelled: tuple[ModelledProduct, ...] = ()
    simulated: bool = False
    true_prices: pd.DataFrame | None = None
    read_options: ReadOptions = AUTOMATIC
    left_out: pd.DataFrame = field(default_factory=_nothing_left_out)
    notes: tuple[Note, ...] = ()
    sources: tuple[Source, ...] = ()
    credits: tuple[Message, ...] = ()
    unquoted: pd.DataFrame | None = None
    period: str = ""
    history: pd.DataFrame | None = None
    currency: str = ""
    price_type: str = ""
    # Of a built-in survey: its area, and the name by which it is asked for.
    title: Message | None = None
    example: str = ""
    # How its price file was read.
    summary: tuple[Message, ...] = ()
    price_sources: tuple[SourceFacts, ...] = ()
    larger_prices: pd.DataFrame | None = None
    unpriced: pd.DataFrame | None = None
    # How each price file was read, for next month's.
    readings: tuple[FileReading, ...] = ()

    def __repr__(self) -> str:
        counts = [
            Plural("{count:,} quote", "{count:,} quotes", count=len(self.quotes)),
            Plural("{count:,} product", "{count:,} products", count=len(self.basket)),
            f"{self.quotes['region'].nunique():,} of {len(self.regions):,} regions",
            *(["simulated prices"] if self.simulated else []),
        ]
        return f"<Survey: {joined(counts)}>"

    @cached_property
    def groups(self) -> tuple[str, ...]:
        modelled = (product.group_in({*self.basket["group"]}) for product in self.modelled)
        return tuple(sorted({*self.whole_basket["group"], *modelled}))

    @cached_property
    def periods(self) -> tuple[str, ...]:
        """In time order, ending with the survey's own."""
        return (
            *(() if self.history is None else in_time_order(self.history["period"].unique())),
            self.period,
        )

    @cached_property
    def late(self) -> Mask:
        """The products of the basket that only earlier periods have quotes of."""
        if self.history is None:
            return np.zeros(len(self.basket), dtype=bool)
        return np.asarray(~self.basket.index.isin(self.quotes["product"].unique()))

    def until(self, period: str) -> "Survey":
        """The survey as it stood in one of its periods, without any later quote."""
        if period == self.period or self.history is None:
            return self
        quotes = self.history[self.history["period"] == period]
        history = self.history[self.history["period"].isin(self.periods[: self.periods.index(period)])]
        bases = quotes.groupby("product")["basis"].first()
        standing = self.quotes[self.quotes["product"].isin(self.basket.index[is_standing(self.basket)])]
        if len(standing):
            quotes = pd.concat([quotes, standing]).sort_values(["region", "product"], kind="stable")
        todays = history["product"].map(bases).fillna(commonest(bases))
        return replace(
            self,
            period=period,
            currency=self.currency if (bases == "").all() else "",
            true_prices=None,
            read_options=replace(self.read_options, period=period),
            notes=tuple(note for note in self.notes if note.code not in _OF_ONE_PERIOD),
        ).with_quotes(
            quotes.drop(columns=["period", "basis"]).reset_index(drop=True),
            history.assign(basis=(history["basis"] + "·").mask(history["basis"] == todays, "")),
        )

    def with_quotes(self, quotes: pd.DataFrame, history: pd.DataFrame | None) -> "Survey":
        """A product that these do not quote, now or recently, hands its weight to its relatives."""
        stays, notes = self.basket.index.isin(quotes["product"].unique()), self.notes
        if history is not None and not stays.all():
            recent = history["period"].isin(recent_periods(history["period"].unique(), self.period))
            stays |= self.basket.index.isin(history["product"][recent & (history["basis"] == "")].unique())
            gone = ~stays & self.basket.index.isin(history["product"].unique())
            notes += (gone_note(self.basket["name"][gone]),) if gone.any() else ()
            history = history[history["product"].isin(self.basket.index[stays])]
        return replace(
            self,
            quotes=quotes,
            basket=move_weights(products_where(self.basket, stays), self.basket[~stays]),
            history=history.reset_index(drop=True) if history is not None and len(history) else None,
            notes=notes,
        )

    @property
    def of_purchases(self) -> bool:
        return any(source.purchases for source in self.price_sources)

    @cached_property
    def whole_basket(self) -> pd.DataFrame:
        return self.basket if self.unquoted is None else pd.concat([self.basket, self.unquoted])

    @cached_property
    def digest(self) -> str:
        """Changes whenever the content does; the key for caches."""
        parts = [self.regions.digest.encode(), self.quotes, self.basket]
        parts.append(
            repr((self.simulated, self.period, [str(note) for note in self.notes], self.sources)).encode()
        )
        tables = (self.quantities, self.unquoted, self.history, self.larger_prices, self.unpriced)
        parts += [table for table in tables if table is not None]
        parts += [repr(self.price_sources).encode()] * bool(self.price_sources)
        return content_digest(*parts, *(product.digest.encode() for product in self.modelled))


def gone_note(names: Iterable[str]) -> Note:
    message = Message(
        "These products have had no quote for a year, or none in today's currency. They leave the index in "
        "all periods: {names}.",
        names=listing(sorted(names), 10),
    )
    return Note("products-gone", message, warning=True)


def group_members(basket: pd.DataFrame, group: str) -> Mask:
    """The products with this label, or else under this COICOP code (`4`, `04`, `04.1` or `0411`)."""
    members = np.asarray(basket["group"].array == group)
    if members.any() or not (digits := coicop_digits(group)):
        return members
    return np.asarray((basket["group"] == digits) | basket["code"].str.startswith(digits))


def of_origin(basket: pd.DataFrame, origin: str) -> Mask:
    return np.asarray(basket["origin"] == origin) if "origin" in basket else np.zeros(len(basket), dtype=bool)


def is_standing(basket: pd.DataFrame) -> Mask:
    """The products of a source beside the one with earlier periods. Their prices stand for all of those."""
    return (
        np.asarray(basket["standing"].eq(True)) if "standing" in basket else np.zeros(len(basket), dtype=bool)
    )


def is_exact(basket: pd.DataFrame) -> Mask:
    return np.asarray(basket["exact"].eq(True)) if "exact" in basket else np.zeros(len(basket), dtype=bool)


def group_numbers(basket: pd.DataFrame) -> Integers:
    """Each product's group, counted from 0 in the order of their names."""
    groups = basket["group"].to_numpy()
    numbers = {group: at for at, group in enumerate(sorted({*groups}))}
    return np.array([numbers[group] for group in groups], dtype=np.intp)


def check_groups(survey: Survey, groups: Iterable[str]) -> None:
    for group in groups:
        if group not in survey.groups and not group_members(survey.whole_basket, group).any():
            message = Message(
                "The survey has no group '{group}'. Its groups are {known}.",
                group=group,
                known=listing(survey.groups, most=15),
            )
            raise InputError(message)


def products_where(basket: pd.DataFrame, kept: Mask) -> pd.DataFrame:
    """The basket itself if all are kept, since a copy of its text columns is slow."""
    return basket if kept.all() else basket[kept]
