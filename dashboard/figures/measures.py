"""What the maps of the comparison can show, and the words that go with each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language, languages
from krimi_engine.core.messages import Message
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting.colours import Scale, diverging, sequential


@dataclass(frozen=True)
class Measure:
    title: Message
    unit: Message
    explanation: Message
    format: str = ",.2f"


_POINTS = Message("Index points")
_SQUARED = Message("Index points²")
MEASURES = {
    "index": Measure(
        Message("Price index"),
        Message("Index"),
        Message(
            "The Lowe index: 100 × Σ weight × regional price ÷ reference price, over all chosen products."
        ),
    ),
    "error": Measure(
        Message("Standard error"),
        _POINTS,
        Message("The darker a region, the further its index may typically be from the truth."),
    ),
    "between": Measure(
        Message("Between variance"),
        _SQUARED,
        Message("The darker a region, the more uncertain its index is because prices had to be estimated."),
        ",.3f",
    ),
    "within": Measure(
        Message("Within variance"),
        _SQUARED,
        Message(
            "The darker a region, the more uncertain its index is because a survey visits only some shops."
        ),
        ",.3f",
    ),
    "fmi": Measure(
        Message("Missing information"),
        Message("Per cent"),
        Message(
            "The darker a region, the larger the share of its uncertainty that a survey there would remove."
        ),
        ",.0f",
    ),
    "difference": Measure(
        Message("Difference from the first map"),
        _POINTS,
        Message("Orange regions come out more expensive than on the first map, blue ones cheaper."),
        "+,.1f",
    ),
}


def measured(name: str, result: IndexResult, first: IndexResult) -> Floats:
    pooled = result.pooled
    return {
        "index": pooled.estimate,
        "error": pooled.standard_error,
        "between": pooled.between,
        "within": pooled.within,
        "fmi": 100 * pooled.fmi,
        "difference": pooled.estimate - first.pooled.estimate,
    }[name]


def shared_scale(name: str, columns: Sequence[Floats]) -> Scale:
    """For any measure but the index itself."""
    return diverging(*columns, centre=0) if name == "difference" else sequential(*columns)


def hover_texts(index: pd.DataFrame, language: Language, name: str, values: Floats) -> list[str]:
    """For each region: the measure shown, the index with its interval, and whether it was surveyed."""
    interval, quoted, guessed, unsurveyed, title = (
        message.render(language)
        for message in (
            Message("95 % interval"),
            Message("Basket surveyed"),
            Message("Rent or another modelled price is extrapolated here"),
            Message("Not surveyed: all prices estimated"),
            MEASURES[name].title,
        )
    )

    def shown(column: Floats, spec: str) -> list[str]:
        numbers = "\n".join(format(value, spec) for value in column.tolist()).replace("nan", "–")
        return languages()[language].localised(numbers).split("\n")

    estimate, lower, upper = (
        shown(index[column].to_numpy(), ",.1f") for column in ("index", "lower", "upper")
    )
    extras = [""] * len(index)
    if name != "index":
        unit = " %" if name == "fmi" else ""
        extras = [f"{title}: {text}{unit}\n" for text in shown(values, MEASURES[name].format)]
    known = np.isfinite(index["lower"].to_numpy()).tolist()
    shares = shown(100 - 100 * index["imputed_share"].to_numpy(), ".0f")
    outside = index.get("extrapolated", pd.Series(False, index.index)).tolist()
    return [
        f"{extras[row]}Index {estimate[row]}\n"
        + (f"{interval}: {lower[row]}–{upper[row]}\n" if known[row] else "")
        + (f"{quoted}: {shares[row]} %" if quotes else unsurveyed)
        + (f"\n{guessed}" if outside[row] else "")
        for row, quotes in enumerate(index["quotes"].tolist())
    ]
