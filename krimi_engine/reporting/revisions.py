"""A result against an earlier run: which figures were revised and why, and what is new."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.commands import declared_in
from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Message, Plural, enumeration, joined, listing, verbatim
from krimi_engine.imputation.options import Options
from krimi_engine.indices.comparison import verdicts
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import SEED_REACH, IndexResult
from krimi_engine.indices.series import IndexSeries
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.simulated import mark_simulated
from krimi_engine.io.tables.periods import period_name
from krimi_engine.reporting.summaries import largest_changes
from krimi_engine.reporting.wording import ROLES
from krimi_engine.study.edition import Edition, edition_of
from krimi_engine.study.study import Study
from krimi_engine.survey.products import translated_names

# In points: the panel model's solver is no more exact.
_ROUNDING = 1e-4
_OF_THE_DRAWS = {"seed", "m"}
_NAMED = 5
CAUSES = {
    "none": Message("not revised"),
    "noise": Message("Monte Carlo noise"),
    "data": Message("new data"),
    "settings": Message("changed settings"),
    "data and settings": Message("new data and changed settings"),
    "version": Message("another version of KriMI"),
    "unknown": Message("an unknown cause"),
}


def current_edition(result: IndexResult, series: IndexSeries | None, study: Study) -> Edition:
    survey = result.survey
    by_period = dict(zip(series.periods, series.results, strict=True)) if series else {}
    figures = pd.concat(
        pd.DataFrame({"region": survey.regions.keys, "index": each.pooled.estimate}).assign(
            period=period, mc_error=np.nan_to_num(each.mc_error)
        )
        for period, each in (by_period | {survey.period: result}).items()
    )
    quoted = result.imputation.observed.any(axis=1) & result.chosen
    return edition_of(
        study.settings(),
        survey.period,
        figures.dropna(subset="index"),
        np.array(survey.regions.keys)[result.quoted].tolist(),
        result.imputation.basket.index[quoted],
        [item.product for item in survey.modelled],
    )


@dataclass(frozen=True, eq=False)
class Revisions:
    result: IndexResult
    series: IndexSeries | None
    before: Edition
    after: Edition

    @cached_property
    def changed_settings(self) -> list[str]:
        before = self.before.settings
        return [name for name, value in self.after.settings.items() if before.get(name, value) != value]

    @cached_property
    def cause(self) -> str:
        """Of all that is more than noise. Data and settings that change together are not told apart."""
        before, after, changed = self.before, self.after, {*self.changed_settings}
        found = ["data"] * ((before.data, before.period) != (after.data, after.period))
        found += ["settings"] * bool(changed - _OF_THE_DRAWS)
        other_version = "version" * (before.version != after.version)
        return " and ".join(found) or other_version or ("noise" if changed else "unknown")

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of revisions.csv. `noise` is how far another seed could have moved the figure."""
        before, after, regions = self.before, self.after, self.result.survey.regions
        both = after.figures.merge(before.figures, on=["period", "region"], suffixes=("", "_before"))
        error = both["mc_error_before"].fillna(both["mc_error"] * np.sqrt(after.m / before.m))
        noise = SEED_REACH * np.hypot(both["mc_error"], error) / np.sqrt(2)
        change = both["index"] - both["index_before"]
        change = change.where(change.abs() > _ROUNDING, 0.0)
        table = both[["period", "region"]].assign(
            name=both["region"].map(dict(zip(regions.keys, regions.names, strict=True))),
            before=both["index_before"],
            after=both["index"],
            change=change,
            noise=noise,
            cause=np.select([change == 0, change.abs() <= noise], ["none", "noise"], self.cause),
        )
        return mark_simulated(table, self.result.survey.simulated)

    @property
    def largest(self) -> pd.DataFrame:
        """Of each region the largest revision that shows in the last digit, and of those the first few."""
        table = self.table[self.table["change"].abs() >= 0.05]
        table = table.sort_values("change", key=abs, ascending=False).drop_duplicates("region").head(_NAMED)
        return table.assign(period=table["period"].map(period_name), cause=table["cause"].map(CAUSES))

    def in_words(self) -> Message:
        """By how much, where most, and why."""
        table = self.table
        if table.empty:
            return Message(
                "The earlier run is of {period}, which this one does not give, so nothing is revised.",
                period=period_name(self.before.period) if self.before.period else Message("no date"),
            )
        if not table["change"].any():
            said = [Message("Nothing was revised: all {count:,} earlier figures stand.", count=len(table))]
        else:
            said = [self._size(), self._why()]
        if gone := sorted({*self.before.figures["region"]} - {*self.after.figures["region"]}):
            said.append(Message("These regions no longer have an index: {names}.", names=listing(gone)))
        return joined(said, " ")

    def _size(self) -> Message:
        table = self.table
        row = table.loc[table["change"].abs().idxmax()]
        when = (period_name(row["period"]),) if row["period"] else ()
        return Message(
            "Earlier figures were revised by {mean:.2f} points on average, and most in {place}: from "
            "{before:,.1f} to {after:,.1f}.",
            mean=table["change"].abs().mean(),
            place=joined([row["name"], *when]),
            before=row["before"],
            after=row["after"],
        )

    def _why(self) -> Message:
        declared = declared_in(ReadOptions, Options, IndexChoice)
        labels = (declared[name].label if name in declared else ROLES[name] for name in self.changed_settings)
        changed = Message("Changed settings: {names}.", names=listing(labels))
        real = int((~self.table["cause"].isin(["none", "noise"])).sum())
        why = Message(
            "{count:,} of {all:,} figures moved by more than Monte Carlo noise, through {cause}.",
            count=real,
            all=len(self.table),
            cause=CAUSES[self.cause],
        )
        noise = Message("All of that is within Monte Carlo noise, the luck of the imputations.")
        return joined([why if real else noise, *[changed] * bool(self.changed_settings)], " ")

    def news(self) -> list[Message]:
        """What has been added, where prices have moved beyond doubt, and who has fallen silent."""
        return [*self._modelled(), *self._moves(), *self._silences()]

    def _modelled(self) -> list[Message]:
        if (before := self.before.modelled) is None:
            return []
        now = {item.product: item.share for item in self.result.survey.modelled}
        added = Message(
            "{product} has been added. A model prices it, and it takes {percent:.3g} % of the basket."
        )
        removed = Message("{product}, which a model priced, has been taken out.")
        return [
            *(added.filled(product=name, percent=100 * now[name]) for name in now if name not in before),
            *(removed.filled(product=name) for name in before if name not in now),
        ]

    def _moves(self) -> list[Message]:
        first, last, series = self.before.period, self.after.period, self.series
        if series is None or first == last or not {first, last} <= {*series.periods}:
            return []
        table = series.change(first, last).dropna(subset="percent")
        table = table.assign(verdict=verdicts(table["probability_of_rise"].to_numpy()))
        said = [largest_changes(series, first, last)]
        kinds = {
            "higher": Message("Prices rose beyond doubt in {count:,} of {all:,} regions, most in {names}."),
            "cheaper": Message("Prices fell beyond doubt in {count:,} of {all:,} regions, most in {names}."),
        }
        if not self.result.imputation.sampling_estimated:
            kinds = {
                "likely-higher": Message(
                    "Prices probably rose in {count:,} of {all:,} regions, most in {names}."
                ),
                "likely-cheaper": Message(
                    "Prices probably fell in {count:,} of {all:,} regions, most in {names}."
                ),
            }
        for verdict, sentence in kinds.items():
            rows = table[table["verdict"] == verdict].sort_values("percent", key=abs, ascending=False)
            names = [Message("{name} ({percent:+.1f} %)", **row) for row in rows.head(3).to_dict("records")]
            if names:
                said.append(sentence.filled(count=len(rows), all=len(table), names=enumeration(names)))
        if len(table) and len(said) == 1:
            said.append(Message("In no region is the change beyond doubt."))
        return said

    def _silences(self) -> list[Message]:
        survey = self.result.survey
        said: list[Message] = []
        names = dict(zip(survey.regions.keys, survey.regions.names, strict=True))
        reporting = {*survey.quotes["region"].unique()}
        if regions := [names[key] for key in self.before.surveyed if key in names and key not in reporting]:
            said.append(
                Plural(
                    "{count:,} region has stopped reporting, and is now estimated: {names}.",
                    "{count:,} regions have stopped reporting, and are now estimated: {names}.",
                    count=len(regions),
                    names=listing(regions, 10),
                )
            )
        known = dict(zip(survey.basket.index, translated_names(survey.basket), strict=True))
        priced = {*survey.quotes["product"].unique(), *(item.product for item in survey.modelled)}
        priced |= {*(self.before.modelled or ()), *(() if survey.unquoted is None else survey.unquoted.index)}
        if products := [known.get(key, verbatim(key)) for key in self.before.products if key not in priced]:
            said.append(
                Plural(
                    "{count:,} product is no longer reported: {names}.",
                    "{count:,} products are no longer reported: {names}.",
                    count=len(products),
                    names=listing(products, 10, "; "),
                )
            )
        if not said and self.before.period != self.after.period:
            said.append(Message("No region and no product has stopped reporting."))
        return said
