"""Takes the results away. A file is built only when its button is clicked, and only in memory."""

from dataclasses import dataclass, replace
from functools import partial

import streamlit as st

from krimi_engine.core.messages import Message, joined, verbatim
from krimi_engine.reporting import wording
from krimi_engine.reporting.formats import FORMATS, IMPUTATIONS, INDEX_CSV, REVISIONS, Export, Format
from krimi_engine.reporting.summaries import interval_caveat
from krimi_engine.study.edition import read_edition

from ...server.cache import cached
from ...state import url
from ...state.revising import revise
from ...state.study import column_studies
from ...widgets import controls
from ...widgets.results import result_for, result_key
from ...widgets.text import answer, caption, caution, input_errors, md, plain, subheading, title
from ...widgets.upload import upload

# A download is held in memory, at about 20 bytes a price. The command streams to disk and has no limit.
MAX_PRICES = 15_000_000
_TOO_LARGE = Message(
    "Too many prices for a download. Take the settings below, and run the command with `--export mice`."
)


@dataclass(frozen=True)
class Offer:
    format: Format
    label: Message
    description: Message
    icon: str
    every_price: bool = False


_BRIEFING = (
    Offer(
        FORMATS["site"],
        Message("Interactive site"),
        Message("One file with the map, a search and comparisons. Mail it, or put it on any web space."),
        "public",
    ),
    Offer(
        FORMATS["report"],
        Message("Report"),
        Message("Maps, ranking, method and sources. Opens in any browser; print it on A4 or to PDF."),
        "description",
    ),
    Offer(
        FORMATS["png"],
        Message("Map as PNG"),
        Message("With legend and credit, for slides."),
        "image",
    ),
    Offer(
        FORMATS["svg"],
        Message("Map as SVG"),
        Message("The same, sharp at any size and editable."),
        "polyline",
    ),
)
_TABLES = (
    Offer(
        FORMATS["xlsx"],
        Message("Excel workbook"),
        Message("Index with intervals and ranks, group indices, basket, notes, settings and sources."),
        "table",
    ),
    Offer(INDEX_CSV, verbatim("CSV"), Message("A row per region."), "csv"),
    Offer(
        FORMATS["csv-de"],
        Message("CSV for German Excel"),
        Message("Semicolons and decimal commas."),
        "csv",
    ),
    Offer(
        FORMATS["gpkg"],
        verbatim("GeoPackage"),
        Message("Index and boundaries, for QGIS or ArcGIS."),
        "map",
    ),
    Offer(REVISIONS, Message("Revisions"), Message("Each figure before and now, with the cause."), "csv"),
    Offer(
        FORMATS["larger"],
        Message("Larger regions"),
        Message("States or other parents, with intervals."),
        "csv",
    ),
    Offer(
        FORMATS["formulas"],
        Message("All index formulas"),
        Message("Laspeyres, Paasche, Fisher and others."),
        "csv",
    ),
)
_ANALYSIS = (
    Offer(
        IMPUTATIONS,
        Message("All prices (Parquet)"),
        Message("Every surveyed and imputed regional price, in each of the completed data sets."),
        "database",
        every_price=True,
    ),
    Offer(
        FORMATS["mice"],
        Message("All prices for R (mice)"),
        Message("The long layout that `as.mids` reads."),
        "code",
        every_price=True,
    ),
    Offer(
        FORMATS["review"],
        Message("Doubtful quotes"),
        Message("With their effect on the index, and the keys for decisions."),
        "rule",
    ),
    Offer(
        FORMATS["settings"],
        Message("Settings"),
        Message(
            "Repeats this run. Put it beside your input files, if any, and run "
            "`krimi impute --config settings.json --out results`"
        ),
        "settings",
    ),
)
_SECTIONS = (
    (Message("For a briefing"), _BRIEFING),
    (Message("For tables and GIS"), _TABLES),
    (Message("For further analysis"), _ANALYSIS),
)


def show() -> None:
    title(
        Message("Download"),
        Message("Every file follows the settings in the sidebar and the language of this page."),
    )
    export = _for_publication(_chosen_export())
    if caveat := interval_caveat(export.result):
        caution(caveat)
    for column, (heading, offers) in zip(st.columns(len(_SECTIONS), border=True), _SECTIONS, strict=True):
        with column:
            subheading(heading)
            for offer in offers:
                idle = offer.format is REVISIONS and not (export.study and export.study.previous)
                if not (idle or offer.format.obstacle(export.result.survey)):
                    _button(offer, export)


def _chosen_export() -> Export:
    studies = column_studies()
    results = [*map(result_for, studies)]
    chosen = 0
    if len(results) > 1:
        labels = {str(number): label for number, label in enumerate(wording.method_labels(results), 1)}
        question = Message("Figures from (the site, the report and the workbook also compare the others)")
        chosen = int(controls.choice("column", question, labels, style="buttons")) - 1
    return Export(results.pop(chosen), tuple(results), url.language(), studies[chosen])


def _for_publication(export: Export) -> Export:
    """Asks for the title, the credits and an earlier run."""
    assert export.study is not None
    output, earlier = export.study.output, None
    with st.expander(
        md(Message("Title, credits and what is new")), icon=":material/edit_note:", key="publication"
    ):
        left, right = st.columns(2)
        with left:
            st.text_input(
                md(Message("Title")),
                placeholder=plain(wording.TITLE),
                **controls.bound(
                    "title", output.title or "", lambda text: revise(title=text.strip() or None)
                ),
            )
            st.text_area(
                md(Message("Credits, one in each line")),
                **controls.bound("credit", "\n".join(output.credit), _store_credits),
            )
        with right, input_errors():
            label = Message("An earlier run's site.html, to say what is new and revised")
            if file := upload("previous", label, types=["html", "htm"]):
                earlier = read_edition(file, export.result.survey)
    export = replace(export, study=export.study.revised(previous=earlier))
    if earlier and file:
        said = cached(("revisions", result_key(export.result), file.sha256), partial(_revisions, export))
        answer(said)
    return export


def _store_credits(text: str) -> None:
    revise(credit=[line.strip() for line in text.splitlines() if line.strip()])


def _revisions(export: Export) -> Message:
    assert export.revisions is not None
    return joined([*export.revisions.news(), export.revisions.in_words()], " ")


def _button(offer: Offer, export: Export) -> None:
    result = export.result
    too_large = offer.every_price and result.draws.size * int(result.chosen.sum()) > MAX_PRICES
    prefix = "simulated-" if result.survey.simulated and offer.format is not FORMATS["settings"] else ""
    with st.container(gap="xxsmall"):
        st.download_button(
            md(offer.label),
            partial(offer.format.content, export),
            file_name=prefix + offer.format.file,
            mime=offer.format.mime,
            key=f"download-{offer.format.file}",
            on_click="ignore",
            type="primary" if offer.format is FORMATS["site"] else "secondary",
            icon=f":material/{offer.icon}:",
            disabled=too_large,
            width="stretch",
        )
        caption(_TOO_LARGE if too_large else offer.description)
