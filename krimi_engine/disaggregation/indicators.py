"""The matrix X: the districts' indicators, standardised, less those that the parents cannot tell apart."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.disaggregation.options import DisaggregationOptions
from krimi_engine.formula.design import standardised
from krimi_engine.formula.parser import parse_formula
from krimi_engine.formula.terms import column_names, evaluate
from krimi_engine.io.maps.parents import complete_covariate
from krimi_engine.io.regions import Regions

# In standard deviations: an indicator that adds less than this to those before it repeats them.
_REDUNDANT = 1e-6
_FOLLOWS_SIZE = 0.9
# Counts span orders of magnitude, and a total that is exponential in one would be absurd.
_COUNT_RATIO = 20.0


@dataclass(frozen=True, eq=False)
class Indicators:
    """`design` has the intercept first, and then each indicator less its mean, over its `spreads`."""

    names: tuple[str, ...]
    design: Floats
    spreads: Floats
    notes: tuple[Note, ...]


def build_indicators(
    regions: Regions,
    options: DisaggregationOptions,
    aggregation: Floats,
    sizes: Floats,
    counts_as_logs: bool = False,
) -> Indicators:
    given: dict[str, Floats] = {}
    for text in options.indicators:
        given |= _evaluated(regions, text)
    counts = [name for name, x in given.items() if counts_as_logs and x.max() > _COUNT_RATIO * x.min() > 0]
    given = dict((f"log({name})", np.log(x)) if name in counts else (name, x) for name, x in given.items())
    design = np.ones((len(regions), 1))
    spreads: dict[str, float] = {}
    for name, values in given.items():
        standard, varies = standardised(values, tolerance=1e-12)
        if not varies:
            continue
        # With fewer parents than terms everything repeats there, and the prior has to share the effect out.
        seen = np.column_stack([design, standard])
        if len(aggregation) >= seen.shape[1]:
            seen = aggregation @ seen
        if abs(np.linalg.qr(seen).R[-1, -1]) > _REDUNDANT:
            design = np.column_stack([design, standard])
            spreads[name] = float(values.std())
    notes = _dropped_notes([name for name in given if name not in spreads])
    if counts:
        message = Message(
            "In the multiplicative form, totals grow with the logarithms of these indicators: {names}.",
            names=listing(counts),
        )
        notes.append(Note("indicators-as-logs", message))
    if options.size is not None and sizes.std() > 0:
        notes += _count_notes({name: given[name] for name in spreads}, options.size, sizes)
    return Indicators(tuple(spreads), design, np.array(list(spreads.values())), tuple(notes))


def _evaluated(regions: Regions, text: str) -> dict[str, Floats]:
    if text in regions.covariates or not set(text) & set("(^*:`"):
        return {text: complete_covariate(regions, text)}
    terms = {}
    for term in parse_formula(text).terms:
        columns = {column: complete_covariate(regions, column) for column in column_names(term)}
        values = terms[str(term)] = evaluate(term, regions.covariates.assign(**columns))
        if np.isnan(values).any():
            raise InputError(
                Message(
                    "The indicator {term} has no value for {regions}, as with the logarithm of 0. Correct "
                    "the column, or choose another indicator.",
                    term=str(term),
                    regions=listing(np.array(regions.names)[np.isnan(values)]),
                )
            )
    return terms


def _dropped_notes(dropped: list[str]) -> list[Note]:
    message = Message(
        "Indicators left out because they are the same in every parent region, or repeat others: {names}.",
        names=listing(dropped),
    )
    return [Note("indicator-dropped", message)] if dropped else []


def _count_notes(indicators: dict[str, Floats], size: str, sizes: Floats) -> list[Note]:
    counts = [
        name
        for name, values in indicators.items()
        if size not in name and np.corrcoef(values, sizes)[0, 1] > _FOLLOWS_SIZE
    ]
    if not counts:
        return []
    message = Message(
        "{names} grows with {size}, but the model is of the value per unit of {size}. A ratio will probably "
        "do better: I({first} / {size}).",
        names=listing(counts),
        first=counts[0],
        size=size,
    )
    return [Note("indicator-is-a-count", message)]
