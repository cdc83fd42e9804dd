"""A country's prices and map, checked and written with their sources."""

import json
import re
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from krimi_engine.core.arguments import check_choice
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.progress import Progress, silent, stage
from krimi_engine.core.spelling import Setting
from krimi_engine.fetching.sources import Download, find_map, find_prices
from krimi_engine.fetching.transfer import download, unexpected_reply
from krimi_engine.io.files import Upload
from krimi_engine.io.options import AUTOMATIC
from krimi_engine.io.records import run_record
from krimi_engine.io.staging import check_output, write_folder, writer_of
from krimi_engine.io.tables.table import read_table
from krimi_engine.survey.wfp import is_wfp


@dataclass(frozen=True)
class Fetched:
    prices: Download
    boundaries: Download
    country_name: str
    regions: int


def fetch_country(
    country: str, folder: Path, level: str | None = None, progress: Progress = silent
) -> Fetched:
    if not re.fullmatch("[A-Za-z]{3}", country):
        raise InputError(
            Message(
                "'{country}' is no three-letter ISO code. Give one such as LKA for Sri Lanka.",
                country=country,
            )
        )
    country, level = country.upper(), level and level.upper()
    check_choice(Setting("level"), level or "ADM1", ("ADM1", "ADM2", "ADM3"))
    check_output(folder, "fetch", ())
    boundaries, name, count = find_map(country, level)
    prices = find_prices(country, name)
    check_output(folder, "fetch", (prices.name, boundaries.name))
    files = {
        boundaries: _checked(boundaries, stage(progress, 0.0, 0.3)),
        prices: _checked(prices, stage(progress, 0.3, 1.0)),
    }
    record = run_record(
        "fetch",
        {"country": country, "level": level},
        (),
        (),
        retrieved=datetime.now(UTC).isoformat(timespec="seconds"),
        downloads=[asdict(source) | {"sha256": file.sha256} for source, file in files.items()],
    )
    write_folder(folder, {file.name: writer_of(file.data) for file in files.values()}, record)
    return Fetched(prices, boundaries, name, count)


def _checked(source: Download, progress: Progress) -> Upload:
    """A proxy's login page comes with the status of success too."""
    file = Upload(source.name, download(source.url, progress))
    try:
        if source.role == "regions":
            usable = bool(json.loads(file.data)["features"])
        else:
            # A reply that states no length can only be seen to be cut off by its last line.
            usable = file.data.endswith(b"\n") and is_wfp(read_table(file, "prices", AUTOMATIC))
    except (ValueError, TypeError, LookupError, RecursionError):
        usable = False
    if not usable:
        raise unexpected_reply(source.url)
    return file
