"""From the figures of parent regions to their districts."""

from typing import Any

from krimi_engine.api.commands import DISAGGREGATE
from krimi_engine.api.keywords import with_keywords
from krimi_engine.core.progress import Progress, silent
from krimi_engine.disaggregation import output, run
from krimi_engine.disaggregation.inputs import read_input
from krimi_engine.disaggregation.options import DisaggregationOptions
from krimi_engine.io.files import Input
from krimi_engine.io.maps.reading import read_regions
from krimi_engine.io.options import ReadOptions
from krimi_engine.reporting.results.disaggregated import DisaggregationResult


@with_keywords(DISAGGREGATE.keywords)
def disaggregate(
    regions: Input, totals: Input, *, progress: Progress = silent, **options: Any
) -> DisaggregationResult:
    """Break totals or means of large regions down to their districts, by spatial Chow-Lin.

    Parameters
    ----------
    regions : path, geopandas.GeoDataFrame, "bavaria" or "germany"
        The districts, with a column that names each one's parent.
    totals : path or pandas.DataFrame
        A figure for each parent.
    {options}
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    DisaggregationResult

    Raises
    ------
    InputError
        If an input or an option cannot be used.

    Examples
    --------
    >>> import krimi_engine, pandas as pd
    >>> totals = pd.DataFrame({"parent": [f"09{n}" for n in range(1, 8)], "total": range(20, 27)})
    >>> result = krimi_engine.disaggregate("bavaria", totals, size="population")
    >>> round(float(result.tables()["estimates"]["estimate"].sum()))
    161
    """
    asked, reading = DisaggregationOptions.from_values(options), ReadOptions.from_values(options)
    given = read_input(
        read_regions(regions, reading),
        asked.parent,
        totals,
        truth=options["truth"],
        matrix=options["matrix"],
        matrix_kind=asked.matrix_kind,
        options=reading,
    )
    found = run.disaggregate(given, asked, progress)
    return DisaggregationResult(
        asked=(asked, reading),
        read=found.sources,
        found_notes=found.notes,
        frames=output.tables(found),
        found=found,
    )
