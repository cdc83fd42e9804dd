"""What a run has published, as far as a later one is set against it. A site carries it along."""

import base64
import gzip
import io
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow

from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import MAX_FILE_MB
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.notes import Note
from krimi_engine.imputation.methods import without_unused
from krimi_engine.imputation.options import Options
from krimi_engine.indices.options import Comparisons, IndexChoice, PublishedIndex
from krimi_engine.io.files import MB, Upload, content_digest, open_file
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.records import spreadsheet_safe
from krimi_engine.io.staging import Ownership
from krimi_engine.io.tables.periods import period_name
from krimi_engine.study.output import Output
from krimi_engine.study.settings import Settings, read_settings
from krimi_engine.survey.model import Survey
from krimi_engine.survey.options import SurveyFiles

FORMAT_VERSION = 1
ELEMENT = "krimi-edition"
COLUMNS = ["period", "region", "index", "mc_error"]
_OPTION_SETS = (SurveyFiles, ReadOptions, Options, IndexChoice, PublishedIndex, Comparisons, Output)
# These move no figure of a period.
_IDLE = {"period", "periods", "publisher", "licence"}
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, OSError, EOFError, RecursionError)


@dataclass(frozen=True, eq=False)
class Edition:
    """Data and settings stand as digests, so that it gives away no quote and no reviewer's reason.

    `figures` has `COLUMNS`, with NaN for an unknown `mc_error`. `surveyed` and `products` are the regions and
    the products that had quotes in `period`. `modelled` names the products that a model priced, and is None
    if the run does not say.
    """

    version: str
    period: str
    m: int
    data: str
    settings: Mapping[str, str]
    figures: pd.DataFrame
    surveyed: tuple[str, ...]
    products: tuple[str, ...]
    modelled: tuple[str, ...] | None
    notes: tuple[Note, ...] = ()

    def packed(self) -> str:
        members = {member.name: getattr(self, member.name) for member in fields(self)}
        del members["notes"]
        figures = json.loads(self.figures[COLUMNS].to_json(orient="values", double_precision=9))
        text = json.dumps({"format_version": FORMAT_VERSION, **members, "figures": figures})
        return base64.b64encode(gzip.compress(text.encode(), mtime=0)).decode()


def edition_of(
    settings: Settings,
    period: str,
    figures: pd.DataFrame,
    surveyed: Iterable[str],
    products: Iterable[str],
    modelled: Iterable[str] | None,
) -> Edition:
    def digest(value: object) -> str:
        return content_digest(repr(value).encode())[:16]

    options = next(without_unused(part) for part in settings.options if isinstance(part, Options))
    others = (part for part in settings.options if isinstance(part, ReadOptions | IndexChoice))
    values = replace(settings, options=(options, *others)).values()
    values["per_file"] = [pair for pair in values["per_file"] if pair[0].rpartition(".")[2] not in _IDLE]
    files = sorted((file.role, str(file.sha256)) for file in settings.inputs if file.role != "official")
    data = digest((files, settings.record().get("products"), settings.covariates))
    decided = {name: digest(value) for name, value in values.items() if name not in _IDLE}
    return Edition(
        settings.version,
        period,
        options.m,
        data,
        decided,
        figures,
        tuple(surveyed),
        tuple(products),
        _names(modelled),
    )


def _names(given: Iterable[object] | None) -> tuple[str, ...] | None:
    return None if given is None else tuple(map(str, given))


def read_edition(given: object, survey: Survey) -> Edition:
    """From a run's folder, any file of it, or a site. `survey` is that of the later run."""
    if isinstance(given, Edition):
        return given
    path = Path(given).expanduser() if isinstance(given, str | Path) else None
    if path is None or (path.is_file() and path.suffix.lower() in (".html", ".htm")):
        edition = _from_site(open_file(given))
    else:
        edition = _from_folder(path.parent if path.is_file() else path, survey)
    if not edition.figures["region"].isin(survey.regions.keys).any():
        raise InputError(
            Message(
                "The earlier run has none of this map's regions; its keys are such as '{key}'. Name a run on "
                "the same map ({previous}).",
                key=next(iter(edition.figures["region"]), ""),
                previous=Setting("previous"),
            )
        )
    return edition


