"""Sorts the columns that describe regions into key, name, covariates and labels."""

import re
from collections.abc import Iterable

import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.amounts import is_missing
from krimi_engine.io.tables.headings import column_choice
from krimi_engine.io.tables.numbers import is_numeric, number_column
from krimi_engine.io.tables.table import Table, named_column
from krimi_engine.io.tables.vocabulary import rank
from krimi_engine.io.text import cell_text, for_each_value, plain_key, squeezed, words

_KEYS = "code cod codice codigo key pcode iso ags ars rs nuts fips geoid gid insee istat kkz hasc"
_KEY_WORDS = frozenset([*_KEYS.split(), "schluessel", "kennziffer"])
_ID_WORDS = {"id", "fid", "objid", "objectid", "oid", "uid", "nr", "nummer", "parent", "plz", "zip"}
_ID_ENDINGS = ("code", "schluessel", "kennziffer", "nummer")
# Bookkeeping of GIS programs and of the German and European mapping agencies.
_TECHNICAL = re.compile(
    r"shape(area|len\w*)|ade|gf|bsg|ibz|sn[lrkvg]\d?|(mount|urbn|coast)type|index|unnamed\d+|column\d+|level"
    r"|adminlevel|lon|lat|lng|longitude|latitude|year|jahr|(scale|label|data)rank|mapcolou?r\d*|(name|long|abbrev)len|(min|max)(zoom|label)"
    r"|label[xy]|(gn|gns|gadm)level|checkme|dissme|provnumne|tiny|homepart|(st)?perimeter|(shape)?st(area|length)|zorder|version"
    r"|intpt(lat|lon)\d*|(centroid|center|point)?[xy]|[xy]coord|fillopacity|strokewidth|strokeopacity"
)
_NAME_WORDS = frozenset({"name", "gen", "nom", "nome", "nombre", "naam", "bezeichnung", "label"})
_TRUTH = {"True": 1.0, "False": 0.0}


