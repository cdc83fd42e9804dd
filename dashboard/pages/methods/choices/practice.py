"""KriMI beside two other practices: the official parities, and the thesis's screening."""

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.imputation.options import THRESHOLDS
from krimi_engine.indices.alternatives import index_change
from krimi_engine.indices.parities import AGGREGATE, parities
from krimi_engine.reporting.figures.figure import LOWER, REGION, UPPER, region_figure
from krimi_engine.reporting.figures.index import survey_provenance
from krimi_engine.reporting.wording import group_name

from ....figures import place_words as words
from ....state.url import language
from ....widgets import answers, controls, maps
from ....widgets.download import download_csv
from ....widgets.results import current_result
from ....widgets.tables import Column, table
from ....widgets.text import answer, caption
from .change import change_map, change_summary, change_table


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
    change_map(screened, change)
    change_table(change, screened.index, Message("Keep every product"), Message("The thesis's rules"))
