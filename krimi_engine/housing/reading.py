"""Reads the columns that a formula names: of sales and rents, and of the dwellings to value."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import Formula, Name, column_names
from krimi_engine.housing.columns import (
    coordinate_pair,
    heading_of,
    is_date_heading,
    read_column,
    tenure_column,
    tenure_heading,
    text_column,
)
from krimi_engine.housing.forecast import Predictor
from krimi_engine.housing.model import HedonicModel
from krimi_engine.housing.sales import RENT, SALE, Sales, gaps, with_origin
from krimi_engine.housing.specification import formula_columns, number_parts, response_column
from krimi_engine.housing.variables import is_date, is_text
from krimi_engine.io.maps.coordinates import coordinate_columns
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.tables.dates import date_column
from krimi_engine.io.tables.headings import candidates, named_column
from krimi_engine.io.tables.numbers import is_numeric, not_a_number, number_column, read_numbers
from krimi_engine.io.tables.table import Table, frame_table
from krimi_engine.io.tables.vocabulary import rank
from krimi_engine.io.text import squeezed, words

TENURE = "tenure"
_SIZE_WORDS = {"area", "size", "sqm", "sqft", "flaeche", "wohnflaeche", "lot", "lotsize", "grundstueck"}
_COUNT_WORDS = {"beds", "bedrooms", "baths", "bathrooms", "rooms", "zimmer", "baeder"}


def read_sales(
    table: Table, formulas: Sequence[Formula], options: ReadOptions = AUTOMATIC, rents: Table | None = None
) -> Sales:
    """Rents come in a table of their own, or among the sales with a column that says `rent` or `sale`."""
    notes = list(table.notes)
    names = list(dict.fromkeys(name for formula in formulas for name in formula_columns(formula)))
    tenure = tenure_heading(table)
    if rents is not None and tenure is None:
        names = [name for name in names if name != TENURE]
    headings = {name: heading_of(table, name, notes) for name in names}
    coordinates = coordinate_pair(names, options, notes)
    parts = [part for formula in formulas for part in number_parts(formula)]
    prices = {response_column(formula) for formula in formulas}
    frame = pd.DataFrame(index=table.cells.index)
    for name in names:
        if name in prices:
            frame[name] = _prices(table, headings[name], options, notes)
        elif name not in (coordinates or ()):
            numeric = name in column_names(*parts) and is_numeric(table, headings[name], 0.5)
            frame[name] = read_column(table, headings[name], options, notes, numeric=numeric)
    if coordinates:
        frame[list(coordinates)] = _places(table, [headings[name] for name in coordinates], options, notes)
    times = [name for name in frame if is_date(frame[name])]
    times = sorted(times, key=lambda name: not is_date_heading(name)) or [
        name
        for name in frame
        if (is_date_heading(name) or rank(name, "year") == 0) and not is_text(frame[name])
    ]
    if tenure is not None:
        heading, tenure = tenure, next((name for name in names if headings[name] == tenure), tenure)
        frame[tenure] = tenure_column(table, heading)
    sales = Sales(
        with_origin(frame, table.name),
        coordinates,
        times[0] if times else None,
        tenure,
        sources=(table.source,),
    )
    if rents is not None:
        notes += rents.notes
        tenure = tenure or TENURE
        rented = _read_like(sales, [name for name in frame if name != tenure], rents, options, notes)
        sold = sales.frame if sales.tenure else sales.frame.assign(**{tenure: SALE})
        both = pd.concat([sold, rented.assign(**{tenure: RENT})])
        sales = replace(sales, frame=both, tenure=tenure, sources=(table.source, rents.source))
    return replace(sales, notes=tuple(notes), simulated=_says_simulated(table))


def read_dwellings(
    table: Table, model: HedonicModel, options: ReadOptions = AUTOMATIC
) -> tuple[pd.DataFrame, list[Note]]:
    """Each column is read as it was for the sales. The table's other columns, such as a key, stay text."""
    notes, tenure = list(table.notes), model.sales.tenure
    assumed = tenure is not None and squeezed(tenure) not in map(squeezed, table.headings)
    names = [name for name in model.columns if not (assumed and name == tenure)]
    dwellings = _read_like(model.sales, names, table, options, notes)
    if assumed:
        dwellings[tenure] = SALE
        message = Message(
            "{file} has no column '{column}', so its dwellings are valued for sale.",
            file=table.name,
            column=tenure,
        )
        notes.append(Note("valued-for-sale", message))
    used = {heading_of(table, name, []) for name in names}
    others = pd.DataFrame({name: table.text(name).to_numpy() for name in table.headings if name not in used})
    return pd.concat(
        [others.reindex(range(len(dwellings))).set_axis(dwellings.index), dwellings], axis=1
    ), notes


