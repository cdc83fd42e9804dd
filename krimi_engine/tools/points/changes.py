"""Price change between two periods: four official formulas beside their kriged twins (Larraz et al.)."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural
from krimi_engine.core.notes import Note
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.kriged_mean import LocatedCells, MeanKriging, fit_correlation
from krimi_engine.survey.kriged_prices import PRICES, correlation_note, kriged_means, negative_weight_notes
from krimi_engine.tools.points.means import Aggregates, cells_of, with_regions
from krimi_engine.tools.points.model import Points, in_period, period_labels

FORMULAS = {
    "dutot": Message("Ratio of means (Dutot)"),
    "jevons": Message("Ratio of geometric means (Jevons)"),
    "bls-geometric": Message("Expenditure-weighted geometric mean (BLS)"),
    "laspeyres": Message("Expenditure-weighted mean (Laspeyres)"),
}
_MIN_PAIRS = 20
_CHANGES = Message("the price changes")


def periods_of(points: Points) -> list[str]:
    return sorted(set(period_labels(points.priced)) - {""})


def compare_periods(points: Points, regions: Regions | None, base: str, current: str) -> Aggregates:
    """A row for each region and formula: `official`, `kriged` and its `se`, as ratios (1 is no change).

    If most outlets are priced in both periods, only those count. Else each period's means use all its prices.
    """
    before, after = (with_regions(in_period(points, period), regions) for period in (base, current))
    shared = set(before["region"]) & set(after["region"])
    if not shared or base == current:
        raise InputError(
            Message(
                "No region has prices in both {base} and another period {current}. Choose two other periods.",
                base=base,
                current=current,
            )
        )
    keys = ["region", "outlet"] if "outlet" in points.table else ["region", "lon", "lat"]
    before, after = (table.assign(repeat=table.groupby(keys).cumcount()) for table in (before, after))
    matched = before.merge(after[[*keys, "repeat", "price"]], on=[*keys, "repeat"], suffixes=("", "_after"))
    if len(matched) > min(len(before), len(after)) / 2:
        found = _of_matched(matched)
        message = Message(
            "{current} is compared with {base} at the {count:,} outlets priced in both; other "
            "prices left out: {others:,}.",
            base=base,
            current=current,
            count=len(matched),
            others=len(before) + len(after) - 2 * len(matched),
        )
    else:
        found = _of_unmatched(*(table[table["region"].isin(shared)] for table in (before, after)))
        message = Message(
            "Few places are priced in both {base} and {current}. So each period's means use all its prices, "
            "whatever was sold, and the two formulas that need the same outlets twice are left out.",
            base=base,
            current=current,
        )
    table = found.table.sort_values("region", kind="stable", ignore_index=True)
    weights = found.weights.sort_values("row", ignore_index=True)
    return Aggregates(table, weights, (Note("periods-compared", message), *found.notes))


def in_percent(table: pd.DataFrame) -> pd.DataFrame:
    """A table of `compare_periods` with changes in per cent instead of ratios."""
    return table.assign(
        official=100 * table["official"] - 100, kriged=100 * table["kriged"] - 100, se=100 * table["se"]
    )


def _rows(keys: pd.Index, formula: str, *figures: Floats | Integers) -> pd.DataFrame:
    names = ("official", "kriged", "se", "prices", "negative_weights")
    return pd.DataFrame({"region": keys, "formula": formula, **dict(zip(names, figures, strict=True))})


def _of_matched(matched: pd.DataFrame) -> Aggregates:
    cells, keys = cells_of(matched)
    before, after = matched["price"].to_numpy(), matched["price_after"].to_numpy()
    relatives, logs = after / before, np.log(after / before)
    # One set of weights serves both periods, so that equal changes everywhere give just that change.
    levels = MeanKriging(cells, fit_correlation(cells, np.log(before * after)))
    changes = MeanKriging(cells, fit_correlation(cells, logs))
    shares, notes = _expenditure_shares(matched, cells)
    combined = changes.weights * shares
    combined /= cells.sums(combined)[cells.cell]

    def formula(name: str, official: Floats, kriged: Floats, weights: Floats, linear: Floats) -> pd.DataFrame:
        """`linear` is what each outlet adds to the relative error, to first order."""
        se = kriged * np.sqrt(changes.unit_variance_of(weights) * changes.point_variances(linear)[0])
        return _rows(keys, name, official, kriged, np.abs(se), cells.sizes, cells.counts(weights < 0))

    mean_before, mean_after = levels.means(before), levels.means(after)
    laspeyres = cells.sums(combined * relatives)
    gaps = after / mean_after[cells.cell] - before / mean_before[cells.cell]
    tables = [
        formula(
            "dutot", cells.sums(after) / cells.sums(before), mean_after / mean_before, levels.weights, gaps
        ),
        formula("jevons", np.exp(cells.means(logs)), np.exp(levels.means(logs)), levels.weights, logs),
        formula(
            "bls-geometric",
            np.exp(cells.sums(shares * logs)),
            np.exp(cells.sums(combined * logs)),
            combined,
            logs,
        ),
        formula(
            "laspeyres",
            cells.sums(shares * relatives),
            laspeyres,
            combined,
            relatives / laspeyres[cells.cell],
        ),
    ]
    rows = matched["row"].to_numpy()
    notes += [correlation_note(levels.model, PRICES), *negative_weight_notes(levels.weights, rows, PRICES)]
    notes += [correlation_note(changes.model, _CHANGES), *negative_weight_notes(combined, rows, _CHANGES)]
    weights = matched[["row", "region"]].assign(
        weight_in_ratios=levels.weights, expenditure_share=shares, weight_with_expenditure=combined
    )
    return Aggregates(pd.concat(tables), weights, tuple(notes))


def _expenditure_shares(matched: pd.DataFrame, cells: LocatedCells) -> tuple[Floats, list[Note]]:
    """In the base period. A gap counts as the region's mean, and a region without any has equal shares."""
    given = matched.get("expenditure", pd.Series(np.nan, index=matched.index))
    usual = given.groupby(cells.cell).transform("mean")
    expenditure = given.fillna(usual).where(usual > 0, 1.0).to_numpy()
    message = Plural(
        "{count:,} outlet has no expenditure in the base period, and gets an average share.",
        "{count:,} outlets have no expenditure in the base period, and get an average share.",
        count=int(given.isna().sum()),
    )
    notes = [Note("expenditure-missing", message)] if given.isna().any() else []
    return expenditure / cells.sums(expenditure)[cells.cell], notes


