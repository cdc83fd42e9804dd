"""The choices that lead beyond KriMI's own index: larger regions, other formulas, parities and screening."""

from dataclasses import replace
from functools import partial

import streamlit as st

from krimi_engine.core.messages import Message, listing, verbatim
from krimi_engine.imputation.options import THRESHOLDS
from krimi_engine.indices.aggregation import PARENT, aggregate, parent_labels, parent_map
from krimi_engine.indices.alternatives import index_change
from krimi_engine.indices.formulas import NO_QUANTITIES
from krimi_engine.indices.options import FORMULAS, LOWE
from krimi_engine.indices.parities import AGGREGATE, parities
from krimi_engine.io.regions import Regions
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.charts.places import interval_rows
from krimi_engine.reporting.colours import level_scale
from krimi_engine.reporting.figures.figure import LOWER, REGION, UPPER, Figure, region_figure
from krimi_engine.reporting.figures.index import PRICE_LEVEL, provenance_of, survey_provenance
from krimi_engine.reporting.legends import SCALE_ENDS
from krimi_engine.reporting.wording import group_name

from ....server.cache import cached
from ....state.revising import revise
from ....state.study import current_choice, current_options, current_survey
from ....state.url import language
from ....widgets import answers, controls, maps
from ....widgets.charts import chart
from ....widgets.layout import anchor, link_row
from ....widgets.results import current_result
from ....widgets.tables import Column, download_csv, table
from ....widgets.text import answer, caption, caution, note_list, say
from .change import change_map, change_summary, change_table, preview

MAX_BARS = 40
_LEVEL_NAMES = {
    PARENT: Message("Parent regions"),
    "state": Message("States"),
}


def _upload_link() -> None:
    link_row(anchor("upload", Message("Use your own data")))


def show_larger_regions() -> None:
    labels = parent_labels(current_survey().regions)
    if not labels:
        answer(
            Message(
                "This map does not say which larger region each region belongs to, so there is nothing to "
                "average. To switch this on, add a column “parent” to the regions file."
            )
        )
        _upload_link()
        return
    label = labels[0]
    if len(labels) > 1:
        options = {column: _LEVEL_NAMES.get(column, verbatim(column)) for column in labels}
        label = controls.choice("level", Message("Combine by"), options, width=380)
    result = current_result()
    found = answers.about(result, aggregate, label)
    rows = found.table.sort_values("index", ascending=False)
    ends = [
        Message(
            "**{name}** at {index:,.1f}{interval}",
            name=row["name"], index=row["index"], interval=words.very_likely(row["lower"], row["upper"]))
        for row in (rows.iloc[0], rows.iloc[-1])
    ]  # fmt: skip
    message = Message(
        "Of {count:,} larger regions, the most expensive is {first} and the cheapest {last}; {base}.",
        count=len(rows), first=ends[0], last=ends[1], base=words.hundred_is(result))  # fmt: skip
    if len(rows) == 1:
        message = Message("All regions lie in {first}.", first=ends[0])
    answer(words.sentences(message, answers.basket_remark(result)))
    answers.show_caveats(result)
    larger = Message("Larger region")
    headings = {"name": larger, "value": PRICE_LEVEL, "lower": LOWER, "upper": UPPER}
    title = Message("Map of the larger regions' price levels")
    figure = Figure(title, found.table.assign(value=found.table["index"]), headings, provenance_of(result))
    left, right = st.columns(2, gap="medium")
    with left:
        _larger_map(figure, result.survey.regions, label)
    with right:
        description = Message(
            "The thin lines are 95 % intervals. They allow for neighbours' estimates erring together."
        )
        if len(rows) <= MAX_BARS:
            ranked = replace(
                figure,
                title=Message("Larger regions, most expensive first"),
                table=figure.table.loc[rows.index],
            )
            chart(ranked, partial(interval_rows, centre=100), "larger")
            caption(description)
        if found.by_population:
            caption(Message("Each part counts by its population."))
        note_list(found.notes)
    table(
        rows.assign(interval=words.spans(rows, language())),
        {
            "name": larger,
            "index": PRICE_LEVEL,
            "interval": words.INTERVAL,
            "regions": Message("Regions in it"),
            "surveyed": Message("Of which surveyed"),
        },
        key="larger",
        description=Message("Larger regions, most expensive first"),
    )


def _larger_map(figure: Figure, regions: Regions, label: str) -> None:
    scale = level_scale(100 * figure.table["value"] / figure.table["value"].mean(), figure.table["value"])
    maps.legend(scale, PRICE_LEVEL, ends=SCALE_ENDS)
    maps.choropleth(
        figure,
        cached(("parent-map", regions.digest, label), lambda: parent_map(regions, label)),
        scale,
        key="larger",
        hover=words.hover_lines(language(), (PRICE_LEVEL, figure.table["value"], ",.1f")),
        outlined=[],
        on_click=None,
        height=answers.MAP_HEIGHT,
    )


