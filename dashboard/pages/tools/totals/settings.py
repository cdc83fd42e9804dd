"""What the page on regional totals works on: the example or the visitor's files, and the model's settings."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.indices.aggregation import parent_labels
from krimi_engine.io.findings import Findings
from krimi_engine.io.maps.builtin import COVARIATE_NAMES, builtin_regions
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.tools.totals.districts import available_weights
from krimi_engine.tools.totals.example import EXAMPLE_INDICATORS, EXAMPLE_OPTIONS, example_input
from krimi_engine.tools.totals.inputs import DisaggregationInput, read_input
from krimi_engine.tools.totals.options import ESTIMATORS, MATRIX_KINDS, WEIGHTS, DisaggregationOptions

from ....server.cache import cached
from ....state.study import current_survey
from ....widgets import controls
from ....widgets.reading import read_map, read_with_sheets
from ....widgets.text import caption, md
from ....widgets.upload import upload

_NO_SIZE = "-"
_AUTOMATIC = "auto"


@dataclass(frozen=True, eq=False)
class Request:
    """`key` stands for the input in a cache key."""

    given: DisaggregationInput
    options: DisaggregationOptions
    key: Hashable
    is_example: bool = False


def covariate_name(regions: Regions, column: str) -> Message:
    shipped = regions.credits == builtin_regions("germany").credits
    return COVARIATE_NAMES[column] if shipped and column in COVARIATE_NAMES else verbatim(column)


def example_request() -> Request:
    given = cached("totals-example", example_input)
    with st.sidebar:
        options = _model(given, EXAMPLE_OPTIONS, EXAMPLE_INDICATORS, "totals_indicators")
    return Request(given, options, "example", is_example=True)


def own_request() -> Request | None:
    """None until the files are there."""
    label = md(Message("Your files"))
    with st.expander(label, expanded=True):
        left, right = st.columns(2, gap="large")
        with right:
            totals = upload("totals", Message("Figures of the large regions"))
            caption(Message("A table with the columns `parent` (key or name) and `total`."))
            kinds = {
                "totals": Message("Totals, such as GDP"),
                "means": Message("Means, such as a price level"),
            }
            kind = controls.choice("totals_kind", Message("They are"), kinds, style="buttons")
            further = st.popover(md(Message("Further files and formats")))
        with further:
            truth = upload("totals-truth", Message("True figures: region, value"))
            matrix = upload("totals-matrix", Message("Links: from, to, value"))
            meaning = Message("The links are")
            matrix_kind = controls.choice("totals_matrix", meaning, MATRIX_KINDS, style="radio")
            reading = _reading()
        with left:
            regions = _districts(reading)
            if regions is None:
                return None
            parent = _parent(regions)
    if totals is None:
        return None
    digests = [file and (file.name, file.sha256) for file in (totals, truth, matrix)]
    about = (regions.digest, regions.sources, parent, *digests, matrix_kind)

    def read(options: ReadOptions, findings: Findings) -> tuple[DisaggregationInput, Hashable]:
        given = read_input(
            regions,
            parent,
            totals,
            truth=truth,
            matrix=matrix,
            matrix_kind=matrix_kind,
            options=options,
            findings=findings,
        )
        return given, (about, options)

    files = {"totals": totals, "truth": truth, "matrix": matrix}
    if (found := read_with_sheets(files, read, reading, ("totals-input", about))) is None:
        return None
    given, key = found
    with st.sidebar:
        columns = [str(name) for name in regions.covariates]
        size = _size(regions, columns)
        usual = regions.default_covariates or [name for name in columns if name != size][:2]
        options = DisaggregationOptions(parent, tuple(usual), size, mean=kind == "means")
        return Request(given, _model(given, options, tuple(columns), "totals_own_indicators"), key)


def _reading() -> ReadOptions:
    marks: controls.Labels = {
        _AUTOMATIC: Message("From the file"),
        ".": "1,234.5",
        ",": "1.234,5",
    }
    decimal = controls.choice("totals_decimal", Message("Numbers"), marks, style="buttons")
    label = Message("Coordinate system, if the map has none")
    crs = controls.text("totals_crs", label, placeholder="EPSG:25832")
    return ReadOptions(decimal=None if decimal == _AUTOMATIC else decimal, crs=crs.strip() or None)


def _districts(reading: ReadOptions) -> Regions | None:
    maps = {
        "germany": Message("Germany"),
        "survey": Message("The survey's map"),
        "file": Message("Another map"),
    }
    chosen = controls.choice("totals_map", Message("Districts"), maps, style="buttons")
    if chosen != "file":
        return builtin_regions("germany") if chosen == "germany" else current_survey().regions
    label = Message("Boundaries, with each district's parent and indicators")
    file = upload("totals-map", label)
    if file is None:
        return None
    return read_map(file, reading)


def _parent(regions: Regions) -> str:
    columns = parent_labels(regions)
    if not columns:
        raise InputError(Message("This map has no column that groups its districts. Add one named 'parent'."))
    labels = {
        name: Message("{name} ({count:,} regions)", name=name, count=count)
        for name, count in regions.labels[columns].nunique().items()
    }
    return controls.choice("totals_parent", DisaggregationOptions.declared()["parent"].label, labels)


def _size(regions: Regions, columns: list[str]) -> str | None:
    sizes = {name: covariate_name(regions, name) for name in columns}
    size = controls.choice(
        "totals_size",
        Message("Size of a district"),
        {**sizes, _NO_SIZE: Message("None")},
        "population" if "population" in sizes else _NO_SIZE,
        help=Message("Totals are modelled per head of this figure, and means are weighted by it."),
    )
    return None if size == _NO_SIZE else size


def _model(
    given: DisaggregationInput, usual: DisaggregationOptions, columns: tuple[str, ...], name: str
) -> DisaggregationOptions:
    indicators = controls.several(
        name,
        Message("Indicators"),
        {column: covariate_name(given.regions, column) for column in columns},
        usual.indicators,
        placeholder=Message("None"),
        help=Message(
            "Figures that are known for every district and go together with the one that is sought."
        ),
    )
    kinds = {kind: WEIGHTS[kind] for kind in available_weights(given.regions, given.links)}
    weights = controls.choice(
        "totals_weights",
        Message("Who counts as a neighbour"),
        {_AUTOMATIC: Message("Automatic"), **kinds},
        help=Message(
            "The matrix W in z = ρWz + Xβ + ε. Automatic takes your own matrix, or else the weights that "
            "fit the large regions best."
        ),
    )
    estimator = controls.choice("totals_estimator", Message("Estimator"), ESTIMATORS)
    form = controls.choice(
        "totals_form", Message("Form"), DisaggregationOptions.declared()["form"].choices or {}
    )
    gain = controls.switch(
        "totals_gain",
        Message("Make districts add up"),
        default=True,
        help=Message(
            "The gain term: it shares out what the indicators leave unexplained, so that the districts "
            "together give exactly their region's figure."
        ),
    )
    chosen = None if weights == _AUTOMATIC else weights
    return replace(usual, indicators=indicators, weights=chosen, estimator=estimator, gain=gain, form=form)
