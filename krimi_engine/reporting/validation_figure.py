"""The picture of `krimi validate`: the ranking, and a closer look at the best method."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.reporting.canvas import INK, MUTED, WARNING, canvas, wrapped
from krimi_engine.reporting.colours import CHEAP_FILL, EXPENSIVE_FILL, MISSING, diverging
from krimi_engine.reporting.maps import draw_map
from krimi_engine.reporting.wording import credit_lines
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.structure import Patterns
from krimi_engine.validation.titles import OBSERVED, title_of

_MARKERS = "osD^vP*X"


def validation_figure(validation: Validation) -> Figure:
    survey, method = validation.plan.survey, validation.best_method
    with canvas(12, 7.6) as figure:
        figure.set_layout_engine("constrained", rect=(0.01, 0.04, 0.98, 0.85))
        figure.text(
            0.015, 0.98, "\n".join(wrapped(str(validation.verdict.sentence), 150, 3)), size=10, va="top"
        )
        if survey.simulated:
            figure.text(0.015, 0.9, str(SIMULATED), color=WARNING)
        credits = " · ".join(map(str, credit_lines(survey)))
        figure.text(0.015, 0.01, "\n".join(wrapped(credits, 230, 2)), size=6.5, color=MUTED)
        ranking, scatter, errors, calibration, variograms, moran = figure.subplots(2, 3).ravel()
        _ranking(ranking, validation)
        _observed_against_imputed(scatter, validation, method)
        _error_map(errors, validation, method)
        _calibration(calibration, validation)
        _variograms(variograms, validation.patterns)
        _moran(moran, validation.patterns)
        return figure


def _style(name: str) -> dict[str, Any]:
    """A method keeps its colour and marker in every panel."""
    common = {"label": str(title_of(name)), "markersize": 3, "linewidth": 1}
    if name == OBSERVED:
        return {**common, "color": INK, "linewidth": 1.8}
    position = list(METHODS).index(name)
    return {**common, "color": f"C{position}", "marker": _MARKERS[position % len(_MARKERS)]}


def _ranking(axes: Axes, validation: Validation) -> None:
    scores = validation.scores[::-1]
    colours = [MISSING if baseline else CHEAP_FILL for baseline in scores["baseline"]]
    bars = axes.barh([str(title_of(name)) for name in scores["method"]], scores["index_crps"], color=colours)
    axes.bar_label(bars, fmt="%.2f", padding=2)
    axes.set(
        title=str(Message("Error score (baselines in grey)")), xlabel=str(Message("CRPS in index points"))
    )


def _observed_against_imputed(axes: Axes, validation: Validation, method: str) -> None:
    table = validation.regions[validation.regions["method"] == method]
    colours = [EXPENSIVE_FILL if held == 0 else CHEAP_FILL for held in table["held"]]
    axes.vlines(table["observed"], table["lower"], table["upper"], colors=colours, linewidth=0.8)
    axes.scatter(table["observed"], table["imputed"], s=10, c=colours)
    axes.axline((table["observed"].mean(),) * 2, slope=1, color=MUTED, linewidth=0.6)
    title = title_of(method)
    if table["held"].notna().any():
        title = Message("{method}, 90 % intervals (orange misses)", method=title)
    axes.set(title=str(title), xlabel=str(Message("Observed index")), ylabel=str(Message("Imputed index")))


def _error_map(axes: Axes, validation: Validation, method: str) -> None:
    errors = validation.errors_on_map(method)["index"].to_numpy()
    scale = diverging(errors, centre=0)
    draw_map(axes, validation.plan.survey.regions, errors, scale)
    norm = BoundaryNorm(scale.breaks, len(scale.colours), extend="both")
    key = ScalarMappable(norm, ListedColormap(scale.colours))
    axes.figure.colorbar(
        key, ax=axes, shrink=0.8, label=str(Message("Imputed less observed index; grey is not scored"))
    )
    axes.set_title(str(Message("Errors of {method}", method=title_of(method))))


def _calibration(axes: Axes, validation: Validation) -> None:
    axes.axline((0, 0), slope=1, color=MUTED, linewidth=0.6)
    for name, curve in validation.calibration.groupby("method", sort=False):
        axes.plot(100 * curve["nominal"], 100 * curve["index"], **_style(name))
    if len(validation.calibration):
        axes.legend(frameon=False)
    axes.set(
        title=str(Message("Coverage of the index")),
        xlabel=str(Message("Nominal, %")),
        ylabel=str(Message("Actual, %")),
        xlim=(0, 100),
        ylim=(0, 102),
    )


def _variograms(axes: Axes, patterns: Patterns) -> None:
    for name, curve in patterns.variograms.groupby("method", sort=False):
        axes.plot(curve["distance_km"], curve["semivariance"], **_style(name))
    axes.legend(frameon=False, ncols=2, fontsize=6.5)
    axes.set(
        title=str(Message("Variogram of the hidden regions")),
        xlabel=str(Message("Distance in km")),
        ylabel=str(Message("Semivariance")),
        ylim=(0, None),
    )


def _moran(axes: Axes, patterns: Patterns) -> None:
    table = patterns.moran[::-1]
    names = [str(title_of(name)) for name in table["method"]]
    axes.axvspan(*patterns.moran_by_chance, color=MISSING, alpha=0.4, linewidth=0)
    axes.scatter(table["moran_i"], names, s=14, color=INK)
    axes.hlines(names, table["low"], table["high"], color=INK, linewidth=0.8)
    axes.set(
        title=str(Message("Moran's I within {km:,.0f} km (grey: chance)", km=patterns.layout.neighbour_km))
    )