def _tokens(heading: str) -> set[str]:
    return set(words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", heading)))


def _is_key_heading(heading: str) -> bool:
    return bool(_tokens(heading) & _KEY_WORDS) or squeezed(heading).endswith(_ID_ENDINGS)


def _is_name_heading(heading: str) -> bool:
    return bool(_tokens(heading) & _NAME_WORDS or re.fullmatch(r"adm\d[a-z]{2}|\w+name", squeezed(heading)))


def key_and_name(table: Table, chosen: dict[str, str]) -> tuple[str, str | None]:
    """The headings of the regions' keys and names. `region` and `name` hold unless they plainly cannot."""
    texts = {heading: table.text(heading) for heading in table.headings}
    distinct = {heading: text[text != ""].nunique() for heading, text in texts.items()}
    complete = [heading for heading, text in texts.items() if (text != "").all()]
    worded = [heading for heading in texts if distinct[heading] and not is_numeric(table, heading)]
    names = [heading for heading in worded if _is_name_heading(heading)]
    names = names or [h for h in worded if rank(h, "region") is not None and not _is_key_heading(h)]
    names = (
        names or [h for h in worded if distinct[h] >= 0.8 * len(texts[h]) and _reads_as_names(texts[h])][:1]
    )
    name = max(names, key=lambda h: (squeezed(h) == "name", distinct[h]), default=None)
    if "name" in chosen:
        name = named_column(texts, chosen["name"], table.name) if chosen["name"] else None
    if chosen.get("region"):
        return named_column(texts, chosen["region"], table.name), name
    enough = (distinct[name] if name else 0) * 0.9
    contract = [h for h in texts if squeezed(h) == "region" and distinct[h] > enough / 3]
    keys = [h for h in complete if _is_key_heading(h) or (rank(h, "region") is not None and h != name)]
    if name:
        # Published maps have codes that were given twice by mistake, and must not merge their regions.
        keys = [h for h in keys if texts[name].groupby(texts[h]).nunique().max() == 1]
    ids = [h for h in complete if _tokens(h) & _ID_WORDS]
    for found in (
        contract,
        [h for h in keys if distinct[h] >= max(enough, 2)],
        ids,
        [name] if name else worded,
    ):
        found = [h for h in found if h in contract or distinct[h] >= enough]
        if found:
            return max(found, key=lambda h: _merit(table, h, distinct[h])), name
    message = Message(
        "{file} has no column that tells the regions apart (its columns: {headings}). Add one named "
        "'region', or choose it ({choice}).",
        choice=column_choice("regions.region"),
        file=table.name,
        headings=listing(table.headings, most=20),
    )
    raise InputError(message)


def _reads_as_names(texts: pd.Series) -> bool:
    """Unlike codes and addresses, names have several letters and hardly a digit."""
    texts = texts[texts != ""]
    code_like = texts.str.contains(r"[0-9]|://") | texts.str.fullmatch(r"[A-Z._-]{1,3}|[A-Z]{2}[._-][A-Z.]+")
    return bool(code_like.mean() < 0.2)


def parent_of_namesakes(table: Table, name: str) -> str | None:
    """A column of larger regions that tells regions of one name apart, if the map has such."""
    names = table.text(name)
    for heading in table.headings:
        parents = table.text(heading)
        coarser = 1 < parents.nunique() < names.nunique() and (parents != "").all()
        if coarser and parents.groupby(names).nunique().max() > 1 and not is_numeric(table, heading):
            return heading
    return None


def _merit(table: Table, heading: str, distinct: int) -> tuple[int, float, bool]:
    """The finest division first; then the best known heading; then text, which keeps leading zeros."""
    known = rank(heading, "region")
    return (
        distinct,
        -1000 if known is None else -known,
        not pd.api.types.is_numeric_dtype(table.cells[heading]),
    )


def covariates_and_labels(
    table: Table, headings: Iterable[str], keys: pd.Series, options: ReadOptions, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Numbers that measure something, and all else as text; both with the table's rows."""
    covariates, labels, identifiers, with_text = {}, {}, [], []
    for heading in headings:
        text = table.text(heading)
        present = text[~for_each_value(text, is_missing, bool)]
        if present.empty:
            continue
        if present.isin(list(_TRUTH)).all():
            covariates[heading] = text.map(_TRUTH).astype(float)
        elif not is_numeric(table, heading):
            labels[heading] = text
            with_text += [heading] if is_numeric(table, heading, share=0.8) else []
        elif _is_identifier(table.cells[heading], heading, present, keys):
            labels[heading] = text
            identifiers.append(heading)
        else:
            covariates[heading] = number_column(table, heading, options, notes)
    if identifiers:
        message = Message(
            "{file}: these numeric columns are codes or bookkeeping, and no covariates: {names}.",
            file=table.name,
            names=listing(identifiers, most=10),
        )
        notes.add("identifier-columns", message)
    if with_text:
        message = Message(
            "{file}: these columns are no covariates, because they have text among their numbers: {names}.",
            file=table.name,
            names=listing(with_text, most=10),
        )
        notes.add("text-among-numbers", message, warning=True)
    numbers = pd.DataFrame(covariates, index=table.cells.index, dtype=float)
    return _with_population(numbers, table.name, notes), pd.DataFrame(labels, index=table.cells.index)


def _is_identifier(cells: pd.Series, heading: str, present: pd.Series, keys: pd.Series) -> bool:
    if _TECHNICAL.fullmatch(squeezed(heading)):
        return True
    if not present.str.fullmatch(r"-?\d+").all():
        return False
    if is_code_heading(heading) or present.str.match(r"0\d").any():
        return True
    same_as_key = [plain_key(cell_text(cell)) for cell in cells] == [plain_key(key) for key in keys]
    return same_as_key and len(keys) > 1


def _with_population(covariates: pd.DataFrame, file: str, notes: Notes) -> pd.DataFrame:
    # "Einwohner je km²" is a density, so a unit in the heading rules a column out.
    found = [name for name in covariates if (rank(name, "population") or 0) % 1 == 0]
    found = [name for name in found if rank(name, "population") is not None]
    if not found or "population" in covariates:
        return covariates
    message = Message(
        "{file}: the column '{column}' is used as the covariate 'population'.", file=file, column=found[0]
    )
    notes.add("population-column", message)
    return covariates.rename(columns={found[0]: "population"})


def is_code_heading(heading: str) -> bool:
    return _is_key_heading(heading) or bool(_tokens(heading) & _ID_WORDS)
