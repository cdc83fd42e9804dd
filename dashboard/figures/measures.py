"""What the maps of the comparison can show, and the words that go with each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language, languages
from krimi_engine.core.messages import Message
from krimi_engine.reporting.colours import Scale, diverging, sequential
from krimi_engine.reporting.figures.index import MEASURES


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
