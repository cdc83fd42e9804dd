"""From files or data frames to a checked survey."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from krimi_engine.messages import Message, Note
from krimi_engine.survey.model import Regions, Survey
from krimi_engine.survey.options import AUTOMATIC, ReadOptions


@dataclass(frozen=True)
class Reading:
    survey: Survey


def load(
    prices: Any, regions: Any = None, basket: Any = None, *, covariates: Any = None, **choices: Any
) -> Survey:
    return read_survey(prices, regions, basket, covariates, options=ReadOptions.from_record(choices)).survey


def _table(given: Any) -> pd.DataFrame:
    text = {"region": str, "product": str, "group": str}
    return given.reset_index(drop=True) if isinstance(given, pd.DataFrame) else pd.read_csv(given, dtype=text)


def read_survey(
    prices: Any,
    regions: Any = None,
    basket: Any = None,
    covariates: Any = None,
    *,
    options: ReadOptions = AUTOMATIC,
) -> Reading:
    import geopandas

    frame = regions if isinstance(regions, pd.DataFrame) else geopandas.read_file(regions)
    frame = frame.to_crs(4326).set_index("region").sort_index()
    numbers = frame.select_dtypes("number").astype(float)
    labels = pd.DataFrame(frame.drop(columns=[*numbers, "geometry", "name"], errors="ignore"))
    shapes = frame.geometry.make_valid(method="structure").to_numpy()
    area = Regions(
        tuple(frame.index), tuple(frame.get("name", frame.index)), shapes, pd.DataFrame(numbers), labels
    )
    table = _table(prices)
    content = [name for name in ("region", "product", "price", "outlet_type", "lon", "lat") if name in table]
    quotes = table[content].assign(row=table.index + 2).sort_values(content, ignore_index=True)
    products = table.assign(group=table.get("group", "all")).groupby("product")[["group"]].first()
    products = products.assign(weight=1.0, name=products.index, name_de=products.index, code="")
    notes: tuple[Note, ...] = ()
    if basket is None:
        notes = (
            Note(
                "equal-weights", Message("All products have equal weights.", "Alle Produkte wiegen gleich.")
            ),
        )
    else:
        products.update(_table(basket).set_index("product"))
    return Reading(Survey(area, quotes, products, notes=notes, read_options=options))
