"""Monthly files of a small survey with shops, a typing error, and names that look like markup."""

import json

import numpy as np
import pandas as pd
import shapely

from krimi_engine.survey.model import ModelledProduct

NAMES = ["</script><img src=x onerror=alert(1)>", "=1+1", "**Bold** & <!--", "@@=x %{y} $a$", "Öhringen; Süd"]
NAMES += [f"Place {number}" for number in range(len(NAMES), 16)]
KEYS = ["001", "a+b &c", "-3", *(f"{number:03d}" for number in range(4, 17))]
GROUPS = {"bread": "01", "milk": "01", "rice": "01", "coat": "03", "gas": "04", "water": "04", "bus": "07"}
SURVEYED = (0, 1, 2, 3, 5, 8, 10, 12, 13, 15)
MONTHS = ("2025-01", "2025-02", "2025-03", "2025-04")
TYPING_ERROR = 777.77
# In the last month one region's prices jump, another falls silent, and so does one product.
JUMPS, SILENT, DROPPED = 5, 12, "rice"


def month(at):
    lasting, rng = np.random.default_rng(0), np.random.default_rng(at + 1)
    level, shops = lasting.normal(0, 0.08, (16, len(GROUPS))), lasting.normal(0, 0.04, (16, 4))
    level += 0.05 * (np.arange(16) % 4)[:, None]
    last, rows = at == len(MONTHS) - 1, []
    for region in (each for each in SURVEYED if not (last and each == SILENT)):
        for number, (product, group) in enumerate(GROUPS.items()):
            for shop in range(4) if not (last and product == DROPPED) else ():
                log = level[region, number] + shops[region, shop] + rng.normal(0, 0.02)
                price = (11 + number) * np.exp(log + 0.3 * (last and region == JUMPS))
                rows.append((MONTHS[at], KEYS[region], f"Secret Shop {region}-{shop}", product, group, price))
    table = pd.DataFrame(rows, columns=["date", "region", "outlet", "product", "coicop", "price"]).round(3)
    if last:
        table.loc[3, "price"], table.loc[(table["product"] == "gas").idxmax(), "price"] = TYPING_ERROR, 36.543
    return table


def rent(outside=()):
    """As a model gives it."""
    draws = np.random.default_rng(0).uniform(8, 12, (5, len(KEYS)))
    return ModelledProduct("Modelled rent", "04.1", 0.3, tuple(KEYS), draws, outside=outside)


def write_map(path):
    features = [
        {
            "type": "Feature",
            "properties": {"region": key, "name": name, "population": 1000 * (at + 1)},
            "geometry": shapely.box(10 + at % 4, 48 + at // 4, 11 + at % 4, 49 + at // 4).__geo_interface__,
        }
        for at, (key, name) in enumerate(zip(KEYS, NAMES, strict=True))
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def quantities():
    return pd.DataFrame(
        {"product": [*GROUPS], "quantity": [9, 6, 3, 1, 4, 2, 5], "coicop": [*GROUPS.values()]}
    )


def all_months():
    return pd.concat(map(month, range(len(MONTHS))), ignore_index=True)
