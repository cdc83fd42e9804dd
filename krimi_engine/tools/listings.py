"""What `krige` and `hedonic` share about located prices: safe attributes, reach, checks and names."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers, evenly_spaced
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.parser import parse_formula
from krimi_engine.formula.terms import Expression, Name
from krimi_engine.io.tables.periods import parse_date
from krimi_engine.spatial.geometry import extent_km

MIN_IN_CATEGORY = 5
RENT_HEADINGS = ("rent", "miete", "kaltmiete", "nettokaltmiete", "mietpreis", "kaufpreis", "saleprice")
_LABEL = re.compile(
    r"(.*[_ .-])?(id|uuid|key|name|nr|index|fold|split|url|address|adresse|street|stra(ss|ß)e|zip|plz|"
    r"post.?code|ags|city|ort|district|kreis)|unnamed.*|[xy]|(id|key)[_ .-].*",
    re.IGNORECASE,
)
_PRICE_WORD = re.compile(
    r"price|preis|prezz|precio|prix|miete|loyer|alquiler|affitto|kaution|deposit|[€$£]"
    r"|(?<![a-z])(rent|cost|cena|eur|usd|gbp|chf|p?ps[fm]|ppm2?)(?![a-z])",
    re.IGNORECASE,
)
_SIZE_WORD = re.compile(r"area|size|sq|m2|m²|fl(ä|ae)che|surface|superfic", re.IGNORECASE)
_LIKE_ITS_NEIGHBOUR = {"number": 0.95, "category": 0.8}
# In log prices. A relation this close is arithmetic with rounding, and no market.
_ARITHMETIC = 0.03
_MAX_ROWS, _MAX_PAIRED_COLUMNS = 5000, 40
_REASONS = {
    "label": Message("they name rather than describe"),
    "sparse": Message("they hardly vary or are mostly empty"),
    "place": Message("they describe the place, whose effect belongs to the surface"),
    "many": Message("there are too few points for them"),
    "price": Message("they are prices themselves, or computed from the price"),
    "date": Message("they hold dates"),
    "gaps": Message("their gaps would cost too many rows"),
}


def is_number(column: pd.Series) -> bool:
    return bool(column.dtype.kind in "biuf")


def skewness(values: Floats) -> float:
    centred = values - values.mean()
    return float((centred**3).mean() / (centred.std() ** 3 or 1))


def objections(attributes: pd.DataFrame, prices: Floats, positions_km: Floats | None) -> dict[str, str]:
    """The columns that must not become attributes unasked, each with a key of `_REASONS`.

    Columns are numbers with NaN for gaps, or text with "" for gaps.
    """
    neighbour = None if positions_km is None else nearest_elsewhere(positions_km)
    found = {
        name: reason for name, column in attributes.items() if (reason := _objection(name, column, prices))
    }
    rest = attributes.drop(columns=list(found))
    found |= dict.fromkeys(_computed_from_price(rest.select_dtypes("number"), prices, neighbour), "price")
    if neighbour is not None:
        found |= {
            name: "place" for name in rest if name not in found and goes_with_place(rest[name], neighbour)
        }
    return found


def left_out_notes(reasons: dict[str, str]) -> list[Note]:
    message = Message("These columns are not used as attributes, since {reason}: {names}.")
    return [
        Note(
            "attributes-left-out",
            message.filled(
                reason=_REASONS[reason],
                names=listing((name for name in reasons if reasons[name] == reason), 10),
            ),
        )
        for reason in dict.fromkeys(reasons.values())
    ]


def steady_expression(name: str, column: pd.Series, *, log_price: bool) -> Expression:
    """A skewed size as its logarithm, so that a few large values do not decide its slope."""
    if not is_number(column) or column.nunique() <= 20 or column.min() < 0:
        return Name(name)
    if skewness(column.dropna().to_numpy(dtype=float)) <= (0.5 if log_price else 3.0):
        return Name(name)
    shift = (
        ""
        if column.min() > 0
        else f" + {float(f'{column[column > 0].median() / 4:.1g}'):f}".rstrip("0").rstrip(".")
    )
    return parse_formula(f"log({Name(name)}{shift})").terms[0].factors[0]


def nearest_elsewhere(positions_km: Floats) -> Integers:
    """For each point, one at the nearest other address."""
    places, first, place = np.unique(positions_km, axis=0, return_index=True, return_inverse=True)
    return np.asarray(first[KDTree(places).query(places, k=[min(2, len(places))])[1][:, 0]][place.ravel()])


def goes_with_place(column: pd.Series, neighbour: Integers, *, as_category: bool = False) -> bool:
    """Whatever its name: a town or a postcode is the same next door, and a floor is not."""
    kind = "number" if is_number(column) and not as_category else "category"
    return _likeness(column, neighbour, kind) > _LIKE_ITS_NEIGHBOUR[kind]


def _likeness(column: pd.Series, neighbour: Integers, kind: str = "number") -> float:
    nearby = pd.Series(column.to_numpy()[neighbour], index=column.index)
    if column.nunique() < 2:
        return 0.0
    if kind == "number":
        return float(1 - ((column - nearby) ** 2).mean() / (2 * column.var()))
    return float(1 - (column != nearby).mean() / (1 - (column.value_counts(normalize=True) ** 2).sum()))


def _objection(name: str, column: pd.Series, prices: Floats) -> str | None:
    known = column.dropna() if is_number(column) else column[column != ""]
    counts, spaced = known.value_counts(), re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    if len(known) < max(3, len(column) / 2) or len(column) - counts.max() < 3:
        return "sparse"
    if _LABEL.fullmatch(spaced) and not name.casefold().startswith("brand"):
        return "label"
    if _holds_dates(counts.index[:100].to_series()):
        return "date"
    if not is_number(column):
        return "label" if counts[counts >= MIN_IN_CATEGORY].sum() < len(known) / 2 else None
    if _PRICE_WORD.search(spaced) and len(counts) > 2:
        return "price"
    if len(counts) < 0.98 * len(known) or len(known) <= 10 or (known % 1).any():
        return None
    serial = (np.diff(np.sort(known)) == 1).all() and known.min() <= 1
    unrelated = abs(column.rank().corr(pd.Series(prices, column.index).rank())) < 3 / np.sqrt(len(known))
    return "label" if serial or (unrelated and known.median() > 9999) else None


def _holds_dates(values: pd.Series) -> bool:
    """A year alone may be that of construction."""
    if is_number(values):
        days = pd.to_datetime(values.map("{:.0f}".format), format="%Y%m%d", errors="coerce")
        return bool(values.between(19000101, 21000101).all() and days.notna().all())
    return bool(
        np.mean(
            [len(text) > 5 and bool(parse_date(text, "dmy") or parse_date(text, "mdy")) for text in values]
        )
        > 0.8
    )


def _computed_from_price(numbers: pd.DataFrame, prices: Floats, neighbour: Integers | None) -> list[str]:
    """In another currency, with charges, or per unit of another column."""
    rows = evenly_spaced(len(prices), _MAX_ROWS)
    some = numbers.iloc[rows, :_MAX_PAIRED_COLUMNS]
    logs, price = np.log(some.where(some > 0)), pd.Series(np.log(prices[rows]), some.index)
    logs = logs.loc[:, logs.count() > max(len(logs) / 2, 8)]

    def scatter(values: pd.Series) -> float:
        return float((values - values.median()).abs().quantile(0.8))

    def is_the_price(name: str) -> bool:
        gap = (logs[name] - price).dropna()
        converted = scatter(gap) < min(_ARITHMETIC / 3, scatter(price) / 20)
        with_charges = (
            (gap >= 0).mean() > 0.98 and gap.median() < np.log(1.6) and logs[name].corr(price) > 0.9
        )
        return bool((converted or with_charges) and not _SIZE_WORD.search(name))

    def suspicion(name: str) -> tuple[bool, float]:
        """Size and price per size are each other's quotient. The second is the one that goes with
        the place."""
        likeness = numbers[name].nunique() if neighbour is None else _likeness(numbers[name], neighbour)
        return not _SIZE_WORD.search(name), likeness

    found = [name for name in logs if is_the_price(name)]
    for pair in combinations(logs.columns.drop(found), 2):
        first, second = (logs[name] for name in pair)
        left = min(
            scatter(price - first - second), scatter(price - first + second), scatter(price + first - second)
        )
        if (
            left < _ARITHMETIC
            and left < min(scatter(price - first), scatter(price - second), scatter(price)) / 4
        ):
            found.append(max(pair, key=suspicion))
    return found


_REACH_PER_EXTENT = 0.03


@dataclass(frozen=True, eq=False)
class Reach:
    positions_km: Floats

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.positions_km)

    @cached_property
    def extent_km(self) -> float:
        return extent_km(self.positions_km)

    @cached_property
    def km(self) -> float:
        places = np.unique(self.positions_km, axis=0)
        neighbours = KDTree(places).query(places[evenly_spaced(len(places), 2000)], k=2)[0][:, 1]
        spacing = float(np.quantile(neighbours, 0.95)) if len(places) > 1 else 0.0
        return max(2 * spacing, _REACH_PER_EXTENT * self.extent_km)

    def nearest(self, positions_km: Floats) -> tuple[Floats, Integers]:
        """The distance in kilometres to the nearest listing, and its position."""
        distances, positions = self._tree.query(positions_km)
        return distances, positions


_CLEARLY_WORSE = 1.05
_NEARLY_EVERYTHING = 0.995
_MIN_LISTINGS = 5
# A region's estimate is doubted from this ratio to its own prices, if chance cannot explain it.
_FAR_RATIO, _FAR_ERRORS = 1.25, 4.0


def fit_notes(error: float, plain_error: float, spread: float) -> list[Note]:
    """From root mean squares on unseen prices: of the model, of a plain mean, and around the overall mean."""
    if error > _CLEARLY_WORSE * plain_error > 0:
        message = Message(
            "The model predicts hidden prices worse than a plain mean does. Do not use its "
            "figures before you have checked the attributes and the extreme prices."
        )
        return [Note("loses-to-mean", message, warning=True)]
    if error**2 < (1 - _NEARLY_EVERYTHING) * spread**2:
        message = Message(
            "The model explains nearly everything, which real prices never allow. An attribute is probably "
            "computed from the price, and then hides the differences between regions. Leave it out."
        )
        return [Note("explains-everything", message, warning=True)]
    return []


def against_own_prices(
    table: pd.DataFrame, adjusted: Floats, region: Integers
) -> tuple[pd.Series, list[Note]]:
    """Each region's mean of the listings' prices brought to the reference's quality, and a warning if far."""
    own = pd.Series(adjusted).groupby(region).agg(["mean", "sem", "size"]).reindex(range(len(table)))
    estimate = table["estimate"].to_numpy()
    far = (own["size"] >= _MIN_LISTINGS) & ((own["mean"] - estimate).abs() > _FAR_ERRORS * own["sem"])
    far &= (estimate > _FAR_RATIO * own["mean"]) | (own["mean"] > _FAR_RATIO * estimate)
    cases = [
        Message(
            "{name} ({estimate:,.5g} against {own:,.5g})",
            name=table["name"].iloc[at],
            estimate=estimate[at],
            own=own["mean"][at],
        )
        for at in np.flatnonzero(far)
    ]
    message = Message(
        "These estimates lie far from the region's own prices at like quality: {cases}. Check "
        "the model's terms, and whether the listings stand for the region.",
        cases=listing(cases),
    )
    return own["mean"], [Note("far-from-own-prices", message, warning=True)] if cases else []


