"""From a visitor's own files to a survey that all other pages show."""

import streamlit as st

from dashboard.figures.scales import sequential
from dashboard.pages.upload_checks import show_left_out, show_suspicious, show_unmatched
from dashboard.pages.upload_files import show_files, show_selection
from dashboard.pages.upload_state import Attempt, attempt, forget_everything, without_flags
from dashboard.pages.upload_templates import show_templates
from dashboard.state.survey import current_survey, has_own_survey, use_survey
from dashboard.widgets import controls, maps
from dashboard.widgets.links import go_to
from dashboard.widgets.notices import caution, credits, note_list, simulated_banner
from dashboard.widgets.text import answer, caption, md, plain, subheading, title
from dashboard.widgets.upload import upload
from krimi_engine.limits import MAX_FILE_MB
from krimi_engine.messages import Message, Note
from krimi_engine.survey.files import Upload
from krimi_engine.survey.findings import quote_count
from krimi_engine.survey.model import Survey

_MAPS = {
    "file": Message("From a file", "Aus einer Datei"),
    "bavaria": Message("Bavaria's districts", "Bayerns Kreise"),
    "germany": Message("Germany's districts", "Deutschlands Kreise"),
    "none": Message("None: use coordinates", "Keine: Koordinaten nutzen"),
}
_TABLE_FORMATS = Message("CSV, TSV, Excel, ods or Parquet", "CSV, TSV, Excel, ods oder Parquet")


def show() -> None:
    title(
        Message("Use your own data", "Eigene Daten verwenden"),
        Message(
            "Bring your files as they are. This page shows how they were read before anything is computed.",
            "Bringen Sie Ihre Dateien mit, wie sie sind. Diese Seite zeigt, wie sie gelesen wurden, bevor "
            "gerechnet wird.",
        ),
    )
    prices, regions, basket, covariates, waits_for_map = _file_fields()
    show_templates(regions if isinstance(regions, str) else None)
    if prices is None:
        _before_any_file()
    elif waits_for_map:
        message = Message(
            "Now add the map: a file of boundaries, or choose another kind under “Map”.",
            "Jetzt fehlt noch die Karte: eine Datei mit Grenzen oder eine andere Wahl unter „Karte“.",
        )
        st.info(md(message), icon=":material/map:")
    else:
        _outcome(attempt(prices, regions, basket, covariates))
    if prices is not None or has_own_survey():
        label = Message("Forget my files and choices", "Meine Dateien und Angaben vergessen")
        st.button(md(label), icon=":material/delete:", on_click=forget_everything)


def _file_fields() -> tuple[Upload | None, Upload | str | None, Upload | None, Upload | None, bool]:
    first, second, third, fourth = st.columns(4, border=True)
    with first:
        prices = upload(
            "prices",
            Message("**Prices**", "**Preise**"),
            help=Message(
                "{formats}. A row for each quote with region, product and price, or a wide table. Files of "
                "the World Food Programme open as downloaded.",
                "{formats}. Eine Zeile je Preis mit Region, Produkt und Preis oder eine breite Tabelle. "
                "Dateien des Welternährungsprogramms öffnen sich wie heruntergeladen.",
                formats=_TABLE_FORMATS,
            ),
        )
        caption(Message("Region, product and price of each quote", "Region, Produkt und Preis jeder Meldung"))
    with second:
        kind = controls.choice("up_map", Message("**Map**", "**Karte**"), _MAPS)
        regions: Upload | str | None = None if kind == "none" else kind
        if kind == "file":
            formats = Message(
                "GeoJSON, TopoJSON, GeoPackage, GeoParquet or a zipped shapefile. Numeric columns become "
                "covariates.",
                "GeoJSON, TopoJSON, GeoPackage, GeoParquet oder ein gezipptes Shapefile. Zahlenspalten "
                "werden zu Kovariablen.",
            )
            regions = upload("regions", Message("Boundaries", "Grenzen"), help=formats)
    with third:
        basket = upload(
            "basket", Message("**Basket** (optional)", "**Warenkorb** (optional)"), help=_TABLE_FORMATS
        )
        caption(
            Message(
                "Weights of products or groups. Without them all products count alike.",
                "Gewichte je Produkt oder Gruppe. Ohne sie zählen alle Produkte gleich.",
            )
        )
    with fourth:
        label = Message("**Covariates** (optional)", "**Kovariablen** (optional)")
        covariates = upload("covariates", label, help=_TABLE_FORMATS)
        caption(
            Message(
                "Figures that explain prices, such as income. GENESIS tables open as they are.",
                "Zahlen, die Preise erklären, etwa Einkommen. Auch GENESIS-Tabellen.",
            )
        )
    return prices, regions, basket, covariates, kind == "file" and regions is None


