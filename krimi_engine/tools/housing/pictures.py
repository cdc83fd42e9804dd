"""Partial effects and residuals as figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context

from krimi_engine.io.simulated import SIMULATED
from krimi_engine.reporting.pictures.canvas import Picture
from krimi_engine.tools.housing.effects import Effect
from krimi_engine.tools.housing.model import HedonicModel

_BLUE = "#1f5c99"
_MAX_PANELS = 24
# Column names are users' text, in which a dollar sign is no formula.
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}


def effects_figure(model: HedonicModel, effects: Sequence[Effect]) -> Picture:
    shown = effects[:_MAX_PANELS]
    unit = "effect on the log price" if model.multiplicative else "effect on the price"
    title = "Partial effects with 95 % bands"
    if len(shown) < len(effects):
        title += f" (the first {len(shown)} of {len(effects)}; all are in effects.csv)"
    with rc_context(_STYLE):
        figure, panels = _sheet(model, title, len(shown))
        for effect, axes in zip(shown, panels, strict=True):
            table = effect.table
            axes.set(title=effect.term, xlabel=effect.axes[0], ylabel=(*effect.axes, unit)[1])
            if effect.shape == "surface":
                grid = table.pivot(index="y", columns="x", values="effect")
                most = np.nanmax(np.abs(grid.to_numpy()))
                cells = axes.pcolormesh(grid.columns, grid.index, grid, cmap="RdBu_r", vmin=-most, vmax=most)
                figure.colorbar(cells, label=unit)
            elif effect.shape == "categories":
                axes.errorbar(
                    table["x"], table["effect"], table["upper"] - table["effect"], fmt="o", color=_BLUE
                )
            else:
                axes.fill_between(
                    table["x"], table["lower"], table["upper"], color=_BLUE, alpha=0.2, linewidth=0
                )
                axes.plot(table["x"], table["effect"], color=_BLUE)
        return figure


def residuals_figure(model: HedonicModel, residuals: pd.DataFrame) -> Picture:
    with rc_context(_STYLE):
        figure, (against_fit, quantiles, histogram) = _sheet(model, "Quantile residuals", 3)
        against_fit.axhspan(-1.96, 1.96, color=_BLUE, alpha=0.12, linewidth=0)
        against_fit.plot(residuals["fitted"], residuals["residual"], ".", color=_BLUE, markersize=3)
        against_fit.set(xlabel="fitted price", ylabel="residual", title="The band should hold 95 %")
        if model.multiplicative:
            against_fit.set_xscale("log")
            against_fit.xaxis.set_major_formatter("{x:,.0f}")
            against_fit.xaxis.set_minor_formatter("")
        normal = residuals["normal_quantile"]
        quantiles.fill_between(normal, residuals["lower"], residuals["upper"], color="grey", alpha=0.4)
        quantiles.plot(normal, residuals["residual"], ".", color=_BLUE, markersize=3)
        quantiles.set(xlabel="normal quantile", ylabel="residual", title="Q-Q plot with 95 % band")
        histogram.hist(residuals["residual"], bins=40, color=_BLUE)
        histogram.set(xlabel="residual", ylabel="sales", title="Distribution")
        return figure


def _sheet(model: HedonicModel, title: str, count: int) -> tuple[Picture, list[Any]]:
    columns = min(max(count, 1), 3)
    rows = max(1, -(-count // columns))
    figure = Picture(figsize=(4.4 * columns, 3.4 * rows + 0.4), layout="constrained")
    figure.suptitle(f"{title}\n{SIMULATED}" if model.sales.simulated else title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
