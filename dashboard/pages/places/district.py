"""How expensive is my district?"""

import re
from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.indices.comparison import Decomposition, break_down, compare_neighbours
from krimi_engine.indices.options import LOWE
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.charts.places import interval_rows
from krimi_engine.reporting.figures.figure import REGION
from krimi_engine.reporting.figures.index import PRICE_LEVEL, VERDICT, VERDICT_NAMES, causes_figure
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.place_names import by_size
from krimi_engine.reporting.summaries import NO_RANK
from krimi_engine.reporting.wording import group_name
from krimi_engine.survey.cells import extent_of
from krimi_engine.survey.products import product_names

from ...state import url
from ...state.study import current_study, current_survey
from ...state.url import language
from ...widgets import answers, controls
from ...widgets.answers import age_in_words, show_course
from ...widgets.charts import chart
from ...widgets.layout import anchor, link_row
from ...widgets.results import current_result, current_series
from ...widgets.tables import Column, table
from ...widgets.text import answer, caption, folded_notes, heading, md, say, subheading, title

MAX_BARS = 12
_NOT_IN_A_NAME = r"\W+"
ALL = "*"
_POINTS = Message("Points added to 100")


def show() -> None:
    title(Message("How expensive is my district?"))
    example = by_size(current_survey().regions)[0]
    label = Message("Type a name, or click the map")
    region = controls.region(label, default=example, width=380) or example
    result = current_result()
    row, parts = answers.overview(result).loc[region], answers.about(result, break_down, region)
    said = [
        _level(result, row),
        _rank(result, row),
        _source(row),
        age_in_words(result.survey, region),
        _cost(result, row),
        answers.basket_remark(result),
    ]
    answer(words.sentences(*said))
    answers.show_caveats(result)
    left, right = st.columns(2, gap="medium")
    with left:
        answers.index_legend(result)
        answers.index_map(result, "district", [region])
    with right:
        _causes(result, parts)
    st.download_button(
        md(Message("One-page brief to print (PDF)")),
        partial(_brief, Export(result, (), language(), current_study()), region, [*filter(None, said)]),
        "simulated-" * result.survey.simulated
        + f"brief-{re.sub(_NOT_IN_A_NAME, '-', row['name']).strip('-')}.pdf",
        "application/pdf",
        on_click="ignore",
        icon=":material/print:",
    )
    over_time = st.container()
    _products(result, row, parts)
    if result.survey.regions.has_map:
        _neighbours(result, region)
    link_row(
        anchor(
            "compare",
            Message("Compare it with another"),
            region=region,
        ),
        anchor(
            "income",
            Message("What is an income worth here?"),
            region=region,
        ),
    )
    folded_notes(result.notes)
    # It takes longest, so it comes last.
    with over_time:
        if series := current_series():
            heading(Message("{name} over time", name=row["name"]))
            show_course(series, region)


def _brief(export: Export, region: str, sentences: list[Message]) -> bytes:
    from krimi_engine.reporting.pictures.charts import region_brief

    return region_brief(export, region, sentences)


def _cost(result: IndexResult, row: pd.Series) -> Message | None:
    if "cost" not in row:
        return None
    spec = words.amount_format(row["cost"])
    return words.COST.filled(
        cost=words.money(row["cost"], result.survey, spec),
        interval=words.very_likely(row["cost_lower"], row["cost_upper"], spec),
    )


def _level(result: IndexResult, row: pd.Series) -> Message:
    if result.choice.reference_region == row["region"]:
        return words.IS_REFERENCE.filled(name=row["name"])
    level = words.LEVEL.filled(
        index=row["index"],
        interval=words.very_likely(row["lower"], row["upper"]),
    )
    verdict = words.difference(row["index"] / 100, row["verdict"], row["name"], words.reference_name(result))
    return words.sentences(verdict, level)


def _rank(result: IndexResult, row: pd.Series) -> Message:
    if pd.isna(row["rank"]):
        return NO_RANK
    return words.RANKS.filled(
        rank=int(row["rank"]),
        count=int((~result.too_uncertain).sum()),
        interval=words.very_likely(row["best"], row["worst"], ",.0f"),
    )


def _source(row: pd.Series) -> Message:
    if not row["quotes"]:
        return words.NOT_COLLECTED
    return words.COLLECTED.filled(share=_share(1 - row["imputed_share"]))


def _share(share: float) -> Message:
    return words.percent(100, ".0f") if share == 1 else words.chance(share)


