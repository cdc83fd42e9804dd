"""Sets the index against a published one that the visitor brings."""

from functools import partial

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.indices.official import OfficialIndex, against_official, agreement, read_official
from krimi_engine.indices.result import IndexResult
from krimi_engine.io.files import Upload
from krimi_engine.io.findings import Findings
from krimi_engine.io.options import ReadOptions
from krimi_engine.reporting.charts.variance import truth_chart
from krimi_engine.reporting.figures.index import official_figure

from ....widgets import answers
from ....widgets.charts import chart
from ....widgets.reading import read_with_sheets
from ....widgets.results import current_result
from ....widgets.tables import Column, table
from ....widgets.text import answer, folded_notes, note_list
from ....widgets.upload import upload


def _read(file: Upload, result: IndexResult, options: ReadOptions, findings: Findings) -> OfficialIndex:
    return read_official(file, result.survey.regions, options, result.choice.index_formula, findings)


def show_official() -> None:
    top, result = st.container(), current_result()
    label = Message("A published index of these regions or of larger ones (base 100)")
    file = upload("official", label)
    key = ("official-index", result.survey.regions.digest, result.choice.index_formula)
    official = file and read_with_sheets({"official": file}, partial(_read, file, result), key=key)
    if not official:
        with top:
            answer(
                Message("Bring an official index to see how far this one lies from it. It changes no figure.")
            )
        return
    figure = official_figure(result, official)
    with top:
        answer(agreement(against_official(result, official)))
        answers.show_caveats(result)
    note_list(note for note in official.notes if note.warning)
    left, right = st.columns(2, gap="medium")
    with left:
        chart(figure, partial(truth_chart, height=420), "official")
    with right:
        columns: dict[str, Column | Message] = {
            name: figure.headings[name] for name in ("name", "truth", "index", "lower", "upper")
        }
        columns["difference"] = Column(figure.headings["difference"], 1, signed=True)
        rows = figure.table.sort_values("difference", key=abs, ascending=False)
        table(rows, columns, key="official", description=figure.title, height=400)
    folded_notes(official.notes)