def reference_dwelling(
    predictor: Predictor, features: Mapping[str, str], options: ReadOptions = AUTOMATIC
) -> pd.DataFrame:
    """The typical dwelling but for `features`. Where there are rents it is rented, as a price index needs."""
    model = predictor.model
    dwelling = predictor.typical.copy()
    if model.sales.tenure:
        dwelling[model.sales.tenure] = RENT
    if features:
        names = [named_column(model.columns, name, "The formula") for name in features]
        table = frame_table(pd.DataFrame([list(features.values())], columns=names), "--dwelling")
        given = _read_like(replace(model.sales, coordinates=None), names, table, options, [])
        dwelling[names] = given.reset_index(drop=True)
    check_dwelling(model, dwelling)
    return dwelling


def check_dwelling(model: HedonicModel, dwelling: pd.DataFrame) -> None:
    if faults := gaps(dwelling, model.formula):
        raise InputError(
            Message(
                "The dwelling has no usable value of {names}. Give one like those of the sales.",
                names=listing(faults),
            )
        )


def suggest_formula(table: Table) -> str:
    """A start for the user to edit, from the headings that name a price, date, place, size or room count."""
    price, lon, lat = (next(iter(candidates(table, role)), None) for role in ("price", "lon", "lat"))
    terms = [f"s({Name(name)})" for name in table.headings if is_date_heading(name)][:1]
    if lon and lat:
        terms.append(f"s({Name(lon)}, {Name(lat)})")
    for name in table.headings:
        if name != price and _SIZE_WORDS & set(words(name)) and is_numeric(table, name, 0.5):
            terms.append(f"log({Name(name)})")
        elif _COUNT_WORDS & set(words(name)):
            terms.append(f"C({Name(name)})")
    return f"{Name(price or 'price')} ~ {' + '.join(terms) or 1}"


def _read_like(
    sales: Sales, names: list[str], table: Table, options: ReadOptions, notes: list[Note]
) -> pd.DataFrame:
    headings = {name: heading_of(table, name, notes) for name in names}
    frame = pd.DataFrame(index=table.cells.index)
    for name, heading in headings.items():
        if name == sales.tenure:
            frame[name] = tenure_column(table, heading)
        elif is_date(sales.frame[name]):
            frame[name] = date_column(table, heading, options)
        elif is_text(sales.frame[name]):
            frame[name] = text_column(table, heading)
        elif name not in (sales.coordinates or ()):
            frame[name], found = number_column(table, heading, options)
            notes += found
    if sales.coordinates:
        pair = [headings[name] for name in sales.coordinates]
        frame[list(sales.coordinates)] = _places(table, pair, options, notes)
    return with_origin(frame[names], table.name)


def _places(table: Table, headings: list[str], options: ReadOptions, notes: list[Note]) -> Floats:
    lonlat, found = coordinate_columns(table, headings[0], headings[1], options)
    notes += found
    return lonlat


def _prices(table: Table, heading: str, options: ReadOptions, notes: list[Note]) -> pd.Series:
    numbers = read_numbers(table, heading, options)
    if numbers.unreadable.any():
        raise not_a_number(table, heading, numbers.unreadable)
    notes += numbers.notes
    for currencies in (numbers.currencies, *map(table.text, candidates(table, "currency")[:1])):
        if len(found := set(currencies.unique()) - {""}) > 1:
            raise InputError(
                Message(
                    "{file} has prices in several currencies: {found}. Convert them to one.",
                    file=table.name,
                    found=listing(sorted(found)),
                )
            )
    return numbers.values


def _says_simulated(table: Table) -> bool:
    return "simulated" in table.headings and bool((table.text("simulated") == "yes").any())
