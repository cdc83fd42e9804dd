"""Where a country's prices and boundaries are published, and under which terms."""

import os
import re
from dataclasses import dataclass
from unicodedata import normalize
from urllib.parse import urlencode, urlsplit

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.fetching.transfer import Absent, download_json, unexpected_reply

# A first level with fewer regions is too coarse to show a pattern.
MIN_REGIONS = 15


@dataclass(frozen=True)
class Download:
    role: str
    name: str
    url: str
    publisher: str
    licence: str


def _service(variable: str, default: str) -> str:
    """The variable can name a mirror."""
    return os.environ.get(variable, default).rstrip("/")


def find_map(country: str, level: str | None) -> tuple[Download, str, int]:
    """The map at this level, or else the first that is fine enough; the country's name; the
    regions' number."""
    service, found = _service("KRIMI_GEOBOUNDARIES_URL", "https://www.geoboundaries.org"), None
    for wanted in [level] if level else ["ADM1", "ADM2"]:
        address = f"{service}/api/current/gbOpen/{country}/{wanted}/"
        try:
            entry = download_json(address)
            link, count = _link(entry["simplifiedGeometryGeoJSON"], address), int(entry["admUnitCount"])
            name = f"geoBoundaries-{country}-{wanted}.geojson"
            boundaries = Download("regions", name, link, "geoBoundaries", str(entry["boundaryLicense"]))
        except Absent:
            continue
        except InputError:
            raise
        except (TypeError, LookupError, ValueError):
            raise unexpected_reply(address) from None
        found = boundaries, str(entry.get("boundaryName", country)), count
        if count >= MIN_REGIONS:
            break
    if found is None:
        raise InputError(
            Message(
                "geoBoundaries has no map of '{country}' at this level. Give a three-letter ISO "
                "code such as LKA, or another --level.",
                country=country,
            )
        )
    return found


def find_prices(country: str, name: str) -> Download:
    """By the data set's usual name, and then by a search, since the two services spell countries
    differently."""
    actions = _service("KRIMI_HDX_URL", "https://data.humdata.org") + "/api/3/action"
    slug = "-".join(
        re.findall(r"[a-z0-9]+", normalize("NFKD", name).encode("ascii", "ignore").decode().lower())
    )
    search = urlencode({"q": "food prices", "fq": f"organization:wfp groups:{country.lower()}", "rows": 20})
    file = f"wfp_food_prices_{country.lower()}.csv"
    for address in (
        f"{actions}/package_show?id=wfp-food-prices-for-{slug}",
        f"{actions}/package_search?{search}",
    ):
        try:
            reply = download_json(address)
            result = reply["result"] if reply["success"] else {"results": []}
            for package in result.get("results", [result]):
                for resource in package["resources"]:
                    if urlsplit(resource["url"]).path.lower().endswith(file):
                        publisher = "World Food Programme, through the Humanitarian Data Exchange"
                        return Download(
                            "prices",
                            file,
                            _link(resource["url"], address),
                            publisher,
                            str(package["license_id"]),
                        )
        except Absent:
            continue
        except (TypeError, LookupError, AttributeError):
            raise unexpected_reply(address) from None
    raise InputError(
        Message(
            "The World Food Programme publishes no prices for {name} ({country}). Choose another "
            "country, or bring your own file.",
            name=name,
            country=country,
        )
    )


def _link(link: str, found_at: str) -> str:
    if urlsplit(str(link)).scheme not in ("https", urlsplit(found_at).scheme):
        raise unexpected_reply(found_at)
    return link
