"""The chart and the hover texts of a breakdown."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import Message
from krimi_engine.reporting.charts import theme
from krimi_engine.reporting.figures.figure import Figure, Provenance, reader_warnings, region_figure
from krimi_engine.tools.totals.breakdown import Disaggregation

_ESTIMATE = Message("Estimate")
_TRUTH = Message("True figure")


def decimals_for(values: pd.Series) -> int:
    """Enough places for four digits of a typical value."""
    typical = float(values.abs().median())
    return int(np.clip(3 - np.floor(np.log10(typical)), 0, 12)) if typical > 0 else 0


def parent_texts(breakdown: Disaggregation, language: Language) -> list[str]:
    figures = breakdown.hierarchy.figures
    spec = f",.{decimals_for(figures)}f"
    return [format_number(value, spec, language) for value in figures]


def district_texts(breakdown: Disaggregation, language: Language) -> list[str]:
    rows = breakdown.districts
    spec = f",.{decimals_for(rows['estimate'])}f"
    texts = []
    for row in rows.select_dtypes("number").to_dict("records"):
        shown = {name: format_number(value, spec, language) for name, value in row.items() if value == value}
        lines = [
            Message("Estimate {estimate}", **shown),
            Message("95 %: {lower} to {upper}", **shown),
            Message("Plain split {split}", **shown),
        ]
        if "truth" in shown:
            lines.append(Message("True figure {truth}", **shown))
        texts.append("\n".join(line.render(language) for line in lines))
    return texts


def breakdown_provenance(breakdown: Disaggregation) -> Provenance:
    subtitle = Message("From large regions down to districts")
    return Provenance(subtitle, tuple(reader_warnings(breakdown.notes)), credits=breakdown.regions.credits)


def accuracy_figure(breakdown: Disaggregation) -> Figure:
    """Estimates against true figures, both per head where they are totals."""
    headings = {"truth": _TRUTH, "estimate": _ESTIMATE}
    if not breakdown.options.mean and breakdown.hierarchy.split_by:
        headings = {name: Message("{axis} per head", axis=axis) for name, axis in headings.items()}
    columns = {
        name: (axis, breakdown.per_size(breakdown.districts[name].to_numpy()))
        for name, axis in headings.items()
    }
    title = Message("Is it better than a plain split?")
    return region_figure(title, breakdown.regions, breakdown_provenance(breakdown), **columns)


def accuracy_chart(figure: Figure, language: Language, selected: str | None) -> go.Figure:
    rows = figure.table
    truth, estimate = rows["truth"].to_numpy(), rows["estimate"].to_numpy()
    ends = [np.nanmin([truth, estimate]), np.nanmax([truth, estimate])]
    chosen = (rows["region"] == selected).to_numpy()
    line = go.Scatter(x=ends, y=ends, mode="lines", line={"color": theme.GREY, "width": 1}, hoverinfo="skip")
    dots = [
        go.Scatter(
            x=truth[part],
            y=estimate[part],
            mode="markers",
            marker={"color": colour, "size": size},
            customdata=rows.loc[part, ["region"]].to_numpy().tolist(),
            text=[theme.safe(name) for name in rows["name"][part]],
            hovertemplate="%{text}<extra></extra>",
        )
        for part, colour, size in ((~chosen, theme.faint(theme.BLUE, 0.55), 6), (chosen, theme.SELECTED, 12))
    ]
    return theme.drawing(
        [line, *dots], language, **theme.axes(figure, x="truth", y="estimate"), height=300, showlegend=False
    )
