"""What is this income worth here, and what does a basket of quantities cost?"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from math import isnan

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message, joined, listing, verbatim
from krimi_engine.indices.comparison import chance_of_covering, deflate
from krimi_engine.indices.result import IndexResult
from krimi_engine.io.maps.builtin import COVARIATE_NAMES
from krimi_engine.io.maps.parents import read_keyed_figures
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.colours import Scale, diverging, sequential
from krimi_engine.reporting.figures.figure import LOWER, REGION, UPPER
from krimi_engine.reporting.place_names import by_size
from krimi_engine.reporting.summaries import NO_RANK
from krimi_engine.survey.model import Survey

from ...server.cache import cached
from ...state.study import current_survey
from ...state.url import language
from ...streamlit_internals import Container
from ...widgets import answers, controls, maps
from ...widgets.answers import show_course
from ...widgets.reading import read_with_sheets
from ...widgets.results import current_result, current_series, result_key
from ...widgets.tables import Column, table
from ...widgets.text import (
    answer,
    caption,
    caution,
    folded_notes,
    heading,
    note_list,
    plain,
    subheading,
    title,
)
from ...widgets.upload import upload

EXAMPLE_INCOME = 3000.0
_PER_PERSON = ("income", "wage")
_BUILTIN_MONEY = (*_PER_PERSON, "income_total", "wages_total")
_NOMINAL = Message("On paper (nominal)")
_REAL = Message("What it buys (real)")


@dataclass(frozen=True, eq=False)
class Nominal:
    """A figure for each region, or one amount for all. `key` stands for it in the cache."""

    name: Message
    values: pd.Series | float
    key: Hashable
    # Whether it is in plain money. Otherwise its name gives the unit, which may be millions.
    in_money: bool = False


def show() -> None:
    title(Message("What is this income worth here?"))
    survey = current_survey()
    example = by_size(survey.regions)[0]
    place, kind, detail = st.columns(3)
    with place:
        region = controls.region(REGION, default=example) or example
    with kind:
        options = _options(survey)
        default = next(name for name in ("basket", "column:income", "amount") if name in options)
        chosen = controls.choice("figure", Message("Income or other figure"), options, default)
    if chosen == "basket":
        show_cost(current_result(), region, detail)
        folded_notes(current_result().notes)
        return
    if chosen == "file":
        nominal = _from_file(survey)
    elif chosen == "amount":
        with detail:
            amount = controls.amount("income", Message("Amount"), 0.01, 1e12, EXAMPLE_INCOME)
        nominal = Nominal(
            Message("The same amount everywhere"),
            amount or EXAMPLE_INCOME,
            amount,
            in_money=True,
        )
    else:
        column = chosen.removeprefix("column:")
        nominal = Nominal(options[chosen], survey.regions.covariates[column], chosen, column in _PER_PERSON)
    if nominal is None:
        return
    result = current_result()
    rows = cached(("deflated", result_key(result), nominal.key), lambda: deflate(result, nominal.values))
    spec = words.amount_format(nominal.values)
    answer(words.sentences(_answer(result, nominal, rows, region, spec), answers.basket_remark(result)))
    answers.show_caveats(result)
    _maps(result, nominal, rows, region, spec)
    _table(rows, nominal, spec)
    folded_notes(result.notes)


def _options(survey: Survey) -> dict[str, Message]:
    columns = list(survey.regions.covariates)
    names = {column: verbatim(column) for column in columns if column != "population"}
    if words.has_builtin_map(survey):
        names = {column: COVARIATE_NAMES[column] for column in _BUILTIN_MONEY if column in columns} | {
            column: name for column, name in names.items() if column not in COVARIATE_NAMES
        }
    return {
        **({"basket": Message("The cost of the basket")} if "quantity" in survey.basket else {}),
        "amount": Message("An amount that I type"),
        **{f"column:{column}": name for column, name in names.items()},
        "file": Message("Figures from my own file"),
    }


def _from_file(survey: Survey) -> Nominal | None:
    label = Message("A table with the columns “region” and “value” (CSV or Excel)")
    file = upload("figures", label)
    if file is None:
        caption(
            Message(
                "Give each region's key or name and an amount of money, such as pensions or a budget. The "
                "file is not part of a shared link."
            )
        )
        return None

    read = partial(read_keyed_figures, file, "figures", survey.regions, ("region", "value"))
    key = ("figures-to-deflate", survey.regions.digest)
    if (figures := read_with_sheets({"figures": file}, read, key=key)) is None:
        return None
    note_list(figures.notes)
    if negative := [
        name for name, value in zip(survey.regions.names, figures.values, strict=True) if value < 0
    ]:
        caution(
            Message(
                "These regions have a negative figure, which is taken as it is: {names}.",
                names=listing(negative),
            )
        )
    return Nominal(verbatim(file.name), figures.values, (file.sha256, figures.values.to_numpy().tobytes()))


def _answer(result: IndexResult, nominal: Nominal, rows: pd.DataFrame, region: str, spec: str) -> Message:
    row = rows.loc[region]
    if isnan(row["nominal"]):
        return Message("There is no figure for **{name}**. Choose another region.", name=row["name"])

    def shown(value: float) -> Message:
        return words.money(value, result.survey, spec) if nominal.in_money else words.number(value, spec)

    worth = Message(
        "In **{name}**, {nominal} is worth **{real}**{interval} {prices}.",
        name=row["name"],
        nominal=shown(row["nominal"]),
        real=shown(row["real"]),
        interval=words.very_likely(row["lower"], row["upper"], spec),
        prices=Message("at the prices of {base}", base=words.reference_name(result))
        if result.choice.reference == "region"
        else Message("at the prices of the published base")
        if result.choice.benchmark
        else Message("at average prices"),
    )
    if isinstance(nominal.values, float):
        best = rows.sort_values(["rank", "real"], ascending=[True, False]).iloc[0]
        return Message(
            "{worth} On the best estimate it goes furthest in {name} ({real}).",
            worth=worth, name=best["name"], real=shown(best["real"]))  # fmt: skip
    if pd.isna(row["rank"]):
        return words.sentences(worth, NO_RANK)
    return Message(
        "{figure}: {worth} Of {count:,} regions, it ranks {before:,.0f} on paper and **{after:,.0f}** after "
        "prices{interval}.",
        figure=nominal.name,
        worth=worth,
        count=int(rows["rank"].count()),
        before=row["nominal_rank"],
        after=row["rank"],
        interval=words.very_likely(row["best"], row["worst"], ",.0f"),
    )


def _maps(result: IndexResult, nominal: Nominal, rows: pd.DataFrame, region: str, spec: str) -> None:
    scale = sequential(rows["nominal"], rows["real"], from_zero=False)
    missing = Message("no figure") if rows["nominal"].isna().any() else None
    hover = words.hover_lines(language(), (_NOMINAL, rows["nominal"], spec), (_REAL, rows["real"], spec))
    maps.legend(scale, nominal.name, missing=missing)
    for cell, (column, name) in zip(st.columns(2), {"nominal": _NOMINAL, "real": _REAL}.items(), strict=True):
        with cell:
            subheading(name)
            columns = {"value": (joined([nominal.name, name], ": "), rows[column])}
            if column == "real":
                columns |= {"lower": (LOWER, rows["lower"]), "upper": (UPPER, rows["upper"])}
            maps.choropleth(
                *answers.region_map(result, Message("Map: {name}", name=name), **columns),
                scale,
                key=column,
                hover=hover,
                outlined=[region],
                height=answers.MAP_HEIGHT,
            )


def _table(rows: pd.DataFrame, nominal: Nominal, spec: str) -> None:
    heading(
        Message("All regions"),
        Message(
            "The real figure is the nominal one divided by the local price level. Its interval shows the "
            "uncertainty of prices only."
        ),
    )
    rows, decimals = rows.dropna(subset="nominal").sort_values("rank"), int(spec[2])
    columns: dict[str, Column | Message] = {
        "name": REGION,
        "nominal": Column(_NOMINAL, decimals),
        "real": Column(_REAL, decimals),
        "interval": words.INTERVAL,
        "nominal_rank": Column(Message("Rank on paper"), 0),
        "rank": Column(Message("Rank after prices"), 0),
    }
    if isinstance(nominal.values, float):
        del columns["nominal_rank"]
    table(
        rows.assign(interval=words.spans(rows, language(), spec)).reset_index(),
        columns,
        key="real",
        description=Message("Nominal and real figures"),
        region_column="region",
    )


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
    costs = words.hover_lines(language(), (_COST, rows["cost"], spec))
    hover = [
        f"{line}\n{plain(_CHANCE)}: {plain(words.chance(chance))}"
        for line, chance in zip(costs, rows["covers"], strict=True)
    ]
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
            "covers": Column(_CHANCE, percent=True, chance=True),
        },
        key="cost",
        description=_COST,
        region_column="region",
    )
    if series := current_series():
        heading(Message("{name} over time", name=row["name"]))
        show_course(series, region, "cost")
