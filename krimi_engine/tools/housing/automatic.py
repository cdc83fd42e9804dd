"""A formula for a file that comes without one: safe attributes, and terms chosen by cross-validation."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note, Notes
from krimi_engine.core.progress import Progress, silent
from krimi_engine.formula.terms import Expression, Formula, Name, evaluate
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.headings import find_columns, missing_column
from krimi_engine.io.tables.numbers import is_numeric, number_column
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import squeezed
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.tools.housing.model import fit_model
from krimi_engine.tools.housing.reading import read_sales
from krimi_engine.tools.housing.sales import (
    LABEL_ROLES,
    Sales,
    is_date_heading,
    tenure_column,
    tenure_heading,
    text_column,
    usable_sales,
)
from krimi_engine.tools.housing.specification import formula_columns, hedonic_formula
from krimi_engine.tools.listings import (
    RENT_HEADINGS,
    is_number,
    left_out_notes,
    objections,
    steady_expression,
)

_FOLDS = 3
_MAX_SALES = 9000
_MAX_GAP_SHARE, _MAX_LEVELS, _SALES_PER_COLUMN = 0.05, 30, 5
_MIN_CURVE_VALUES, _MIN_CURVE_SALES = 8, 150
# What a surface is too coarse to show is missing from its standard errors too, so few sales get a fine one.
_SALES_PER_SURFACE_COLUMN, _SURFACE_COLUMNS = 25, (10, 600)
_SALES_PER_FIRST_COLUMN, _FIRST_COLUMNS = 4, 150
_INTERACTING = 3
# A term stays if it lowers the squared error of hidden sales by this many standard errors.
_MIN_GAIN = 1.0


def automatic_formula(
    table: Table, options: ReadOptions, progress: Progress = silent
) -> tuple[Formula, list[Note]]:
    price, sales, attributes = _candidates(table, options)
    frame = sales.frame
    positions = positions_km(frame[list(sales.coordinates)].to_numpy()) if sales.coordinates else None
    plain = frame[attributes].fillna(dict.fromkeys(frame[attributes].select_dtypes(exclude="number"), ""))
    reasons, room = objections(plain, frame[price].to_numpy(), positions), len(frame) // _SALES_PER_COLUMN - 2
    numbers, terms = [], []
    for name in (name for name in attributes if name not in reasons):
        width = 1 if is_number(frame[name]) else frame[name].nunique()
        if frame[name].isna().mean() > _MAX_GAP_SHARE:
            reasons[name] = "gaps"
        elif width > min(room, _MAX_LEVELS):
            reasons[name] = "many"
        elif is_number(frame[name]):
            numbers.append(steady_expression(name, frame[name], log_price=True))
        else:
            terms.append(f"C({Name(name)})")
        room -= width * (name not in reasons)
    chosen = _chosen_terms(sales, price, numbers, terms, progress)
    formula = hedonic_formula(f"{Name(price)} ~ {' + '.join(chosen) or 1}")
    message = Message(
        "No formula was given, so this one was chosen by cross-validation: {formula}", formula=str(formula)
    )
    return formula, [*left_out_notes(reasons), Note("formula-chosen", message)]


def sale_columns(table: Table, options: ReadOptions) -> dict[str, str]:
    """The headings by role, as far as they can be told without a formula."""
    roles = ("price", "lon", "lat", "date", "simulated", *LABEL_ROLES)
    chosen = {role: name for role, name in options.columns_of("prices").items() if role in roles}
    rents = [name for name in table.headings if squeezed(name) in RENT_HEADINGS]
    dates = [name for name in table.headings if is_date_heading(name)]
    likely = {role: names[0] for role, names in (("price", rents), ("date", dates)) if names}
    return likely | find_columns(table, roles, chosen)


def _candidates(table: Table, options: ReadOptions) -> tuple[str, Sales, list[str]]:
    """The price's heading, the sales with every column, and the headings that may be attributes."""
    columns = sale_columns(table, options)
    if (price := columns.get("price")) is None:
        raise missing_column(table, "price")
    known = [columns[role] for role in ("lon", "lat", "date") if role in columns]
    formula = hedonic_formula(f"{Name(price)} ~ {' + '.join(str(Name(name)) for name in known) or 1}")
    sales = usable_sales(read_sales(table, [formula], options), [formula])
    rows, others = sales.frame.index.get_level_values("row"), {}
    for name in table.headings:
        if name not in (price, *known, *columns.values(), tenure_heading(table)):
            numeric = is_numeric(table, name)
            column = number_column(table, name, options, Notes()) if numeric else text_column(table, name)
            others[name] = column.loc[rows].to_numpy()
    frame = sales.frame.assign(**others)
    if tenure := tenure_heading(table):
        frame[tenure] = tenure_column(table, tenure).loc[rows].to_numpy()
    return price, replace(sales, frame=frame, tenure=tenure), list(others)


