"""What a basket of quantities costs in money, and where an amount covers it."""

import streamlit as st

from krimi_engine.core.messages import Message, verbatim
from krimi_engine.indices.comparison import chance_of_covering
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting.colours import Scale, diverging, sequential
from krimi_engine.reporting.figures.figure import LOWER, REGION, UPPER

from ...figures import place_words as words
from ...state.url import language
from ...streamlit_internals import Container
from ...widgets import answers, controls, maps
from ...widgets.results import current_series
from ...widgets.tables import Column, table
from ...widgets.text import answer, heading, subheading
from ...widgets.time_course import show_course

_COST, _CHANCE = Message("Cost of the basket"), Message("Chance that the amount covers it")
_CHANCES = Scale(diverging().colours[::-1][1:-1], (1, 10, 25, 50, 75, 90, 99), centre=50)


def show_cost(result: IndexResult, region: str, field: Container) -> None:
    rows, survey = answers.overview(result), result.survey
    spec, usual = words.amount_format(rows["cost"]), float(f"{rows['cost'].median():.2g}")
    with field:
        amount = controls.amount("cover", Message("Amount"), 0.01, 1e12, usual) or usual
    rows = rows.assign(covers=chance_of_covering(result, amount))
    row = rows.loc[region]
    answer(
        Message(
            "In **{name}** the basket costs **{cost}**{interval}. {amount} covers it there with "
            "a chance of **{chance}**, and with at least 90 % in {count:,} of {all:,} regions.",
            name=row["name"],
            cost=words.money(row["cost"], survey, spec),
            interval=words.very_likely(row["cost_lower"], row["cost_upper"], spec),
            amount=words.money(amount, survey, spec),
            chance=words.chance(row["covers"]),
            count=int((rows["covers"] >= 0.9).sum()),
            all=len(rows),
        )
    )
    answers.show_caveats(result)
    hover = words.hover_lines(language(), (_COST, rows["cost"], spec), (_CHANCE, rows["covers"], ".0%"))
    cost = {
        "value": (Message("Cost of the basket {currency}", currency=survey.currency), rows["cost"]),
        "lower": (LOWER, rows["cost_lower"]),
        "upper": (UPPER, rows["cost_upper"]),
    }
    covers = {
        "value": (Message("Per cent"), 100 * rows["covers"]),
        "amount": (Message("Amount"), [amount] * len(rows)),
    }
    shown = (
        ("cost", _COST, cost, sequential(rows["cost"], from_zero=False), verbatim(survey.currency)),
        ("covers", _CHANCE, covers, _CHANCES, Message("Per cent")),
    )
    for cell, (key, name, columns, scale, unit) in zip(st.columns(2), shown, strict=True):
        with cell:
            subheading(name)
            maps.legend(scale, unit)
            maps.choropleth(
                *answers.region_map(result, name, **columns),
                scale,
                key=key,
                hover=hover,
                outlined=[region],
                hatched=result.mostly_estimated,
                height=answers.MAP_HEIGHT,
            )
    heading(Message("All regions"))
    table(
        rows.assign(interval=words.spans(rows, language(), spec, ("cost_lower", "cost_upper"))).sort_values(
            "cost", ascending=False
        ),
        {
            "name": REGION,
            "cost": Column(_COST, int(spec[2])),
            "interval": words.INTERVAL,
            "covers": Column(_CHANCE, percent=True),
        },
        key="cost",
        description=_COST,
        region_column="region",
    )
    if series := current_series():
        heading(Message("{name} over time", name=row["name"]))
        show_course(series, region, "cost")