def _from_site(file: Upload) -> Edition:
    found = re.search(rf'id="{ELEMENT}">([\w+/=]+)<'.encode(), file.data)
    try:
        with gzip.open(io.BytesIO(base64.b64decode(found[1] if found else b""))) as stream:
            record = json.loads(stream.read(MAX_FILE_MB * MB))
        if int(record["format_version"]) <= FORMAT_VERSION:
            figures = pd.DataFrame(record["figures"], columns=COLUMNS)
            return Edition(
                str(record["version"]),
                str(record["period"]),
                int(record["m"]),
                str(record["data"]),
                dict(record["settings"]),
                figures.astype({"period": "str", "region": "str", "index": float, "mc_error": float}),
                tuple(map(str, record["surveyed"])),
                tuple(map(str, record["products"])),
                _names(record.get("modelled")),
            )
    except _DAMAGE:
        raise InputError(
            Message(
                "{file} is no intact site of KriMI's. Give the site.html of an earlier run, as it was "
                "written.",
                file=file.name,
            )
        ) from None
    raise InputError(Message("{file} was written by a newer KriMI. Update KriMI to read it.", file=file.name))


def _from_folder(folder: Path, survey: Survey) -> Edition:
    owned = Ownership.of(folder, "impute")
    if "index.csv" not in owned.files:
        raise InputError(
            Message(
                "{folder} holds no run of impute with its run.json and index.csv. Name the folder that an "
                "earlier run has written ({previous}).",
                folder=str(folder),
                previous=Setting("previous"),
            )
        )
    file = open_file(folder / owned.record_name)
    settings, record = read_settings(file, "impute", _OPTION_SETS), json.loads(file.data)
    period, notes = _period_of(record, settings, survey)
    names = [name for name in ("index.csv", "index-by-period.csv") if name in owned.files]
    for name in names:
        if owned.files[name] not in (None, open_file(folder / name).sha256):
            message = Message("The earlier run's {file} has been edited. It counts as it is now.", file=name)
            notes.append(Note("previous-edited", message, warning=True))
    index, *series = (_table(folder / name, survey) for name in names)
    figures = pd.concat([index.assign(period=period), *series]).drop_duplicates(["period", "region"])
    surveyed = index["region"][index["quotes"] > 0]
    modelled = record.get("modelled_products")
    if not isinstance(modelled, list):
        # Earlier releases name only the files of such products.
        in_files = any(file.role == "product" for file in settings.inputs)
        modelled = None if in_files else [item.product for item in settings.products]
    edition = edition_of(settings, period, figures[COLUMNS], surveyed, _quoted_products(folder), modelled)
    return replace(edition, notes=tuple(notes))


def _table(path: Path, survey: Survey) -> pd.DataFrame:
    keys = pd.DataFrame({"region": survey.regions.keys})
    as_written = dict(zip(spreadsheet_safe(keys)["region"], keys["region"], strict=True))
    numbers = ["index", "mc_error", "quotes"]
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
        figures = table.reindex(columns=numbers).mask(table.eq("")).astype(float)
        return figures.assign(
            period=table.get("period", ""),
            region=table["region"].map(lambda key: as_written.get(key, key)),
        ).dropna(subset="index")
    except _DAMAGE:
        raise InputError(
            Message(
                "The earlier run's {file} cannot be read; a spreadsheet may have saved it anew. Put back the "
                "file as it was written, or repeat that run ({config}).",
                file=path.name,
                config=Setting("config"),
            )
        ) from None


def _quoted_products(folder: Path) -> list[str]:
    with suppress(OSError, pyarrow.ArrowException):
        quoted = [("imputation", "==", 1), ("observed", "==", True)]
        table = pd.read_parquet(folder / "imputations.parquet", columns=["product"], filters=quoted)
        return sorted(table["product"].unique())
    return []


def _period_of(record: Mapping[str, Any], settings: Settings, survey: Survey) -> tuple[str, list[Note]]:
    """Runs before KriMI 0.2 name theirs only in a note, and only if the file had several."""
    if "period" in record:
        return str(record["period"]), []
    texts = " ".join(str(note.get("text")) for note in record.get("notes", ()))
    if said := re.search(r"that of the period (.+?);", texts):
        return said[1], []
    same = {file.sha256 for file in settings.inputs} >= {source.sha256 for source in survey.sources}
    if same or not survey.period:
        return survey.period, []
    period = survey.periods[-2:][0]
    message = Message(
        "The earlier run does not say of which period it is. It is taken for {period}.",
        period=period_name(period),
    )
    return period, [Note("previous-period", message, warning=True)]