def _chosen_terms(
    sales: Sales, price: str, numbers: list[Expression], categories: list[str], progress: Progress
) -> list[str]:
    """Forward selection. The penalty decides how far a curve bends, and hidden sales whether it may
    at all."""
    frame = sales.frame
    values = pd.DataFrame({str(number): evaluate(number, frame) for number in numbers}, index=frame.index)
    curved = [
        name
        for name in values
        if values[name].nunique() >= _MIN_CURVE_VALUES and len(frame) >= _MIN_CURVE_SALES
    ]
    place = ", ".join(str(Name(name)) for name in sales.coordinates or ())
    addresses = len(frame[list(sales.coordinates)].drop_duplicates()) if sales.coordinates else 0
    wanted = max(
        len(frame) // _SALES_PER_SURFACE_COLUMN, min(len(frame) // _SALES_PER_FIRST_COLUMN, _FIRST_COLUMNS)
    )
    size = min(int(np.clip(wanted, *_SURFACE_COLUMNS)), addresses - 1)
    time = str(Name(sales.time)) if sales.time and frame[sales.time].nunique() > 1 else ""
    fixed = [*categories, *([f"s({time})"] if time else [])]
    has_surface = size >= _SURFACE_COLUMNS[0] and len(frame) > 3 * size
    # A coarse surface serves while the other terms are chosen.
    surface = [f"s({place}, k={min(size, 60)})"] if has_surface else []
    terms = list(values)
    strength = {name: abs(values[name].corr(np.log(frame[price]))) for name in curved}
    strongest = sorted(curved, key=lambda name: -strength[name])[:_INTERACTING]
    trials: list[list[str]] = [[f"s({name})" for name in curved]] if curved else []
    trials += [[f"ti({first}, {second})"] for first, second in combinations(strongest, 2)]
    trials += [
        [f"ti({place}, {name})"]
        for name in filter(None, [*strongest, time])
        if has_surface and len(frame) >= 1000
    ]
    best = _hidden_errors(sales, price, [*fixed, *surface, *terms]) if trials else None
    for done, added in enumerate(trials):
        progress(done / len(trials))
        wider = [*(term for term in terms if f"s({term})" not in added), *added]
        errors = _hidden_errors(sales, price, [*fixed, *surface, *wider])
        if best is not None and errors is not None:
            gain = best - errors
            if gain.mean() > _MIN_GAIN * gain.std() / np.sqrt(len(gain)):
                terms, best = wider, errors
    return [*([f"s({place}, k={size})"] if has_surface else []), *terms, *fixed]


def _hidden_errors(sales: Sales, price: str, terms: list[str]) -> Floats | None:
    """Squared errors of the log price; None if the sales are too few for these terms."""
    formula = hedonic_formula(f"log({Name(price)}) ~ {' + '.join(terms) or 1}")
    frame = sales.frame.dropna(subset=list(formula_columns(formula)))
    frame = frame.iloc[np.random.default_rng(0).permutation(len(frame))[:_MAX_SALES]]
    folds, errors = np.arange(len(frame)) % _FOLDS, np.empty(len(frame))
    for fold in range(_FOLDS):
        try:
            model = fit_model(replace(sales, frame=frame[folds != fold]), formula)
        except InputError:
            return None
        hidden = frame[folds == fold]
        errors[folds == fold] = (model.predict_link(hidden)[0] - np.log(hidden[price])) ** 2
    return errors
