"""What a result says, in words for readers who are not statisticians."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message, joined, verbatim
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import Options
from krimi_engine.indices.comparison import standings
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.series import IndexSeries
from krimi_engine.indices.shares import shares_in_words
from krimi_engine.io.tables.periods import period_name
from krimi_engine.reporting.wording import CORRELATIONS
from krimi_engine.survey.cells import extent_of

# In index points: less than the last printed digit.
NO_DIFFERENCE = 0.05


def _level(row: pd.Series) -> Message:
    if np.isnan(row["lower"]):
        return Message("{name} ({index:.1f})", name=row["name"], index=row["index"])
    return Message(
        "{name} ({index:.1f}; 95 % interval {lower:.1f} to {upper:.1f})",
        **row[["name", "index", "lower", "upper"]],
    )


NO_RANK = Message("The data say next to nothing about this region, so it has no rank.")


def extremes(result: IndexResult) -> Message:
    table = result.index[result.has_index & ~result.too_uncertain]
    if len(table) < 2 and result.too_uncertain.any():
        return Message("The data say too little to tell which regions are expensive.")
    highest, lowest = table.loc[table["index"].idxmax()], table.loc[table["index"].idxmin()]
    if highest["index"] - lowest["index"] < NO_DIFFERENCE:
        return Message("The price level is the same everywhere.")
    return Message(
        "The index is highest in {highest} and lowest in {lowest}. What costs 100 in the cheapest region "
        "costs about {cost:.0f} in the most expensive.",
        highest=_level(highest),
        lowest=_level(lowest),
        cost=100 * highest["index"] / lowest["index"],
    )


def certainty(result: IndexResult) -> Message:
    if result.index["lower"].isna().all():
        return Message("No interval can be estimated, so it is unknown which of the differences are real.")
    verdicts = standings(result)["verdict"][result.has_index]
    if not result.imputation.sampling_estimated:
        return Message(
            "The sampling error is unknown, so no difference is certain. Regions probably above 100: "
            "{above:,}. Probably below: {below:,}.",
            above=int((verdicts == "likely-higher").sum()),
            below=int((verdicts == "likely-cheaper").sum()),
        )
    above, below = int((verdicts == "higher").sum()), int((verdicts == "cheaper").sum())
    return Message(
        "Regions clearly above 100: {above:,}. Clearly below: {below:,}. With an interval that includes "
        "100: {rest:,}.",
        above=above,
        below=below,
        rest=len(verdicts) - above - below,
    )


def basis(result: IndexResult) -> Message:
    table = result.index
    found = Message(
        "The index rests on {quotes:,} price quotes for {products:,} products. Surveyed: "
        "{extent}. On average {imputed:.0f} % of a region's basket is estimated, not surveyed.",
        quotes=int(table["quotes"].sum()),
        products=int((result.weights > 0).sum()),
        extent=extent_of(result.survey).counted,
        imputed=100 * table["imputed_share"].mean(),
    )
    shares = result.basket_shares
    if shares["assumed"]:
        found = joined([found, shares_in_words(result.basket_shares)], " ")
    if (unpriced := shares["national"] + shares["missing"]) < 0.005:
        return found
    further = Message(
        "{percent:.0f} % of the basket has no regional prices at all: {national:.0f} % counts as the same "
        "everywhere, and {missing:.0f} % follows related products.",
        percent=100 * unpriced,
        national=100 * shares["national"],
        missing=100 * shares["missing"],
    )
    return joined([found, further], " ")


def interval_caveat(result: IndexResult) -> Message | None:
    """Why the intervals cannot be taken at their word, where other settings would mend it."""
    if flaw := result.interval_flaw:
        return flaw.note.message
    if 1 < (m := result.imputation.m) < Options.m // 2 and result.interval_basis.has_gaps:
        return Message("With only {m} imputations the intervals are themselves very rough.", m=m)
    return None


def sampling_caveat(result: IndexResult) -> Message | None:
    if result.imputation.sampling_estimated:
        return None
    return Message(
        "This survey has one price per product and region, so it does not show how much shops differ. No "
        "difference is called certain."
    )


def margins(result: IndexResult) -> list[Message]:
    """How wide the intervals typically are, with and without a survey of most of the basket."""
    table = result.index
    reach, mostly = (table["upper"] - table["lower"]) / 2, ~result.mostly_estimated
    places = (
        (mostly, Message("most of the basket was surveyed")),
        (~mostly, Message("most of the basket is estimated")),
    )
    return [
        Message(
            "Where {place}, the margin is typically ±\u00a0{points:.1f} points.",
            place=place,
            points=reach[which].median(),
        )
        for which, place in places
        if reach[which].notna().any()
    ]


def largest_changes(series: IndexSeries, first: str, last: str) -> Message:
    table = series.change(first, last).dropna(subset="percent")
    dates = {"first": period_name(first), "last": period_name(last)}
    if table.empty:
        return Message(
            "Prices of {first} and {last} cannot be compared: the currency or the units changed.", **dates
        )

    def change(row: pd.Series) -> Message:
        if np.isnan(row["percent_lower"]):
            return Message("{name} ({percent:+.1f} %)", **row[["name", "percent"]])
        return Message(
            "{name} ({percent:+.1f} %; 95 % interval {percent_lower:+.1f} to {percent_upper:+.1f})",
            **row[["name", "percent", "percent_lower", "percent_upper"]],
        )

    return Message(
        "From {first} to {last} prices changed by {mean:+.1f} % on average. The change is highest in "
        "{highest} and lowest in {lowest}.",
        mean=table["percent"].mean(),
        highest=change(table.loc[table["percent"].idxmax()]),
        lowest=change(table.loc[table["percent"].idxmin()]),
        **dates,
    )


def hindsight(series: IndexSeries) -> Message:
    if series.prices.joint:
        return Message(
            "Figures for earlier periods also use the quotes of later ones, up to {period}, so they can "
            "differ from what was known at the time.",
            period=period_name(series.results[0].survey.period),
        )
    return Message("Each period's figures use that period's quotes alone.")


def method_differences(results: Sequence[IndexResult]) -> Message | None:
    """How far several results of one survey lie apart, in their estimates and in their intervals."""
    estimates = np.array([result.pooled.estimate for result in results])
    gaps = np.ptp(estimates, axis=0)
    if len(results) < 2 or np.isnan(gaps).all():
        return None
    widest = int(np.nanargmax(gaps))
    margins = np.array([np.ptp(result.pooled.interval(), axis=0) / 2 for result in results])
    margins = margins[np.isfinite(margins).any(axis=1)]
    intervals = verbatim("")
    if len(margins) > 1:
        typical, largest = np.nanmedian(margins, axis=1), np.nanmax(margins, axis=1)
        intervals = Message(
            "; their intervals typically reach from ±{low:.1f} to **±{high:.1f}**, at most ±{most:.1f}",
            low=typical.min(),
            high=typical.max(),
            most=largest.max(),
        )
    return Message(
        "The maps differ by typically **{typical:.1f}** points, at most {most:.1f} ({name}){intervals}.",
        typical=float(np.nanmedian(gaps)),
        most=gaps[widest],
        name=results[0].survey.regions.names[widest],
        intervals=intervals,
    )


def what_changed(before: IndexResult, after: IndexResult) -> Message | None:
    """What a new m or correlation function has done to a method's result; None after any other change."""
    old, new = before.imputation.options, after.imputation.options
    alike = replace(old, m=new.m, correlation=new.correlation) == new and before.choice == after.choice
    if old == new or not alike or before.survey.digest != after.survey.digest:
        return None
    steps = [f"m = {before.imputation.m} → {after.imputation.m}"] * (old.m != new.m)
    functions = [joined([CORRELATIONS[old.correlation], CORRELATIONS[new.correlation]], " → ")]
    moved = np.abs(after.pooled.estimate - before.pooled.estimate)
    margins = [pd.Series(np.ptp(result.pooled.interval(), axis=0) / 2).median() for result in (before, after)]
    intervals = Message(
        ", and the typical interval from ±{old:.1f} to **±{new:.1f}**", old=margins[0], new=margins[1]
    )
    return Message(
        "**{step}** moves {method}'s indices by typically **{typical:.2f}** points, at most {most:.1f} "
        "({name}){intervals}. The faint marks show the state before.",
        step=joined([*map(verbatim, steps), *functions * (old.correlation != new.correlation)], ", "),
        method=METHODS[new.method].title,
        typical=float(np.nanmedian(moved)),
        most=float(np.nanmax(moved)),
        name=after.survey.regions.names[int(np.nanargmax(moved))],
        intervals=intervals if np.isfinite(margins).all() else verbatim(""),
    )
