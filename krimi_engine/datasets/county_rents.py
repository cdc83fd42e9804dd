"""Real rents with a known truth: only some counties' rents are given to the model."""

import json
from functools import cache

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.resources import DATA
from krimi_engine.core.spelling import Setting
from krimi_engine.io.maps.builtin import shipped_source
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.survey.inputs import COUNTY_RENTS
from krimi_engine.survey.model import Survey

COUNTIES = DATA / "us-counties" / "rents.geojson"
RENT_CREDIT = Message(
    "Rents and boundaries: US Census Bureau, American Community Survey 2019–2023, table B25031"
)
DEFAULT_SURVEYED = 64
SURVEYED_BOUNDS = (10, 250)
_PRODUCT = "rent"
_CITIES = {
    "11001": "Washington",
    "37119": "Charlotte",
    "37183": "Raleigh",
    "24510": "Baltimore",
    "51810": "Virginia Beach",
    "51760": "Richmond",
}


@cache
def _counties() -> tuple[Regions, pd.Series]:
    features = json.loads(COUNTIES.read_bytes())["features"]
    table = pd.DataFrame([feature["properties"] for feature in features]).set_index("region")
    regions = Regions(
        keys=tuple(table.index),
        names=tuple(table["name"]),
        shapes=np.array([shapely.geometry.shape(feature["geometry"]) for feature in features]),
        covariates=pd.DataFrame({"log_area": np.log(table["area_km2"])}),
        labels=table[["parent"]].assign(city=table.index.map(_CITIES).fillna("")),
        credits=(RENT_CREDIT,),
    )
    return regions, table["rent"]


def county_rents(surveyed: int | None = None, deal: int = 0) -> Survey:
    """Within one `deal`, a larger survey holds every county of a smaller one."""
    regions, rents = _counties()
    count = DEFAULT_SURVEYED if surveyed is None else surveyed
    if not SURVEYED_BOUNDS[0] <= count <= SURVEYED_BOUNDS[1]:
        raise InputError(
            Message(
                "{name} is {value}. Give {wanted}.",
                name=Setting("surveyed"),
                value=count,
                wanted=Message(
                    "a whole number from {low:,} to {high:,}", low=SURVEYED_BOUNDS[0], high=SURVEYED_BOUNDS[1]
                ),
            )
        )
    given = np.sort(np.random.default_rng(deal).permutation(len(regions))[:count])
    quotes = pd.DataFrame(
        {
            "region": rents.index[given],
            "product": _PRODUCT,
            "price": rents.to_numpy()[given],
            "row": given + 1,
        }
    )
    basket = pd.DataFrame(
        {
            "weight": 1.0,
            "name": "Median rent, two bedrooms",
            "name_de": "Medianmiete, zwei Schlafzimmer",
            "group": "04",
            "code": "041",
            "exact": True,
        },
        index=pd.Index([_PRODUCT], name="product"),
    )
    message = Message(
        "The rents of {count:,} of {all:,} counties, drawn at random, are given to the model. "
        "The others are held back as the truth, though they too are survey estimates.",
        count=count,
        all=len(regions),
    )
    return Survey(
        regions,
        quotes,
        basket,
        group_names={"04": Message("Rent")},
        true_prices=rents.to_frame(_PRODUCT),
        read_options=ReadOptions(surveyed=surveyed, deal=deal),
        notes=(Note("held-back", message),),
        sources=(shipped_source("prices", COUNTIES.name, COUNTIES),),
        credits=(RENT_CREDIT,),
        currency="USD",
        title=Message("Rents in Virginia, Maryland and North Carolina, 2019–2023"),
        example=COUNTY_RENTS,
    )