def _before_any_file() -> None:
    caption(
        Message(
            "Your files are held in memory for this visit only. Nobody else sees them, and they are not "
            "stored. Each may have up to {size} MB.",
            "Ihre Dateien bleiben nur für diesen Besuch im Arbeitsspeicher. Niemand sonst sieht sie, und sie "
            "werden nicht gespeichert. Jede darf bis zu {size} MB groß sein.",
            size=MAX_FILE_MB,
        )
    )


def _outcome(outcome: Attempt) -> None:
    survey, findings = outcome.survey, outcome.findings
    if outcome.problem is not None:
        st.error(md(without_flags(outcome.problem)), icon=":material/error:")
    if survey is not None:
        _summary(survey)
    show_selection(findings)
    show_unmatched(findings)
    if survey is not None:
        _overview(survey)
        show_suspicious(findings, survey)
        show_left_out(survey)
    show_files(outcome)
    if survey is not None:
        credits((*survey.credits, *survey.regions.credits))


def _summary(survey: Survey) -> None:
    if survey.simulated:
        simulated_banner()
    left_out = len(survey.left_out)
    words, action = st.columns((3, 1), vertical_alignment="center")
    with words:
        answer(
            Message(
                "Read: **{quotes}** for **{products}** in **{surveyed:,} of {regions:,} regions**. {rest}",
                "Gelesen: **{quotes}** für **{products}** in **{surveyed:,} von {regions:,} Regionen**. "
                "{rest}",
                quotes=quote_count(len(survey.quotes)),
                products=Message("1 product", "1 Produkt")
                if len(survey.basket) == 1
                else Message("{count:,} products", "{count:,} Produkte", count=len(survey.basket)),
                surveyed=survey.quotes["region"].nunique(),
                regions=len(survey.regions),
                rest=Message(
                    "Left out: {count:,}, see below.", "Ausgelassen: {count:,}, siehe unten.", count=left_out
                )
                if left_out
                else Message("Nothing was left out.", "Nichts wurde ausgelassen."),
            )
        )

    def use() -> None:
        use_survey(survey)
        go_to("")

    with action:
        label = Message("Show the price map", "Preiskarte zeigen")
        st.button(md(label), type="primary", icon=":material/map:", on_click=use, width="stretch")
    if unmatched := int((survey.left_out["code"] == "unmatched-regions").sum()):
        caution(
            Message(
                "{quotes} could not be placed on the map. Assign the names below first.",
                "{quotes} ohne Region auf der Karte. Ordnen Sie zuerst die Namen unten zu.",
                quotes=quote_count(unmatched),
            )
        )
    if has_own_survey() and current_survey().digest != survey.digest:
        caption(
            Message(
                "The other pages show your earlier data until you press the button.",
                "Die anderen Seiten zeigen Ihre früheren Daten, bis Sie die Schaltfläche drücken.",
            )
        )


def _overview(survey: Survey) -> None:
    counts = survey.quotes["region"].value_counts().reindex(survey.regions.keys)
    scale, label = sequential(counts), Message("Quotes in each region", "Preise je Region")
    left, right = st.columns(2, gap="medium")
    with left:
        subheading(Message("Where your quotes lie", "Wo Ihre Preise liegen"))
        maps.legend(scale, label, missing=Message("none", "keine"))
        hover = [plain(quote_count(int(count))) for count in counts.fillna(0)]
        maps.choropleth(
            survey.regions, counts, scale, key="upload", description=label, hover=hover, on_click=None
        )
    with right:
        subheading(Message("What was decided for you", "Was automatisch entschieden wurde"))
        notes = (*survey.notes, *survey.regions.notes)
        note_list(Note(note.code, without_flags(note.message), note.warning) for note in notes)
        if not notes:
            caption(
                Message(
                    "Nothing: the files left no question open.", "Nichts: Die Dateien ließen nichts offen."
                )
            )
