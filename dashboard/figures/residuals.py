"""The residuals by product and region, as statistics offices review them (the Dikhanov table)."""

from textwrap import shorten

import plotly.graph_objects as go

from krimi_engine.core.languages import Language
from krimi_engine.reporting.colours import NEUTRAL_FILL
from krimi_engine.reporting.figures.figure import Figure

from .theme import BLUE, ORANGE, cell_texts, drawing, safe

_FULL_COLOUR_PERCENT = 50


def residual_chart(figure: Figure, language: Language) -> go.Figure:
    table = figure.table
    rows = [*map(safe, cell_texts(table.drop_duplicates("row")["product"], language))]
    columns = [*map(safe, table.drop_duplicates("column")["name"])]
    heat = go.Heatmap(
        z=table["percent"].to_numpy().reshape(len(rows), len(columns)).round(1),
        zmin=-_FULL_COLOUR_PERCENT,
        zmax=_FULL_COLOUR_PERCENT,
        colorscale=[BLUE, NEUTRAL_FILL, ORANGE],
        xgap=1,
        ygap=1,
        hoverongaps=False,
        colorbar={"ticksuffix": " %", "thickness": 12, "len": 0.5},
        text=[[f"{product}<br>{region}" for region in columns] for product in rows],
        hovertemplate="%{text}: %{z:+.1f} %<extra></extra>",
    )

    def ticks(texts: list[str], width: int) -> dict[str, object]:
        return {
            "tickvals": list(range(len(texts))),
            "ticktext": [shorten(text, width, placeholder="…") for text in texts],
            "tickfont": {"size": 11},
            "showgrid": False,
        }

    return drawing(
        [heat],
        language,
        height=170 + 16 * len(rows),
        xaxis={**ticks(columns, 24), "tickangle": -90},
        yaxis={**ticks(rows, 44), "autorange": "reversed"},
    )