def _of_unmatched(before: pd.DataFrame, after: pd.DataFrame) -> Aggregates:
    both = pd.concat([before, after])
    regions, keys = cells_of(both)
    period = np.repeat([0, 1], [len(before), len(after)])
    cells = LocatedCells(regions.positions_km, 2 * regions.cell + period, np.zeros(2 * len(keys), dtype=int))
    prices = both["price"].to_numpy()
    kriging = MeanKriging(cells, fit_correlation(cells, np.log(prices)))
    # Expensive places that stay expensive err alike in both periods, and that part cancels in the ratio.
    apart = kriging.unit_variance.reshape(-1, 2).sum(axis=1)
    permanent = MeanKriging(regions, kriging.model).unit_variance_of(kriging.weights * (2 * period - 1))
    unit_variance = apart + _persistence(kriging, np.log(prices), period) * (permanent - apart)
    negative = regions.counts(kriging.weights < 0)
    notes = [correlation_note(kriging.model, PRICES)]
    notes += negative_weight_notes(kriging.weights, both["row"].to_numpy(), PRICES)
    tables = []
    for name, geometric in (("dutot", False), ("jevons", True)):
        plain = np.exp(cells.means(np.log(prices))) if geometric else cells.means(prices)
        means = kriged_means(kriging, prices, geometric)
        ratio = means.prices[1::2] / means.prices[::2]
        variance = unit_variance * means.variation[0]
        tables.append(
            _rows(
                keys,
                name,
                plain[1::2] / plain[::2],
                ratio,
                ratio * np.sqrt(variance),
                regions.sizes,
                negative,
            )
        )
        notes += means.notes
    return Aggregates(
        pd.concat(tables), both[["row", "region"]].assign(weight_in_ratios=kriging.weights), tuple(notes)
    )


def _persistence(kriging: MeanKriging, values: Floats, period: Integers) -> float:
    """The share of the spatial pattern that lasts, from each price and the nearest of the period before."""
    if kriging.model is None:
        return 0.0
    cells, model = kriging.cells, kriging.model
    earlier, later = np.flatnonzero(period == 0), np.flatnonzero(period == 1)
    distance_km, nearest = KDTree(cells.positions_km[earlier]).query(cells.positions_km[later])
    same_region = cells.cell[earlier[nearest]] == cells.cell[later] - 1
    gaps = (values[later] - values[earlier[nearest]])[same_region]
    shared = (1 - model.semivariance(distance_km[same_region])).sum()
    if len(gaps) < _MIN_PAIRS or not shared > 0:
        return 0.0
    alike = len(gaps) * (1 - gaps.var() / 2 / kriging.point_variances(values)[0])
    return float(np.clip(alike / shared, 0, 1))