def show_formulas() -> None:
    if current_survey().quantities is None:
        usual = Message(
            "KriMI prices the same basket everywhere (the Lowe index). **Other formulas are off for this "
            "survey.**"
        )
        answer(words.sentences(usual, NO_QUANTITIES))
        for formula in FORMULAS.values():
            say(Message("**{name}**: {what}", name=formula.title, what=formula.description))
        _upload_link()
        return
    top = st.container()
    left, right = st.columns(2, gap="medium")
    with right:
        titles = {name: formula.title for name, formula in FORMULAS.items()}
        in_force = current_choice().index_formula
        name = controls.choice(
            "formula", Message("Formula"), titles, "fisher" if in_force == LOWE else in_force, style="radio"
        )
        say(FORMULAS[name].description)
    lowe, result = current_result(index_formula=LOWE), current_result(index_formula=name)
    with top:
        change = index_change(lowe.index, result.index)
        cause = Message("With **{name}** in place of Lowe", name=titles[name])
        answer(words.sentences(change_summary(cause, change), answers.basket_remark(result)))
        if name != in_force:
            preview(Message("Use this formula"), partial(revise, index_formula=name))
        answers.show_caveats(result)
        note_list(result.index_notes)
    with left:
        change_map(result, change)
    change_table(change, result.index, verbatim("Lowe"), titles[name])


def show_parities() -> None:
    result = current_result()
    found, survey = answers.about(result, parities), result.survey
    if found.empty:
        answer(Message("The chosen products have no regional quotes, so they give no parities."))
        return
    top = st.container()
    groups = {group: group_name(survey, group) for group in found["group"].unique() if group != AGGREGATE}
    group = controls.choice(
        "heading", Message("Heading"), {AGGREGATE: Message("All headings (GEKS)"), **groups}, width=380
    )
    rows = found[found["group"] == group].set_index("region", drop=False)
    highest, lowest = (rows.loc[key] for key in (rows["parity"].idxmax(), rows["parity"].idxmin()))
    with top:
        answer(
            Message(
                "The official method compares only regions with quotes: **{count:,} of "
                "{all:,}**. Among them **{highest}** is the most expensive ({high:,.1f}) and "
                "**{cheapest}** the cheapest ({low:,.1f}).",
                count=len(rows),
                all=len(survey.regions),
                highest=highest["name"],
                high=highest["parity"],
                cheapest=lowest["name"],
                low=lowest["parity"],
            )
        )
    values, name = rows["parity"].reindex(list(survey.regions.keys)), Message("Parity")
    left, right = st.columns(2, gap="medium")
    with left:
        scale = answers.index_scale(values.to_numpy())
        maps.legend(scale, name, ends=maps.extremes(values), missing=Message("not linked"))
        ends = rows[["lower", "upper"]].reindex(values.index)
        columns = {"value": (name, values), "lower": (LOWER, ends["lower"]), "upper": (UPPER, ends["upper"])}
        # No imputation enters the parities, so the result's caveats are not theirs.
        figure = region_figure(
            Message("Official parities"), survey.regions, survey_provenance(survey), **columns
        )
        maps.choropleth(figure, survey.regions, scale, key="parities", height=answers.MAP_HEIGHT)
    with right:
        table(
            rows.assign(interval=words.spans(rows, language())).sort_values("parity", ascending=False),
            {
                "name": REGION,
                "parity": name,
                "se": Column(Message("Standard error"), 1, percent=True),
                "interval": words.INTERVAL,
                "products": Message("Products"),
            },
            key="parities",
            description=name,
            region_column="region",
            height=470,
        )
    caption(
        Message(
            "Each heading is fitted by the country-product-dummy regression (CPD), and GEKS "
            "joins them. 100 is the geometric mean of the regions shown, or the reference "
            "region. A region with few products is compared on those alone."
        )
    )
    if unknown := [groups[name] for name in groups if found["se"][found["group"] == name].isna().all()]:
        message = Message(
            "These headings have too few prices to show their error, so no region that has one of them gets "
            "an interval: {names}.",
            names=listing(unknown, 4, "; "),
        )
        caution(message)
    download_csv("parities.csv", found.copy)


def show_screening() -> None:
    unset = dict.fromkeys(("screen", *THRESHOLDS))
    whole, screened = (
        current_result(screening=rule, drop_flat=False, **unset) for rule in ("keep", "thesis")
    )
    removed = screened.imputation.screening["status"] == "removed"
    change, weights = index_change(whole.index, screened.index), whole.survey.basket["weight"]
    cause = Message(
        "The thesis's rules leave out {count:,} of {all:,} products, with {share:.1f} % of the "
        "weight. Under them",
        count=int(removed.sum()),
        all=len(removed),
        share=100 * weights[removed].sum() / weights.sum(),
    )
    answer(change_summary(cause, change))
    if not current_options().by_thesis:
        preview(Message("Use these rules"), partial(revise, screening="thesis", drop_flat=False, **unset))
    change_map(screened, change, redrawn=True)
    change_table(change, screened.index, Message("Keep every product"), Message("The thesis's rules"))