def outside_notes(names: pd.Series) -> list[Note]:
    message = Plural(
        "{count:,} region lies far from all listings. Its price leans on the general level, with "
        "a wide interval: {names}.",
        "{count:,} regions lie far from all listings. Their prices lean on the general level, "
        "with wide intervals: {names}.",
        count=len(names),
        names=listing(names),
    )
    return [Note("regions-outside", message, warning=True)] if len(names) else []


# Longitude and latitude of the towns in the example from Ohio, to about a kilometre.
_LANDMARKS = {
    "Toledo": (-83.54, 41.65),
    "Sylvania": (-83.71, 41.72),
    "Maumee": (-83.65, 41.56),
    "Oregon": (-83.49, 41.64),
    "Waterville": (-83.72, 41.50),
    "Whitehouse": (-83.80, 41.52),
    "Holland": (-83.71, 41.62),
    "Berkey": (-83.84, 41.72),
    "Point Place": (-83.48, 41.72),
    "Bono": (-83.27, 41.64),
}
_ARROWS = "→↗↑↖←↙↓↘"
_NEAR_KM = 20


def square_names(centres: Floats) -> tuple[str, ...]:
    """By the way from the nearest known town, or else by their coordinates. Both read alike in any
    language."""
    towns, names = np.array(list(_LANDMARKS.values())), []
    for lon, lat in centres:
        offsets = 111.2 * ((lon, lat) - towns) * (np.cos(np.radians(lat)), 1)
        nearest = int(np.hypot(*offsets.T).argmin())
        (east, north), km = offsets[nearest], np.hypot(*offsets[nearest])
        if km > _NEAR_KM:
            names.append(f"{lat:.3f}°, {lon:.3f}°")
        else:
            way = (
                f" {_ARROWS[round(np.arctan2(north, east) / np.pi * 4) % 8]} {km:.0f} km" if km >= 1.5 else ""
            )
            names.append(list(_LANDMARKS)[nearest] + way)
    return tuple(names)
