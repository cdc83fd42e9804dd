"""The residuals by product and region, as statistics offices review them (the Dikhanov table)."""

from textwrap import shorten

import numpy as np
import plotly.graph_objects as go

from krimi_engine.core.languages import Language
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting.colours import NEUTRAL_FILL
from krimi_engine.survey.products import product_names

from .theme import BLUE, ORANGE, figure, safe

MAX_PRODUCTS, MAX_REGIONS = 40, 70
_FULL_COLOUR_PERCENT = 50


def residual_chart(result: IndexResult, language: Language) -> go.Figure:
    """For the products whose residuals weigh most, in the regions with the most quotes."""
    imputation = result.imputation
    assert imputation.residuals is not None
    residuals = np.where(result.weights[:, None] > 0, imputation.residuals, np.nan)
    sizes = np.nan_to_num(np.abs(residuals)).max(axis=1) * result.weights
    products = np.argsort(-sizes, kind="stable")[
        : min(MAX_PRODUCTS, np.isfinite(residuals).any(axis=1).sum())
    ]
    counts = np.isfinite(residuals).sum(axis=0)
    regions = np.argsort(-counts, kind="stable")[: min(MAX_REGIONS, (counts > 0).sum())]
    rows = [safe(name) for name in product_names(imputation.basket.iloc[products], language)]
    columns = [safe(result.survey.regions.names[region]) for region in regions]
    heat = go.Heatmap(
        z=(100 * np.expm1(residuals[np.ix_(products, regions)])).round(1),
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

    return figure(
        [heat],
        language,
        height=170 + 16 * len(rows),
        xaxis={**ticks(columns, 24), "tickangle": -90},
        yaxis={**ticks(rows, 44), "autorange": "reversed"},
    )