def _causes(result: IndexResult, parts: Decomposition) -> None:
    explanation = Message(
        "Each bar is a difference in prices times its weight in the basket. Together they make up the "
        "difference from 100. The thin lines are 95 % intervals."
    )
    figure = causes_figure(result, parts, MAX_BARS)
    subheading(figure.title, help=explanation)
    by_group = len(parts.groups) > 1
    rows = parts.groups if by_group else parts.products
    chart(
        figure,
        interval_rows,
        "causes",
        on_click=(lambda group: url.write("group", group)) if by_group else None,
    )
    if len(rows) > MAX_BARS:
        caption(
            Message(
                "The other {count:,} add {points:+z.1f} points together.",
                count=len(rows) - MAX_BARS,
                points=rows["points"].iloc[MAX_BARS:].sum(),
            )
        )
    if parts.adjustment and result.choice.index_formula != LOWE:
        caption(
            Message(
                "The bars are of the Lowe index. The chosen formula adds {points:+z.1f} points.",
                points=parts.adjustment,
            )
        )
    elif parts.adjustment:
        caption(
            Message("Matching the published figures adds {points:+z.1f} points.", points=parts.adjustment)
        )


def _products(result: IndexResult, row: pd.Series, parts: Decomposition) -> None:
    heading(Message("Which prices were collected, and which estimated?"))
    groups = {group: group_name(result.survey, group) for group in sorted(parts.groups.index)}
    group = ALL
    if len(groups) > 1:
        options = {ALL: Message("All groups"), **groups}
        group = controls.choice("group", Message("Show the products of"), options, width=380)
    products = parts.products if group == ALL else parts.products[parts.products["group"] == group]
    surveyed = products["quotes"] > 0
    counts = Message(
        "Products with prices collected in {name}: **{surveyed:,} of {count:,}**, from {quotes:,} price "
        "quotes. Estimated from other regions: **{others:,}**.",
        name=row["name"],
        surveyed=int(surveyed.sum()),
        count=len(products),
        quotes=int(products["quotes"].sum()),
        others=int((~surveyed).sum()),
    )
    say(counts)
    source = {True: Message("collected"), False: Message("estimated")}
    table(
        products.assign(
            name=product_names(products, language()),
            source=surveyed.map(source),
            percent=products["percent"] / 100,
            interval=words.spans(products, language(), "+z.2f"),
        ),
        {
            "name": Message("Product"),
            "source": Message("Price is"),
            "price": Column(Message("Price here {currency}", currency=result.survey.currency), 2),
            **(
                {
                    "raw_price": Column(
                        Message("As quoted"),
                        2,
                        help=Message(
                            "The mean of the quotes, before they are brought to the usual mix of shops."
                        ),
                    )
                }
                if "raw_price" in products
                else {}
            ),
            "reference_price": Column(Message("Reference price"), 2, help=words.hundred_is(result)),
            "percent": Column(Message("Difference"), percent=True, signed=True),
            "weight": Column(Message("Weight"), 1, percent=True),
            "points": Column(_POINTS, 2, signed=True),
            "interval": words.INTERVAL,
        },
        key="products",
        description=Message("Products, the largest contribution first"),
        height=330,
    )


def _neighbours(result: IndexResult, region: str) -> None:
    near = answers.about(result, compare_neighbours, region)
    if near.empty:
        return
    summary = Message(
        "Each is compared with {name}. {island}",
        name=words.name_of(result.survey, region),
        island=words.NOTHING
        if near["borders"].all()
        else Message("No region borders on it, so these are the nearest."),
    )
    heading(Message("And the neighbours?"), summary)
    gaps = near[["ratio", "lower", "upper"]] - 1
    rows = answers.overview(result).loc[near.index]
    table(
        rows.assign(
            gap=gaps["ratio"],
            interval=words.spans(gaps, language(), "+z.1%"),
            verdict=near["verdict"].map(VERDICT_NAMES),
            surveyed=pd.Series(extent_of(result.survey).surveyed, list(result.survey.regions.keys)),
        ),
        {
            "name": REGION,
            "index": PRICE_LEVEL,
            "gap": Column(Message("Difference"), 1, percent=True, signed=True),
            "interval": words.INTERVAL,
            "verdict": VERDICT,
            "surveyed": Message("Surveyed"),
        },
        key="neighbours",
        description=Message("The neighbours, most expensive first"),
        region_column="region",
    )
