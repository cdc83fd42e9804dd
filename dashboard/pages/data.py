"""Who was surveyed for what, what screening removed, and every automatic decision."""

import pandas as pd
import streamlit as st

from dashboard.cache import cached
from dashboard.figures.coverage import coverage_by_group, coverage_chart
from dashboard.figures.scales import Scale, sequential
from dashboard.figures.traces import trace_chart
from dashboard.names import group_labels, group_name
from dashboard.state.results import current_result, result_key
from dashboard.state.survey import select_region, selected_region
from dashboard.widgets import controls, maps
from dashboard.widgets.charts import chart
from dashboard.widgets.notices import note_list
from dashboard.widgets.tables import Column, table
from dashboard.widgets.text import caption, heading, key_figures, language, number, plain, say, title
from krimi_engine.imputation.convergence import Convergence
from krimi_engine.imputation.registry import METHODS
from krimi_engine.indices.result import Result
from krimi_engine.messages import Message

QUOTES, GROUP = Message("Price quotes", "Preismeldungen"), Message("Group", "Gruppe")
_SHARES = Scale(sequential([]).colours, (1, 10, 25, 50, 75, 90))
_STATUS = {
    "removed": Message("Removed", "Entfernt"),
    "flat": Message("One price everywhere", "Überall ein Preis"),
    "kept": Message("Kept", "Behalten"),
}


def show() -> None:
    title(
        Message("What was surveyed?", "Was wurde erhoben?"),
        Message(
            "No survey finds every product in every region. This page shows which prices were collected, and "
            "so which had to be estimated.",
            "Keine Erhebung findet jedes Produkt in jeder Region. Diese Seite zeigt, welche Preise erhoben "
            "wurden, und damit, welche geschätzt werden mussten.",
        ),
    )
    result = current_result()
    _totals(result)
    _where(result)
    _what(result)
    _screening(result)
    _left_out(result)
    _decisions(result)


def _totals(result: Result) -> None:
    index, chosen = result.index, result.chosen
    observed = result.imputation.observed[chosen]
    key_figures(
        (QUOTES, number(index["quotes"].sum(), ","), Message("in the index", "im Index")),
        (
            Message("Regions surveyed", "Regionen erhoben"),
            number((index["quotes"] > 0).sum(), ","),
            Message("of {count:,}", "von {count:,}", count=len(index)),
        ),
        (
            Message("Products in the index", "Produkte im Index"),
            number(chosen.sum(), ","),
            Message("{count:,} were quoted", "{count:,} wurden gemeldet", count=len(result.survey.basket)),
        ),
        (
            Message("Regional prices estimated", "Regionale Preise geschätzt"),
            f"{number(100 * (~observed).mean(), '.0f')} %",
            Message("of {count:,}", "von {count:,}", count=observed.size),
        ),
    )


def _where(result: Result) -> None:
    rows = result.index.assign(
        share=1 - result.index["imputed_share"],
        products=result.imputation.observed[result.chosen].sum(axis=0),
    )
    share = Message("Basket surveyed", "Warenkorb erhoben")
    heading(
        Message("Where were prices collected?", "Wo wurden Preise erhoben?"),
        Message(
            "The darker a region, the more of the basket, by weight, rests on prices collected there.",
            "Je dunkler eine Region, desto mehr Gewicht des Warenkorbs beruht auf dort erhobenen Preisen.",
        ),
    )
    left, right = st.columns(2, gap="medium")
    with left:
        maps.legend(_SHARES, Message("Per cent", "Prozent"), marked=maps.SURVEYED)
        words = plain(share)
        maps.choropleth(
            result.survey.regions,
            100 * rows["share"],
            _SHARES,
            key="coverage",
            description=share,
            hover=[f"{words}: {number(100 * value, '.0f')} %" for value in rows["share"].tolist()],
            marked=rows["quotes"] > 0,
        )
    with right:
        table(
            rows.sort_values("share", ascending=False),
            {
                "name": Message("Region", "Region"),
                "quotes": Message("Quotes", "Meldungen"),
                "products": Message("Products", "Produkte"),
                "share": Column(share, percent=True),
            },
            key="coverage",
            description=share,
            region_column="region",
        )


def _what(result: Result) -> None:
    counts = cached(("coverage", result_key(result)), lambda: coverage_by_group(result))
    surveyed = int((result.index["quotes"] > 0).sum())
    question = Message("Who was surveyed for what?", "Wo wurde was erhoben?")
    only = Message(
        " Shown are the {shown} regions with the most quotes.",
        " Gezeigt sind die {shown} Regionen mit den meisten Meldungen.",
        shown=counts.shape[1],
    )
    heading(
        question,
        Message(
            "A square for each region and group with quotes. The larger it is, the more of the group's "
            "products were found there.{only}",
            "Ein Quadrat für jede Region und Gruppe mit Meldungen. Je größer es ist, desto mehr Produkte der "
            "Gruppe wurden dort gefunden.{only}",
            only=only if counts.shape[1] < surveyed else "",
        ),
    )
    figure = coverage_chart(counts, result, group_labels(result.survey), language(), selected_region())
    chart(figure, "coverage", question, on_click=select_region)


