"""Empty tables to fill in, with headings that are recognised."""

import pandas as pd

from krimi_engine.core.languages import Language, languages
from krimi_engine.core.messages import Message
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.survey.coicop import division_names

TEMPLATE_NAMES = {
    "prices": Message("prices.csv"),
    "basket": Message("basket.csv"),
    "covariates": Message("covariates.csv"),
}
_HEADINGS = {
    "prices": Message("region,region name,product,price,quantity,unit,group,outlet_type,date"),
    "basket": Message("group,name,product,weight"),
    "covariates": Message("region,name,population,income"),
}


def template(kind: str, language: Language, built_in_map: str | None = None) -> bytes:
    """CSV as the language's Excel opens it. It lists the COICOP divisions or a built-in map's regions."""
    rows: dict[str, str] = {}
    if kind == "basket":
        rows = {code: name.render(language) for code, name in division_names("2018").items()}
    elif built_in_map:
        regions = builtin_regions(built_in_map)
        rows = dict(zip(regions.keys, regions.names, strict=True))
    headings = _HEADINGS[kind].render(language).split(",")
    table = pd.DataFrame(list(rows.items()), columns=headings[:2]).reindex(columns=headings)
    separator = languages()[language].csv_separator
    text: str = table.to_csv(index=False, sep=separator, lineterminator="\r\n")
    return text.encode("utf-8-sig")
