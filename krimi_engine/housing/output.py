"""What `krimi hedonic` writes about a model, as tables and as one readable summary."""

from collections.abc import Sequence

import pandas as pd

from krimi_engine.core.notes import Note
from krimi_engine.housing.effects import Effect
from krimi_engine.housing.model import HedonicModel
from krimi_engine.housing.summary import coefficient_table, family_label, quality, smooth_table
from krimi_engine.housing.variables import level_text


def summary_text(model: HedonicModel, comparison: pd.DataFrame | None, notes: Sequence[Note]) -> str:
    facts = quality(model)
    parts = [
        f"Formula: {model.formula}\nFamily: {family_label(model)}; smoothing by {model.criterion.upper()}",
        _listed("Parametric terms", coefficient_table(model)),
        _listed("Smooth terms", smooth_table(model)),
        f"Sales: {facts.sales:,}\nEffective degrees of freedom: {facts.edf:.2f}\n"
        f"Deviance explained: {100 * facts.deviance_explained:.1f} %\n"
        f"Median absolute error in the sample: {facts.median_error_percent:.1f} %\n"
        f"Scale: {facts.scale:.5g}\nAIC: {facts.aic:,.1f}\nGCV: {facts.gcv:.5g}",
    ]
    if comparison is not None:
        shown = comparison[["formula", "family", "edf", "aic_above_best", "gcv", "deviance_explained"]]
        parts.append(_listed(f"Comparison on {comparison['sales'].iloc[0]:,} sales, best AIC first", shown))
    parts.append("\n".join(f"{'Warning' if note.warning else 'Note'}: {note}" for note in notes))
    return "\n\n".join(filter(None, parts)) + "\n"


def _listed(title: str, table: pd.DataFrame) -> str:
    text = table.to_string(index=False, float_format="{:.5g}".format, na_rep="–")
    return "" if table.empty else f"{title}\n{text}"


def prediction_table(dwellings: pd.DataFrame, valued: pd.DataFrame) -> pd.DataFrame:
    """The input's columns and the valuation. An input column named like a result gets `input_` before it."""
    given = dwellings.rename(columns={name: f"input_{name}" for name in valued.columns})
    return pd.concat([given, valued], axis=1).reset_index(drop=True)


def effect_table(effects: Sequence[Effect]) -> pd.DataFrame:
    """All effects in one table. Numbers stand in `x` and `y`, dates and categories in `at`."""
    parts = []
    for effect in effects:
        table = effect.table.dropna(subset="effect").assign(term=effect.term)
        for axis in ("x", "y")[: len(effect.axes)]:
            if table[axis].dtype.kind != "f":
                table["at"] = table.pop(axis).map(level_text)
        parts.append(table)
    columns = ["term", "x", "y", "at", "effect", "se", "lower", "upper"]
    return pd.concat(parts).reindex(columns=columns) if parts else pd.DataFrame(columns=columns)