def _screening(result: Result) -> None:
    survey, screening = result.survey, result.imputation.screening
    counts = screening["status"].value_counts()
    basket = survey.basket.loc[screening.index]
    share = basket["weight"] / basket["weight"].sum()
    question = Message("What did screening remove, and why?", "Was hat die Vorauswahl entfernt, und warum?")
    heading(
        question,
        Message(
            "A product is removed if it has too few quotes, or varies far more inside regions than between "
            "them. Products removed: {count:,} of {all:,}, with {share:.1f} % of the weight.",
            "Ein Produkt wird entfernt, wenn es zu wenige Meldungen hat oder innerhalb der Regionen viel "
            "stärker streut als zwischen ihnen. Entfernte Produkte: {count:,} von {all:,}, mit {share:.1f} % "
            "des Gewichts.",
            count=int(counts.get("removed", 0)),
            all=len(screening),
            share=100 * share[screening["status"] == "removed"].sum(),
        ),
    )
    template = "{name} ({count:,})"
    labels = {
        status: Message(template, template, name=name, count=int(counts[status]))
        for status, name in _STATUS.items()
        if status in counts
    }
    label = Message("Products to list", "Produkte in der Liste")
    status = controls.choice("status", label, labels, style="buttons", label_visibility="collapsed")
    rows = screening.assign(
        name=basket["name_de" if language() == "de" else "name"],
        group=[group_name(survey, group) for group in basket["group"]],
        share=share,
    )
    columns: dict[str, Column | Message] = {
        "name": Message("Product", "Produkt"),
        "group": GROUP,
        "share": Column(Message("Weight", "Gewicht"), 2, percent=True),
        "quotes": Message("Quotes", "Meldungen"),
        "regions": Message("Regions", "Regionen"),
    }
    if status == "kept":
        columns["variation_percent"] = Message("Variation in %", "Streuung in %")
        columns["variance_ratio"] = Column(Message("Variance ratio", "Varianzverhältnis"), 2)
    else:
        columns["reason"] = Message("Reason", "Grund")
    table(rows[rows["status"] == status], columns, key="screening", description=question)


def _left_out(result: Result) -> None:
    rows = result.survey.left_out
    if rows.empty:
        return
    question = Message("Which rows of the files were not used?", "Welche Zeilen wurden nicht verwendet?")
    heading(question)
    columns = {
        "file": Message("File", "Datei"),
        "row": Message("Row", "Zeile"),
        "reason": Message("Reason", "Grund"),
    }
    if st.toggle(
        plain(Message("List the rows ({n:,})", "Zeilen auflisten ({n:,})", n=len(rows))), key="left-out"
    ):
        table(rows, columns, key="left-out", description=question)


def _decisions(result: Result) -> None:
    imputation = result.imputation
    heading(
        Message("What was decided automatically?", "Was wurde automatisch entschieden?"),
        Message(
            "Every choice that was made for you, from reading the files to the index of {method}.",
            "Jede Wahl, die für Sie getroffen wurde, vom Lesen der Dateien bis zum Index mit {method}.",
            method=METHODS[imputation.options.method].title,
        ),
    )
    if result.notes:
        note_list(result.notes)
    else:
        say(Message("Nothing had to be decided.", "Es war nichts zu entscheiden."))
    label = Message("The trend of each group", "Der Trend jeder Gruppe")
    with st.expander(plain(label)):
        groups = [group_name(result.survey, group) for group in imputation.trends]
        trends = pd.DataFrame({"group": groups, "trend": list(imputation.trends.values())})
        table(
            trends, {"group": GROUP, "trend": Message("Formula", "Formel")}, key="trends", description=label
        )
    if convergence := imputation.convergence:
        label = Message("Has the sampler settled?", "Ist der Sampler eingeschwungen?")
        fold = st.expander(plain(label), key="convergence", on_change="rerun")
        if fold.open:
            with fold:
                _convergence(convergence, label)


def _convergence(convergence: Convergence, label: Message) -> None:
    caption(
        Message(
            "The chains should overlap, and R-hat should be close to 1.",
            "Die Ketten sollten sich überlagern, und R-hat sollte nahe bei 1 liegen.",
        )
    )
    left, right = st.columns(2, gap="medium")
    parameter = Message("Parameter", "Parameter")
    with left:
        name = st.selectbox(plain(parameter), list(convergence.traces))
        if name is not None:
            chart(trace_chart(convergence.traces[name], language()), "trace", label)
    with right:
        columns: dict[str, Column | Message] = {
            "parameter": parameter,
            "rhat": Column(Message("R-hat", "R-hat"), 3),
            "ess": Column(Message("Effective draws", "Effektive Ziehungen"), 0),
        }
        table(convergence.table.sort_values("rhat", ascending=False), columns, key="rhat", description=label)
