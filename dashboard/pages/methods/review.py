"""Which prices are in doubt? A reviewer leaves them out or confirms them, and sees the map change."""

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.review import earlier_twins
from krimi_engine.indices.alternatives import index_change
from krimi_engine.indices.result import IndexResult
from krimi_engine.io.tables.periods import period_name
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.charts.survey import residual_chart
from krimi_engine.reporting.figures.diagnostics import residual_figure
from krimi_engine.reporting.figures.figure import REGION
from krimi_engine.survey.products import product_names

from ...server.cache import cached
from ...state import url
from ...state.revising import decide
from ...state.study import REVIEW_DECISIONS, current_options
from ...state.url import language
from ...widgets import controls
from ...widgets.charts import chart
from ...widgets.in_force import show_decisions
from ...widgets.results import current_result, result_key
from ...widgets.tables import Column, table
from ...widgets.text import answer, caption, caution, folded_notes, heading, md, say, title
from .choices.change import change_map, change_summary

_LISTED = 500
_AGAINST = {
    "cell": Message("other shops there"),
    "effects": Message("other regions"),
    "past": Message("its own past"),
}
_FEW_PERIODS = 3
_ORDERS = {"effect": Message("What moves an index most"), "score": Message("What looks most wrong")}


def show() -> None:
    title(Message("Which prices are in doubt?"))
    result, options = current_result(), current_options()
    if result.review.empty:
        answer(Message("No price stands out against other shops, other regions or its own past."))
    else:
        top = st.container()
        rows = _described(
            result, controls.choice("order", Message("First in the list"), _ORDERS, style="buttons")
        )
        with top:
            answer(
                Message(
                    "Prices in doubt: **{count:,}**. The first, {product} in {name}, moves that "
                    "region's index by **{effect:+.1f} points**. Click one to decide on it.",
                    count=len(result.review),
                    **rows.iloc[0][["product", "name", "effect"]],
                )
            )
        if len(rows) < len(result.review):
            caption(
                Message(
                    "The list shows the first {count:,}. The page “Download” has all of them.",
                    count=len(rows),
                )
            )
        _list(result, rows)
    if options.leave_out or options.confirm:
        _decided(result, options)
    if result.imputation.residuals is not None and result.quoted.any():
        figure = cached(("residuals", result_key(result)), lambda: residual_figure(result))
        heading(
            figure.title,
            Message(
                "Orange prices are higher than their product and their region suggest, blue ones "
                "lower. Shown are the products whose differences weigh most."
            ),
        )
        chart(figure, residual_chart, "residuals", cached_as=result_key(result))
    folded_notes(result.notes)


def _described(result: IndexResult, order: str) -> pd.DataFrame:
    rows = result.review.sort_values(order, key=abs, ascending=False, kind="stable").head(_LISTED)
    return rows.assign(
        product=rows["product"].map(product_names(result.imputation.basket, language())),
        against=rows["against"].map(_AGAINST),
    )


def _list(result: IndexResult, rows: pd.DataFrame) -> None:
    chosen = rows[rows["key"] == url.read("review")]
    row = (chosen if len(chosen) else rows).iloc[0]
    columns: dict[str, Column | Message] = {
        "product": Message("Product"),
        "name": REGION,
        "price": Column(Message("Price"), 2),
        "expected": Column(Message("Expected"), 2),
        "against": Message("Judged by"),
        "quotes": Message("Quotes"),
        "effect": Column(Message("Effect, points"), 2, signed=True),
        "score": Column(Message("Standard deviations off"), 1, signed=True),
        "row": Message("Row"),
    }
    table(
        rows,
        columns,
        key="review",
        description=Message("Doubtful quotes"),
        region_column="key",
        selected=row["key"],
        on_click=lambda key: url.write("review", key),
        height=280,
    )
    twins = earlier_twins(result.survey, result.review.loc[row.name])
    with st.form("decision", clear_on_submit=True, enter_to_submit=False):
        say(
            Message(
                "**{product}** in **{name}**: {price}, where about {expected} was expected.",
                product=row["product"],
                name=row["name"],
                **{
                    name: words.money(row[name], result.survey, words.amount_format(row["price"]))
                    for name in ("price", "expected")
                },
            )
        )
        earlier = Plural(
            "Also leave out the similar earlier price, which would fill the gap again: {quotes}",
            "Also leave out {count} similar earlier prices, which would fill the gap again: {quotes}",
            count=len(twins),
            quotes=listing(
                (
                    Message(
                        "{name} ({detail})",
                        name=words.number(twin.price, ",.6g"),
                        detail=period_name(twin.period),
                    )
                    for twin in twins.itertuples()
                ),
                3,
                "; ",
            ),
        )
        # A price that has stood for longer is more likely true, so then the reviewer has to ask for it.
        with_twins = len(twins) and st.checkbox(md(earlier), twins["period"].nunique() <= _FEW_PERIODS)
        with st.container(horizontal=True, vertical_alignment="bottom"):
            reason = st.text_input(md(Message("Reason")), max_chars=200).strip()
            labels = (Message("Leave out"), Message("Confirm"))
            pressed = [
                name
                for name, label in zip(REVIEW_DECISIONS, labels, strict=True)
                if st.form_submit_button(md(label))
            ]
    if pressed and not reason:
        caution(Message("Give a reason. It goes into the settings and the report."))
    elif pressed:
        decide(
            [row["key"], *(twins["key"] if with_twins and pressed[0] == "leave_out" else ())],
            pressed[0],
            reason,
        )
        st.rerun()


def _decided(result: IndexResult, options: Options) -> None:
    heading(
        Message("The reviewer's decisions"),
        Message(
            "They hold on all pages, and travel with the link and the settings. Your file is not changed."
        ),
    )
    change = index_change(current_result(leave_out=(), confirm=()).index, result.index)
    left, right = st.columns(2, gap="medium")
    with left:
        change_map(result, change, redrawn=True)
    with right:
        say(change_summary(Message("With these decisions"), change))
        show_decisions("page")
